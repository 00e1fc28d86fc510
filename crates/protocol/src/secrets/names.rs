//! Credentials that follow a word which calls them secret: in a setting, an option, markup, SQL or a sentence.
//!
//! All of those are one pattern. After the name come symbols and perhaps a few words, and then a value. What stands
//! between the two decides how much the value must look like a credential.

use super::{
    slices::{Match, after, ends_in, last_word, split_last_word, take_while, take_word},
    suffix_filter::SuffixFilter,
    values::{MAX_EXAMINED_BYTES, Strength, credential_at, is_hexadecimal, value_at},
};
use crate::text::is_among;

const KIND: &str = "a password or a token";

/// The kind of secret that a name announces.
#[derive(Clone, Copy, PartialEq)]
pub enum NameKind {
    /// People choose these, so one need not be long or random.
    Password,
    /// A short form that has other meanings too, such as `pass` and `pwd`.
    Abbreviation,
    /// Programs make these, so one is long and random.
    Token,
}

/// Names end in these, as `PGPASSWORD` and `clientSecret` do.
const PASSWORD_ENDS: &str = "password passwd passphrase passcode passwort kennwort wachtwoord requirepass masterauth \
    storepass keypass sshpass identified";
const ABBREVIATION_ENDS: &str = "pass pwd pw psk passe senha auth creds credential credentials login";
const TOKEN_ENDS: &str = "secret token bearer authorization keybase";
const FILTER: SuffixFilter =
    SuffixFilter::EMPTY.with(PASSWORD_ENDS).with(ABBREVIATION_ENDS).with(TOKEN_ENDS).with("key");
const PASSWORD_IN_OTHER_SCRIPTS: &str = "密码 密碼 口令 パスワード 비밀번호 пароль Пароль contraseña Contraseña";

/// A key is secret after one of these. Other keys are those of maps, caches and keyboards.
const SECRET_KEYS: &str = "api access secret private account auth client app application license encryption signing master \
    admin service subscription shared";

/// These follow a name and leave its meaning alone: `PASSWORD_PROD`, `<key>Password</key><string>`, `value: `.
const PART_OF_THE_NAME: &str = "value string str key data base cdata prod production staging dev test new old confirmation \
    td th b strong code text bash sh with by";

/// A value can follow one of these in a sentence.
const VERBS: &str = "is was are be becomes became remains reads equals now still currently ist lautet es est";

/// These start a phrase between the name and its verb, as in "the password for staging is".
const PHRASE_STARTS: &str =
    "for of on in at to from that which we i you has have had will should must got gets used here";

/// Returns the credential that is named by the word at the start of `text`.
pub fn find<'a>(before: &'a str, text: &'a str) -> Match<'a> {
    let (name, word) = name_at(before, text)?;
    let value = value_after(name, before, word, after(text, word)).or_else(|| value_before(name, before))?;
    Some((value, KIND))
}

/// Returns the name that `text` starts with, and what it calls its value.
pub fn name_at<'a>(before: &str, text: &'a str) -> Option<(NameKind, &'a str)> {
    let word = take_word(text, "", 64);
    if !after(text, word).bytes().next().is_none_or(|byte| byte.is_ascii())
        && let Some(foreign) = PASSWORD_IN_OTHER_SCRIPTS.split(' ').find(|foreign| text.starts_with(foreign))
    {
        return Some((NameKind::Password, text.get(..foreign.len())?));
    }
    let letters = word.trim_end_matches(|c: char| c.is_ascii_digit());
    if !FILTER.may_contain(letters) {
        return None;
    }
    let name = if ends_in(letters, PASSWORD_ENDS) {
        NameKind::Password
    } else if ends_in(letters, ABBREVIATION_ENDS) && !is_among(letters, "bypass compass oauth") {
        NameKind::Abbreviation
    } else if ends_in(letters, TOKEN_ENDS) {
        NameKind::Token
    } else if ends_in(letters, "key") && letters != "signingkey" {
        // Git's `signingkey` is the id of a public key.
        let owner = letters.get(..letters.len() - "key".len())?;
        let owner = if owner.is_empty() { last_word(before) } else { owner };
        if !ends_in(owner, SECRET_KEYS) {
            return None;
        }
        NameKind::Token
    } else {
        return None;
    };
    Some((name, word))
}

impl NameKind {
    /// Returns the strength that a value needs if it is only next to the name, or follows it in a sentence.
    pub fn strength_nearby(self) -> Strength {
        if self == Self::Password { Strength::Complex } else { Strength::Random }
    }

    /// Returns the strength that a value needs if it is assigned to the name.
    fn strength_assigned(self) -> Strength {
        match self {
            Self::Password => Strength::Mixed,
            Self::Abbreviation => Strength::Complex,
            Self::Token => Strength::Random,
        }
    }
}

/// What stands between a name and a word that may be its value.
struct Context<'a> {
    name: NameKind,
    /// Whether the name is an SQL keyword, as in `PASSWORD '…'`.
    is_sql: bool,
    /// Whether the name is an option or a directive, as in `--password` or `requirepass`.
    is_option: bool,
    /// Whether a phrase has begun since the name, as in "the password for the staging database".
    is_in_a_phrase: bool,
    /// The last word since the name, if there is one.
    previous: &'a str,
    /// The symbols and spaces directly before the word.
    gap: &'a str,
}

impl Context<'_> {
    fn opening_quote(&self) -> Option<char> {
        self.gap.chars().next_back().filter(|c| "\"'`".contains(*c))
    }

    /// Whether the gap is `:`, `=`, the end of an XML tag, or "is" in Chinese or Japanese.
    fn is_assignment(&self) -> bool {
        (self.gap.contains([':', '=', '：', '是', '为', 'は']) && !self.gap.contains("::")) || self.gap.starts_with('>')
    }

    /// Returns how much the word must look like a credential, or `None` if it cannot be the value at all.
    fn required_strength(&self) -> Option<Strength> {
        let Self { name, gap, previous, .. } = *self;
        let is_password = name == NameKind::Password;
        let is_quoted = self.opening_quote().is_some();
        let is_on_a_new_line = gap.contains('\n');
        let follows_a_verb = is_among(previous, VERBS) || (previous == "to" && is_password);
        let is_announced = self.is_assignment() || follows_a_verb || (previous == "to" && !is_on_a_new_line);
        if gap.is_empty() || (self.is_in_a_phrase && !is_announced) {
            return None;
        }
        if is_on_a_new_line {
            return Some(Strength::Random);
        }
        if self.is_in_a_phrase {
            let is_quoted_password = is_quoted && is_password && follows_a_verb;
            return Some(if is_quoted_password { Strength::Mixed } else { name.strength_nearby() });
        }
        let is_option_argument = self.is_option && matches!(gap, "=" | "='" | "=\"" | " '" | " \"");
        if (self.is_sql && gap == " '") || (is_password && is_option_argument) {
            return Some(Strength::Any);
        }
        if self.is_assignment() || (self.is_option && previous.is_empty()) || (is_quoted && !gap.contains(',')) {
            return Some(name.strength_assigned());
        }
        Some(name.strength_nearby())
    }

    /// Returns the word that `text` starts with, if it is a credential in this context.
    fn credential_in<'t>(&self, text: &'t str) -> Option<&'t str> {
        let value = credential_at(text, self.opening_quote(), self.required_strength()?)?;
        let is_certain = self.is_assignment() && !self.gap.contains('\n');
        if is_certain || !is_something_else(value, self.gap, self.previous) { Some(value) } else { None }
    }
}

/// Walks over the words that follow the name `word`, and returns the first that is a credential in its context.
fn value_after<'a>(name: NameKind, before: &str, word: &str, mut rest: &'a str) -> Option<&'a str> {
    const MAX_WORDS: usize = 10;
    // Where rows are "identified by" something, only a quoted value is a password.
    let needs_quotes = word.eq_ignore_ascii_case("identified");
    let mut context = Context {
        name,
        is_sql: matches!(word, "PASSWORD" | "IDENTIFIED"),
        is_option: is_in_an_option(before) || is_among(word, "requirepass masterauth") || word == "AUTH",
        is_in_a_phrase: false,
        previous: "",
        gap: "",
    };
    for _ in 0..MAX_WORDS {
        context.gap = gap_at(rest);
        rest = after(rest, context.gap);
        if (context.opening_quote().is_some() || !needs_quotes)
            && let Some(value) = context.credential_in(rest)
        {
            return Some(value);
        }

        let next =
            if context.is_in_a_phrase { value_at(rest, None, MAX_EXAMINED_BYTES) } else { take_word(rest, "", 32) };
        let starts_a_phrase = is_among(next, VERBS) || is_among(next, PHRASE_STARTS) || context.gap.ends_with(" (");
        if starts_a_phrase {
            // After a colon or on another line, such a word starts a new sentence.
            if !context.is_in_a_phrase && (context.is_assignment() || !context.gap.contains(' ')) {
                return None;
            }
            context.is_in_a_phrase = true;
        } else if next.is_empty() || !(context.is_in_a_phrase || is_among(next, PART_OF_THE_NAME) || needs_quotes) {
            return None;
        }
        context.previous = next;
        rest = after(rest, next);
    }
    None
}

/// Returns the symbols and spaces between two words. A full stop is not among them, so it ends the search.
fn gap_at(text: &str) -> &str {
    const MAX_BYTES: usize = 48;
    let mut rest = text;
    while text.len() - rest.len() < MAX_BYTES {
        let markup =
            ["\\n", "</", "<![", "CDATA[", "@\"", "&quot;", "'s "].iter().find_map(|symbol| rest.strip_prefix(symbol));
        let is_tag = || is_among(take_word(rest.get(1..).unwrap_or_default(), "", 8), PART_OF_THE_NAME);
        let is_symbol = |c: char| " \t\r\n\u{a0}:=>|,()]*_-\"'`\\：是为は→—–“‘「".contains(c) || c == '<' && is_tag();
        let Some(next) = markup.or_else(|| rest.strip_prefix(is_symbol)) else { break };
        rest = next;
    }
    text.get(..text.len() - rest.len()).unwrap_or_default()
}

/// Whether the name is the end of an option such as `--db-password`.
fn is_in_an_option(before: &str) -> bool {
    let length = before.bytes().rev().take(32).take_while(|byte| byte.is_ascii_alphanumeric() || *byte == b'-').count();
    before.get(before.len() - length..).is_some_and(|option| option.starts_with('-'))
}

/// Whether a random value that merely stands near a name is the next setting, a commit, or the rest of the name.
fn is_something_else(value: &str, gap: &str, previous: &str) -> bool {
    let is_loose = previous == "to" || gap.contains(['\n', ',', '(']) && !gap.contains([':', '=', '"', '\'']);
    take_while(value.trim_end_matches('='), MAX_EXAMINED_BYTES, |_| true).contains(['=', ':'])
        && !gap.ends_with(['"', '\''])
        || is_loose && is_hexadecimal(value)
        || matches!(gap, "_" | "-") && value.contains(['_', '-'])
}

/// Finds the value in "use … as the admin password" and "… is the token".
fn value_before(name: NameKind, before: &str) -> Option<&str> {
    let mut rest = before;
    for _ in 0..4 {
        let (earlier, word) = split_last_word(rest);
        if is_among(word, "as is") {
            let value = last_word(earlier);
            let is_credential = name.strength_nearby().is_met_by(value) && !is_hexadecimal(value);
            return if is_credential { Some(value) } else { None };
        }
        rest = earlier;
    }
    None
}
