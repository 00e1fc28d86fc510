//! Credentials that follow a word which calls them secret: in a setting, an option, markup, SQL or a sentence.
//!
//! All of those are one pattern. After the name come signs and perhaps a few words, and then a value. What stands
//! between the two decides how much the value must look like a credential.

use super::{
    scan::{Endings, Match, after, last_word, run, take_while},
    values::{JUDGED_BYTES, Standard, credential_at, is_hexadecimal, value_at},
};
use crate::text::is_among;

const KIND: &str = "a password or a token";

/// What a name calls its value.
#[derive(Clone, Copy, PartialEq)]
pub enum Name {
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
const ENDINGS: Endings = Endings::NONE.with(PASSWORD_ENDS).with(ABBREVIATION_ENDS).with(TOKEN_ENDS).with("key");
const OTHER_SCRIPTS: &str = "密码 密碼 口令 パスワード 비밀번호 пароль Пароль contraseña Contraseña";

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
pub fn name_at<'a>(before: &str, text: &'a str) -> Option<(Name, &'a str)> {
    let word = run(text, "", 64);
    if !after(text, word).bytes().next().is_none_or(|byte| byte.is_ascii())
        && let Some(foreign) = OTHER_SCRIPTS.split(' ').find(|foreign| text.starts_with(foreign))
    {
        return Some((Name::Password, text.get(..foreign.len())?));
    }
    let letters = word.trim_end_matches(|c: char| c.is_ascii_digit());
    if !ENDINGS.may_have(letters) {
        return None;
    }
    let name = if ends_in(letters, PASSWORD_ENDS) {
        Name::Password
    } else if ends_in(letters, ABBREVIATION_ENDS) && !is_among(letters, "bypass compass oauth") {
        Name::Abbreviation
    } else if ends_in(letters, TOKEN_ENDS) {
        Name::Token
    } else if ends_in(letters, "key") && letters != "signingkey" {
        // Git's `signingkey` is the id of a public key.
        let owner = letters.get(..letters.len() - "key".len())?;
        ends_in(if owner.is_empty() { last_word(before).1 } else { owner }, SECRET_KEYS).then_some(Name::Token)?
    } else {
        return None;
    };
    Some((name, word))
}

pub fn ends_in(word: &str, ends: &str) -> bool {
    let end_of = |length: usize| word.get(word.len().checked_sub(length)?..);
    ends.split(' ').any(|end| end_of(end.len()).is_some_and(|last| last.eq_ignore_ascii_case(end)))
}

impl Name {
    /// The standard for a value that is only next to the name, or follows it in a sentence.
    pub fn standard_nearby(self) -> Standard {
        if self == Self::Password { Standard::Complex } else { Standard::Random }
    }

    /// The standard for a value that is assigned to the name.
    fn standard_assigned(self) -> Standard {
        match self {
            Self::Password => Standard::Mixed,
            Self::Abbreviation => Standard::Complex,
            Self::Token => Standard::Random,
        }
    }
}

fn value_after<'a>(name: Name, before: &str, word: &str, mut rest: &'a str) -> Option<&'a str> {
    const MOST_WORDS: usize = 10;
    let is_sql = matches!(word, "PASSWORD" | "IDENTIFIED");
    // Where rows are "identified by" something, only a quoted value is a password.
    let needs_quotes = word.eq_ignore_ascii_case("identified");
    let is_option = is_in_an_option(before) || is_among(word, "requirepass masterauth") || word == "AUTH";
    let mut previous = "";
    let mut is_in_a_phrase = false;
    for _ in 0..MOST_WORDS {
        let gap = gap_at(rest);
        rest = after(rest, gap);
        let quote = gap.chars().next_back().filter(|c| "\"'`".contains(*c));
        let is_assigned =
            gap.contains([':', '=', '：', '是', '为', 'は']) && !gap.contains("::") || gap.starts_with('>');
        let follows_a_verb = is_among(previous, VERBS) || previous == "to" && name == Name::Password;
        let standard = if gap.contains('\n') {
            Some(Standard::Random).filter(|_| !is_in_a_phrase || is_assigned || follows_a_verb)
        } else if is_in_a_phrase {
            let is_quoted_password = quote.is_some() && name == Name::Password && follows_a_verb;
            let standard = if is_quoted_password { Standard::Mixed } else { name.standard_nearby() };
            Some(standard).filter(|_| is_assigned || follows_a_verb || previous == "to")
        } else if is_sql && gap == " '"
            || is_option && name == Name::Password && matches!(gap, "=" | "='" | "=\"" | " '" | " \"")
        {
            Some(Standard::Any)
        } else if is_assigned || is_option && previous.is_empty() || quote.is_some() && !gap.contains(',') {
            Some(name.standard_assigned())
        } else {
            Some(name.standard_nearby())
        };
        if let Some(standard) = standard
            && (quote.is_some() || !needs_quotes)
            && !gap.is_empty()
            && let Some(value) = credential_at(rest, quote, standard)
            && (is_assigned && !gap.contains('\n') || !is_something_else(value, gap, previous))
        {
            return Some(value);
        }

        let next = if is_in_a_phrase { value_at(rest, None, JUDGED_BYTES) } else { run(rest, "", 32) };
        let is_in_brackets = gap.ends_with(" (");
        if is_among(next, VERBS) || is_among(next, PHRASE_STARTS) || is_in_brackets {
            // After a colon or on another line, these start a new sentence.
            if !is_in_a_phrase && (is_assigned || !gap.contains(' ')) {
                return None;
            }
            is_in_a_phrase = true;
        } else if next.is_empty() || !is_in_a_phrase && !is_among(next, PART_OF_THE_NAME) && !needs_quotes {
            return None;
        }
        previous = next;
        rest = after(rest, next);
    }
    None
}

/// The signs and spaces between two words. A full stop is not among them, so it ends the search.
fn gap_at(text: &str) -> &str {
    const LONGEST: usize = 48;
    let mut rest = text;
    while text.len() - rest.len() < LONGEST {
        let markup =
            ["\\n", "</", "<![", "CDATA[", "@\"", "&quot;", "'s "].iter().find_map(|sign| rest.strip_prefix(sign));
        let is_tag = || is_among(run(rest.get(1..).unwrap_or_default(), "", 8), PART_OF_THE_NAME);
        let is_sign = |c: char| " \t\r\n\u{a0}:=>|,()]*_-\"'`\\：是为は→—–“‘「".contains(c) || c == '<' && is_tag();
        let Some(next) = markup.or_else(|| rest.strip_prefix(is_sign)) else { break };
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
    take_while(value.trim_end_matches('='), JUDGED_BYTES, |_| true).contains(['=', ':']) && !gap.ends_with(['"', '\''])
        || is_loose && is_hexadecimal(value)
        || matches!(gap, "_" | "-") && value.contains(['_', '-'])
}

/// Finds the value in "use … as the admin password" and "… is the token".
fn value_before(name: Name, before: &str) -> Option<&str> {
    let mut rest = before;
    for _ in 0..4 {
        let (earlier, word) = last_word(rest);
        if is_among(word, "as is") {
            let value = last_word(earlier).1;
            return (name.standard_nearby().is_met_by(value) && !is_hexadecimal(value)).then_some(value);
        }
        rest = earlier;
    }
    None
}
