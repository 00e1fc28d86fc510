//! Recognises the words of a program's output that differ from one run or machine to the next.

/// Git abbreviates a hash to this many digits.
pub const SHORT_HASH_DIGITS: usize = 7;

/// What is worth searching for in a word: all of it, the last part of a path, or nothing.
pub fn without_noise(word: &str) -> Option<&str> {
    if is_location(word) {
        return None;
    }
    // Windows and many libraries report failures as negative numbers.
    if word.starts_with('-') && bare(word).parse::<u32>().is_ok() {
        return Some(word);
    }
    let is_path = word.matches(['/', '\\']).count() > 1 || bare(word).len() > 1 && word.starts_with('/');
    let word =
        if is_path && !is_time(word) { word.rsplit(['/', '\\']).find(|part| !bare(part).is_empty())? } else { word };
    if bare(word).is_empty() || is_time(word) || is_measure(word) || has_hash(word) { None } else { Some(word) }
}

/// The word without the punctuation around it.
pub fn bare(word: &str) -> &str {
    word.trim_matches(|c: char| !c.is_alphanumeric())
}

/// A place in a source file, as in `app.js:12:5`, `(Main.java:7)`, `node:net:1595:16` or `main.ts(3,1)`.
pub fn is_location(word: &str) -> bool {
    word.match_indices([':', '(']).any(|(at, _)| {
        let (file, rest) = word.split_at(at);
        let is_file = file.contains(['.', '/', ':']) && file.ends_with(|c: char| c.is_ascii_alphabetic() || c == '>');
        is_file && rest.as_bytes().get(1).is_some_and(u8::is_ascii_digit)
    })
}

/// A date or a time of day. An address with a port looks the same, and is noise too.
pub fn is_time(word: &str) -> bool {
    let word = bare(word);
    word.starts_with(|c: char| c.is_ascii_digit()) && (word.contains(':') || word.matches(['-', '/']).count() > 1)
}

/// A duration, a step's number, or a number that is too long to be a status code or a port.
fn is_measure(word: &str) -> bool {
    let unit = bare(word).trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let digits = bare(word).len() - unit.len();
    digits > 0
        && (matches!(unit, "ms" | "s")
            || unit.is_empty() && (word.starts_with('#') || digits > 5 && !word.contains('.')))
}

/// A hash, a UUID or a memory address. Eight digits after `0x` may be an error code, as on Windows.
fn has_hash(word: &str) -> bool {
    word.split(|c: char| !c.is_ascii_alphanumeric()).any(|part| match part.strip_prefix("0x") {
        Some(digits) => digits.len() > 8,
        None => is_hash(part),
    })
}

pub fn is_hash(word: &str) -> bool {
    word.len() >= SHORT_HASH_DIGITS
        && word.bytes().all(|byte| byte.is_ascii_hexdigit())
        && word.contains(|c: char| c.is_ascii_digit())
}
