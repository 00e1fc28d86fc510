//! Removes the differences of spelling that a search ignores: case, accents and variants of characters.
//!
//! Segments store normalised words, so a change here is a change of the stored format.

use std::borrow::Cow;

use nocturne_protocol::text::{NormalForm, is_invisible, normalize};

/// Longer words, such as encoded data, are cut to this many characters.
pub const MAX_WORD_LENGTH: usize = 48;

/// Letters that Unicode does not decompose, with what people type for them.
#[rustfmt::skip]
const PLAIN_LETTERS: [(char, &str); 9] = [
    ('ß', "ss"), ('æ', "ae"), ('œ', "oe"), ('ø', "o"), ('ł', "l"), ('đ', "d"), ('ı', "i"), ('þ', "th"), ('ς', "σ"),
];

/// Replaces the contents of `buffer` by the word in lower case.
pub fn lowercase_into(word: &str, buffer: &mut String) {
    buffer.clear();
    if word.is_ascii() {
        buffer.push_str(&word[..word.len().min(MAX_WORD_LENGTH)]);
        buffer.make_ascii_lowercase();
        return;
    }
    for c in word.chars().flat_map(char::to_lowercase).take(MAX_WORD_LENGTH) {
        match PLAIN_LETTERS.iter().find(|(letter, _)| *letter == c) {
            Some((_, plain)) => buffer.push_str(plain),
            None => buffer.push(c),
        }
    }
}

/// Drops accents and invisible characters. All of Unicode's forms of a character come out the same: composed and
/// decomposed, wide and narrow, ligatures, and mathematical letters.
pub fn without_accents(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.into();
    }
    let mut plain = String::with_capacity(text.len());
    // The sign would otherwise become the last two letters of the name before it.
    for c in normalize(&text.replace('™', " "), NormalForm::CompatibilityDecomposed).chars() {
        match c {
            // Russian `й` is a letter of its own, and ends many suffixes.
            '\u{306}' if plain.ends_with(['и', 'И']) => plain.push(c),
            // The combining marks of Latin, Hebrew, Arabic and Thai.
            '\u{300}'..='\u{36f}' | '\u{591}'..='\u{5bd}' | '\u{64b}'..='\u{65f}' | '\u{e47}'..='\u{e4e}' => {}
            '’' => plain.push('\''),
            '\u{2010}' => plain.push('-'),
            _ if !c.is_ascii() && is_invisible(c) => {}
            _ => plain.push(c),
        }
    }
    // Any other mark is part of its letter, as in Japanese and Korean.
    normalize(&plain, NormalForm::Composed).into()
}
