//! Bounded look-ahead and look-behind in a text, for the rules of the scan.

/// What a rule returns: a credential's value, which is a slice of the scanned text, and a description of its kind.
pub type Match<'a> = Option<(&'a str, &'static str)>;

/// Returns the start of a text, for as long as its characters pass the test, and up to about `max_bytes`.
pub fn take_while(text: &str, max_bytes: usize, test: impl Fn(char) -> bool) -> &str {
    let end = text.char_indices().find(|&(at, c)| at >= max_bytes || !test(c));
    end.and_then(|(at, _)| text.get(..at)).unwrap_or(text)
}

/// Returns the start of a text, for as long as it has ASCII letters, digits and these symbols, and up to `max_bytes`.
pub fn take_word<'a>(text: &'a str, symbols: &str, max_bytes: usize) -> &'a str {
    let is_in_word = |byte: &u8| byte.is_ascii_alphanumeric() || symbols.bytes().any(|symbol| symbol == *byte);
    text.get(..text.bytes().take(max_bytes).take_while(is_in_word).count()).unwrap_or_default()
}

/// Returns what follows `start`, which is a prefix of `text`.
pub fn after<'a>(text: &'a str, start: &str) -> &'a str {
    text.get(start.len()..).unwrap_or_default()
}

/// Splits a text into what comes before its last word, and that word. Up to three spaces or symbols may follow the
/// word.
pub fn split_last_word(text: &str) -> (&str, &str) {
    const MAX_BYTES: usize = 1024;
    let trailing = text.bytes().rev().take(3).take_while(|byte| b" \n-_.`'\"*".contains(byte)).count();
    let text = text.get(..text.len() - trailing).unwrap_or_default();
    let is_in_word = |byte: &u8| byte.is_ascii_alphanumeric() || b"!@#$%^&+=/~".contains(byte);
    let length = text.bytes().rev().take(MAX_BYTES).take_while(is_in_word).count();
    text.split_at_checked(text.len() - length).unwrap_or_default()
}

pub fn last_word(text: &str) -> &str {
    split_last_word(text).1
}

/// Returns the text after its opening quote, and that quote, if it has one.
pub fn strip_opening_quote(text: &str) -> (&str, Option<char>) {
    match text.strip_prefix(['"', '\'']) {
        Some(rest) => (rest, text.chars().next()),
        None => (text, None),
    }
}

/// Whether a word ends, in any letter case, in one of a list of suffixes that is separated by spaces.
pub fn ends_in(word: &str, suffixes: &str) -> bool {
    let end_of = |length: usize| word.get(word.len().checked_sub(length)?..);
    suffixes.split(' ').any(|suffix| end_of(suffix.len()).is_some_and(|end| end.eq_ignore_ascii_case(suffix)))
}
