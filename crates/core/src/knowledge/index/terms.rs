//! Turns text into the terms that the index knows: lower-case words, stemmed as English.
//!
//! Segments hold these terms, so a change here is a change of the stored format.

use std::borrow::Cow;

use rust_stemmers::{Algorithm, Stemmer};

/// Longer words, such as encoded data, are cut.
const WORD_CHARACTERS: usize = 48;
/// Of a query. More would only make it slow.
const QUERY_TERMS: usize = 128;

/// The words that make a question a sentence. They are indexed, and left out of any query that has others.
const STOP_WORDS: &str = "a about am an and any are as at be been but by can could did do does for from had has have how i \
    if in into is it its me my of on or should so some than that the their them there these they this those to was we \
    were what when where which who why will with would you your";

/// Calls `visit` with each word, in lower case.
pub fn for_each_word(text: &str, mut visit: impl FnMut(&str)) {
    let mut word = String::new();
    let mut length = 0;
    for c in text.chars().chain([' ']) {
        if c.is_alphanumeric() && !stands_alone(c) {
            length += 1;
            if length <= WORD_CHARACTERS {
                if c.is_ascii() { word.push(c.to_ascii_lowercase()) } else { word.extend(c.to_lowercase()) }
            }
            continue;
        }
        if length > 0 {
            visit(&word);
            word.clear();
            length = 0;
        }
        if stands_alone(c) {
            visit(c.encode_utf8(&mut [0; 4]));
        }
    }
}

/// Chinese and Japanese put no spaces between words, so each character counts as one.
fn stands_alone(c: char) -> bool {
    matches!(c, '\u{3041}'..='\u{30ff}' | '\u{3400}'..='\u{9fff}')
}

pub fn stem(word: &str) -> Cow<'_, str> {
    Stemmer::create(Algorithm::English).stem(word)
}

/// A term that no word can spell, for filtering by a whole tag.
pub fn tag_term(tag: &str) -> String {
    format!("#{}", tag.trim().to_lowercase())
}

/// The distinct terms of a query, in order.
pub fn query_terms(query: &str) -> Vec<String> {
    let (mut telling, mut common) = (Vec::new(), Vec::new());
    for_each_word(query, |word| {
        let terms = if STOP_WORDS.split(' ').any(|stop| stop == word) { &mut common } else { &mut telling };
        let term = stem(word).into_owned();
        if terms.len() < QUERY_TERMS && !terms.contains(&term) {
            terms.push(term);
        }
    });
    if telling.is_empty() { common } else { telling }
}

/// What the terms begin with that the query's last word may become. A stem is shorter than its word, so of a long word
/// the last letters are left out: `configurat` has to find `configur`.
pub fn unfinished_word(query: &str) -> Option<String> {
    let mut last = String::new();
    for_each_word(query, |word| word.clone_into(&mut last));
    let length = last.chars().count();
    let kept = length.min(5.max(length.saturating_sub(3)));
    (length >= 2 && query.ends_with(char::is_alphanumeric)).then(|| last.chars().take(kept).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_question_comes_down_to_its_stemmed_subject() {
        for (query, terms) in [
            ("How do I rename the Branches?", "renam branch"),
            ("renaming a branch; RENAMED", "renam branch"),
            ("what is this", "what is this"),
            ("force-with-lease (ÉTÉ) 数据", "forc leas été 数 据"),
            ("\"*) --", ""),
        ] {
            assert_eq!(query_terms(query).join(" "), terms);
        }
    }
}
