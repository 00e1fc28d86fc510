//! The three kinds of term in the index: a stemmed word, a whole tag, and a hash of a whole content.
//!
//! Segments store these terms, so a change to their spelling is a change of the stored format.

use std::borrow::Cow;

use data_encoding::HEXLOWER;
use nocturne_protocol::{record::Hash, text::is_invisible};
use rust_stemmers::{Algorithm, Stemmer};

/// What a [`content_term`] starts with. No word does.
pub const CONTENT_TERM_PREFIX: &str = "=";

/// The term for a word. It is stemmed as English, unless its script is that of another language with a stemmer.
pub fn stem(word: &str) -> Cow<'_, str> {
    let algorithm = match word.chars().next() {
        _ if word.is_ascii() => Algorithm::English,
        Some('\u{370}'..='\u{3ff}') => Algorithm::Greek,
        Some('\u{400}'..='\u{4ff}') => Algorithm::Russian,
        Some('\u{600}'..='\u{6ff}') => Algorithm::Arabic,
        Some('\u{b80}'..='\u{bff}') => Algorithm::Tamil,
        _ => return word.into(),
    };
    let stem = Stemmer::create(algorithm).stem(word);
    if stem.is_empty() { word.into() } else { stem }
}

/// The term for filtering by a whole tag. No word has this spelling.
pub fn tag_term(tag: &str) -> String {
    format!("#{}", tag.trim().to_lowercase())
}

/// The term for finding a text as a whole, however it is spaced.
pub fn content_term(text: &str) -> String {
    let mut normalized = String::with_capacity(text.len());
    let mut follows_space = false;
    for c in text.chars().filter(|c| c.is_ascii() || !is_invisible(*c)) {
        if !c.is_whitespace() {
            if follows_space && !normalized.is_empty() {
                normalized.push(' ');
            }
            normalized.push(c);
        }
        follows_space = c.is_whitespace();
    }
    format!("{CONTENT_TERM_PREFIX}{}", HEXLOWER.encode(&Hash::of(&[normalized.as_bytes()]).0[..10]))
}
