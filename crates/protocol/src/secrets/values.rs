//! Tells a real credential from a placeholder, a name in code or a word of the sentence around it.

use super::slices::{after, take_while};

/// No rule needs more of a value than this to judge it.
pub const MAX_EXAMINED_BYTES: usize = 128;

/// How much a value must look like a credential. The more its surroundings say, the less the value has to.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Strength {
    /// Anything but a placeholder or a well-known default. Only a password can stand in this place.
    Any,
    /// Letters with a digit or a symbol, as people choose their passwords.
    Mixed,
    /// Capitals, lower-case letters and digits, as password rules demand.
    Complex,
    /// Sixteen random characters or more.
    Random,
}

/// Guides put these into their keys. Each is long enough that a random key hardly ever has it.
const EXAMPLE_MARKERS: &str =
    "example xxxxx your- your_ placeholder redacted changeme changeit dummy sample insert replace";

/// The ends of the keys in vendors' own manuals: GitHub's, Stripe's and those of jwt.io.
const DOCUMENTED_KEY_ENDS: &str = "838347Ae178B4a DarjtT1zdp7dc HlWgH4olfQ2 yJV_adQssw5c ZgeFONFh7HgQ";

/// Defaults that everyone knows end in one of these, and so do the stand-ins for a password.
const DEFAULT_PASSWORD_ENDS: &str = "pass password passwd pwd pw secret token key postgres mysql redis root admin guest test testing \
    user demo foo bar baz abc qwerty";

/// The names of algorithms, encodings and types mix letters and digits, and often follow the word "password".
const TECHNICAL_TERMS: &str =
    "sha md5 base utf argon pbkdf crypt aes rsa ed25519 auth char int uint x509 pkcs tls ntlm latin byte bit uuid http";

/// For each letter, those that commonly follow it in English and in code. Words are nearly all made of these pairs,
/// and random letters are only two times in five.
const COMMON_NEXT_LETTERS: [&str; 26] = [
    "bcdfgiklmnprstuvwxy",
    "aeijlorsuy",
    "acehiklorstuy",
    "abdegilorsuy",
    "abcdefgilmnpqrstvwxy",
    "aefilortuy",
    "aeghilnorsu",
    "aeiortu",
    "abcdefgklmnoprstvxz",
    "eos",
    "aeins",
    "adeilostuvy",
    "abeilmopsuy",
    "acdefgiklnopstuvy",
    "abcdfgiklmnoprstuvw",
    "aehiloprstuw",
    "lu",
    "acdefgiklmnoprstuvy",
    "acehiklopqstuwy",
    "acehiloprstuy",
    "abcdefgilmnprst",
    "aeio",
    "adehinors",
    "ept",
    "enps",
    "ae",
];

impl Strength {
    /// Whether a value is a credential of at least this strength.
    pub fn is_met_by(self, value: &str) -> bool {
        let value = take_while(value, MAX_EXAMINED_BYTES, |_| true);
        if is_placeholder(value) {
            return false;
        }
        if self == Self::Any {
            return !is_default_password(value);
        }
        if says_secret(value) || is_identifier(value) || is_path(value) {
            return false;
        }
        let min_length = if self == Self::Random { 16 } else { 10 };
        (value.len() >= min_length && is_random(value)) || (self < Self::Random && self.is_met_by_human_password(value))
    }

    /// Whether it is a password that a person thought of, such as a word with a year and a symbol.
    fn is_met_by_human_password(self, value: &str) -> bool {
        const SYMBOLS: &str = "!@#$%^&*+?~";
        let has_digit = value.contains(|c: char| c.is_ascii_digit());
        let has_both_cases = value.contains(char::is_uppercase) && value.contains(char::is_lowercase);
        let is_complex = has_digit && has_both_cases && value.len() >= 8;
        // Dashes and underscores mostly join the words of a name, and other symbols make an expression or an address.
        let is_one_piece =
            value.chars().all(|c| c.is_alphanumeric() || SYMBOLS.contains(c) || is_complex && "-_".contains(c));
        let has_inner_symbol = value.trim_matches(|c| SYMBOLS.contains(c)).contains(['!', '@', '#', '$', '%']);
        let is_mixed = (has_digit || has_inner_symbol) && (value.contains(char::is_alphabetic) || value.len() >= 8);
        let lower = value.to_ascii_lowercase();
        let is_term = lower
            .split(|c: char| !c.is_ascii_lowercase())
            .any(|word| TECHNICAL_TERMS.split(' ').any(|term| is_form_of(word, term)));
        is_one_piece
            && !is_term
            && !is_default_password(value)
            && if self == Self::Mixed { is_mixed } else { is_complex }
    }
}

/// Whether a word is a form of a technical term, as `bcrypt`, `varchar` and `oauth` are. A term's own digits do not
/// count.
fn is_form_of(word: &str, term: &str) -> bool {
    let letters = term.trim_end_matches(|c: char| c.is_ascii_digit());
    word == letters && letters.len() > 1 || letters.len() > 3 && word.ends_with(letters)
}

/// Returns the value that a text starts with. After an opening quote, that is all up to the closing one.
pub fn value_at(text: &str, quote: Option<char>, max_bytes: usize) -> &str {
    if let Some(quote) = quote {
        let quoted = take_while(text, max_bytes, |c| c != quote && c != '\n');
        if quoted.len() >= max_bytes || after(text, quoted).starts_with(quote) {
            // JSON within a string has a backslash before its quotes.
            return quoted.trim_end_matches('\\');
        }
    }
    // Scripts from Armenian on are left out, since Chinese goes on after a password without a space.
    let is_in_value = |c: char| c.is_ascii_graphic() && !"\"`\\".contains(c) || c.is_alphabetic() && c < '\u{530}';
    let word = take_while(text, max_bytes, is_in_value);
    let is_end = |&(at, c): &(usize, char)| {
        let rest = word.get(at + 1..).unwrap_or_default();
        c == '<' && rest.starts_with('/') || "&;,".contains(c) && starts_a_setting(rest)
    };
    let value = word.char_indices().find(is_end).and_then(|(at, _)| word.get(..at)).unwrap_or(word);
    value.trim_end_matches(['.', ',', ';', ':', ')', ']', '}', '\'', '*', '|', '?'])
}

/// Returns the whole of the value that a text starts with, if it has that strength.
pub fn credential_at(text: &str, quote: Option<char>, strength: Strength) -> Option<&str> {
    let value = value_at(text, quote, MAX_EXAMINED_BYTES);
    let is_credential = strength.is_met_by(value) && (strength == Strength::Any || !value.contains(' '));
    if is_credential { Some(whole_value(text, quote, value)) } else { None }
}

/// Goes on to the end of a value that was too long to be judged whole.
fn whole_value<'a>(text: &'a str, quote: Option<char>, judged: &'a str) -> &'a str {
    let mut value = judged;
    let mut max_bytes = MAX_EXAMINED_BYTES;
    // Doubling keeps the work in step with the value's length, where the word that it is in may be far longer.
    while 2 * value.len() >= max_bytes {
        max_bytes *= 2;
        value = value_at(text, quote, max_bytes);
    }
    if value.len() > judged.len() { value } else { judged }
}

/// Whether this is the next `name=` of a query or a connection string.
fn starts_a_setting(text: &str) -> bool {
    let name = take_while(text, 32, |c| c.is_ascii_alphabetic() || c == '_');
    name.len() > 1 && after(text, name).starts_with('=')
}

/// Whether a value is a variable, a template's slot, an address, an example or something that was cut short.
fn is_placeholder(value: &str) -> bool {
    let is_variable = |name: &str| !name.contains(['!', '#', '%', '&', '*']);
    value.starts_with(['<', '{'])
        || value.strip_prefix('$').is_some_and(is_variable)
        || value.starts_with('%') && value.ends_with('%')
        || ["${", "$(", "#{", "{{", "%(", "://", "...", "…", "***"].iter().any(|mark| value.contains(mark))
        || is_example(value)
}

/// Whether a value says that it is an example, or mostly repeats or counts, as `abcdef123456` does.
pub fn is_example(value: &str) -> bool {
    let lower = value.to_ascii_lowercase();
    let repeats_or_counts = |pair: &&[u8]| matches!(pair, [first, next] if next.wrapping_sub(*first) <= 1);
    EXAMPLE_MARKERS.split(' ').any(|mark| lower.contains(mark))
        || DOCUMENTED_KEY_ENDS.split(' ').any(|end| value.ends_with(end))
        || 10 * lower.as_bytes().windows(2).filter(repeats_or_counts).count() >= 6 * lower.len()
}

/// Whether many of a value's neighbouring characters would not follow each other in a word or in a name from code.
pub fn is_random(value: &str) -> bool {
    let has_small_letters = value.contains(|c: char| c.is_ascii_lowercase());
    let mut pairs = 0;
    // An unusual pair scores 2, and two capitals in a row score 1.
    let mut unusual = 0;
    for pair in value.as_bytes().windows(2) {
        if let &[first, next] = pair
            && first.is_ascii_alphanumeric()
            && next.is_ascii_alphanumeric()
        {
            pairs += 1;
            // Names have few capitals in a row, unless they are all in capitals.
            let are_capitals = has_small_letters && first.is_ascii_uppercase() && next.is_ascii_uppercase();
            unusual += if is_unusual_pair(first, next) { 2 } else { usize::from(are_capitals) };
        }
    }
    // Expressions are made of short names and abbreviations, so they need more.
    let percent = if value.contains(['.', '(', '[', ':']) { 55 } else { 36 };
    unusual >= 8 && 50 * unusual >= percent * pairs || value.split(['-', '_', '.']).any(is_hexadecimal)
}

fn is_unusual_pair(first: u8, next: u8) -> bool {
    if first.is_ascii_digit() || next.is_ascii_digit() {
        return first.is_ascii_digit() != next.is_ascii_digit();
    }
    let followers = COMMON_NEXT_LETTERS.get(usize::from(first.to_ascii_lowercase().saturating_sub(b'a')));
    first.is_ascii_lowercase() && next.is_ascii_uppercase()
        || !followers.is_some_and(|letters| letters.as_bytes().contains(&next.to_ascii_lowercase()))
}

/// Whether it is long and hexadecimal. Such a value may be a key, or else a commit, a checksum or a UUID.
pub fn is_hexadecimal(value: &str) -> bool {
    value.len() >= 16
        && value.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-')
        && value.contains(|c: char| c.is_ascii_alphabetic())
}

/// Whether a value is a name such as `k8s-e2e-ingress-tls`: two words at least, and no part that could be a key.
fn is_identifier(value: &str) -> bool {
    let is_letters = |part: &str| part.bytes().all(|byte| byte.is_ascii_alphabetic());
    let is_word =
        |part: &&str| part.len() >= 3 && is_letters(part) && !part.bytes().all(|byte| byte.is_ascii_hexdigit());
    let is_in_one_case = |part: &str| {
        part.bytes().skip(1).all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit())
            || part.bytes().all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit())
    };
    let mut parts = value.split(['-', '_', '/', '.']);
    // A capital after a dash is no style of naming, but it is how people write a password of several words.
    let is_titled =
        value.split('-').skip(1).any(|part| part.starts_with(char::is_uppercase)) && value.contains(char::is_lowercase);
    !is_titled
        && parts.clone().filter(is_word).count() >= 2
        && parts.all(|part| is_in_one_case(part) && (part.len() < 12 || is_letters(part)))
}

/// Whether a value is a file's path. Base64 can start with a slash too, but hardly with a folder's name in lower case.
fn is_path(value: &str) -> bool {
    let Some((root, rest)) = value.split_once('/') else { return false };
    let starts_with_a_folder =
        |(folder, _): (&str, &str)| folder.len() >= 3 && folder.bytes().skip(1).all(|byte| byte.is_ascii_lowercase());
    matches!(root, "~" | "." | "..") || root.is_empty() && rest.split_once('/').is_some_and(starts_with_a_folder)
}

/// Whether a value spells "secret" or "password", even as `s3cr3t`. That marks it as an example.
fn says_secret(value: &str) -> bool {
    let plain = value.to_ascii_lowercase().replace('3', "e").replace('0', "o").replace(['4', '@'], "a");
    plain.contains("secret") || plain.contains("password")
}

/// Whether a password is a default that everyone knows, a word for "password", or an expression that stands for one.
fn is_default_password(password: &str) -> bool {
    let lower = password.to_ascii_lowercase();
    let name = lower.trim_end_matches(['1', '2', '3', '4', '!']).trim_end_matches("_here").trim_end_matches("-here");
    let is_plain = name.chars().all(|c| c.is_ascii_alphabetic() || "-_ ".contains(c));
    // Sixteen random letters end in a short word now and then.
    let is_words = is_plain && (name.len() < 12 || !is_random(password));
    password.len() < 6
        || password.starts_with(['\'', '(', '[']) && password.ends_with(['\'', ')', ']'])
        || is_words && (DEFAULT_PASSWORD_ENDS.split(' ').any(|word| name.ends_with(word)) || says_secret(name))
}
