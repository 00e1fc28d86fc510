//! Removes the differences of spelling that a search ignores: case, accents and variants of characters.
//!
//! Segments store normalised words, so a change here is a change of the stored format.

use std::borrow::Cow;

use nocturne_protocol::text::is_invisible;
use unicode_normalization::char::{compose, decompose_canonical};

/// Longer words, such as encoded data, are cut to this many characters.
pub const MAX_WORD_LENGTH: usize = 48;

/// Letters that Unicode does not decompose, with what people type for them.
#[rustfmt::skip]
const PLAIN_LETTERS: [(char, &str); 12] = [
    ('ß', "ss"), ('æ', "ae"), ('œ', "oe"), ('ø', "o"), ('ł', "l"), ('đ', "d"), ('ı', "i"), ('þ', "th"), ('ς', "σ"),
    ('ﬀ', "ff"), ('ﬁ', "fi"), ('ﬂ', "fl"),
];

/// The distance from a full-width character to its ASCII form.
const FULL_WIDTH_OFFSET: u32 = 0xfee0;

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

/// Drops accents and invisible characters. Composed and decomposed text come out the same, and full-width letters narrow.
pub fn without_accents(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.into();
    }
    let mut plain = String::with_capacity(text.len());
    for c in text.chars() {
        decompose_canonical(c, |part| push_plain(&mut plain, part));
    }
    plain.into()
}

fn push_plain(plain: &mut String, c: char) {
    match c {
        // The combining marks of Latin, Hebrew, Arabic and Thai.
        '\u{300}'..='\u{36f}' | '\u{591}'..='\u{5bd}' | '\u{64b}'..='\u{65f}' | '\u{e47}'..='\u{e4e}' => {}
        '’' => plain.push('\''),
        '\u{2010}' | '\u{2011}' => plain.push('-'),
        '\u{ff01}'..='\u{ff5e}' => plain.extend(char::from_u32(u32::from(c) - FULL_WIDTH_OFFSET)),
        _ if is_invisible(c) => {}
        _ if c.is_ascii() => plain.push(c),
        // Any other mark is part of its letter, as in Japanese and Korean.
        _ => match plain.chars().next_back().and_then(|last| compose(last, c)) {
            Some(composed) => {
                plain.pop();
                plain.push(composed);
            }
            None => plain.push(c),
        },
    }
}
