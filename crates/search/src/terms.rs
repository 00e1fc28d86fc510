//! The terms that the index knows, which are words stemmed as English, and those that a query looks for.
//!
//! Segments hold these terms, so a change to their spelling is a change of the stored format.

use std::borrow::Cow;

use rust_stemmers::{Algorithm, Stemmer};

use super::words::{Role, for_each_word};

/// Of a query. More would only make it slow.
const QUERY_TERMS: usize = 256;
/// How slowly the repeats of a query's word lose their effect. This is Okapi's `k3`.
const REPEATS: f64 = 7.0;
const PIECE_WEIGHT: f64 = 0.5;

/// The words that make a question a sentence. They are indexed, and left out of any query that has others, unless it
/// stresses them.
const STOP_WORDS: &str = "a about also am an and any anyone are aren as at be because been being but by can could couldn \
    did didn do does doesn doing don for from had has hasn have haven having he her here him his how i if in into is isn it \
    its just me might must my of on or our please shall she should shouldn so some such than that the their them then there \
    these they this those to us very was wasn we were what when where whether which who whom whose why will with won would \
    wouldn you your";

/// One thing that a query looks for.
#[derive(Debug, PartialEq)]
pub struct Term {
    pub spelling: String,
    pub weight: f64,
    /// Whether it stands for every term that begins so.
    pub is_start: bool,
    /// The place of an earlier term. This one counts only if no entry has that.
    pub instead_of: Option<usize>,
}

pub fn stem(word: &str) -> Cow<'_, str> {
    if word.is_ascii() { Stemmer::create(Algorithm::English).stem(word) } else { word.into() }
}

/// A term that no word can spell, for filtering by a whole tag.
pub fn tag_term(tag: &str) -> String {
    format!("#{}", tag.trim().to_lowercase())
}

/// With `typing`, the last word may be unfinished.
pub fn query_terms(query: &str, typing: bool) -> Vec<Term> {
    let mut words = Vec::new();
    for_each_word(query, &mut |word, role| words.push((word.to_owned(), role)));
    // Stress is looked for once for each stop word, since that reads the whole query.
    let is_used = |stop: &str| words.iter().any(|(word, _)| word == stop);
    let common: Vec<&str> = STOP_WORDS.split(' ').filter(|stop| is_used(stop) && !is_stressed(stop, query)).collect();
    let is_common = |word: &str| common.contains(&word);
    if words.iter().any(|(word, _)| !is_common(word)) {
        words.retain(|(word, _)| !is_common(word));
    }
    // One Chinese word does not match whatever shares a character with it. A sentence has to, where its words are so short.
    let is_sentence = words.iter().filter(|(_, role)| *role == Role::Word).count() > 2;

    let (mut terms, mut last) = (Vec::new(), None);
    for (word, role) in &words {
        match (role, last) {
            (Role::Word, _) => last = add(&mut terms, &stem(word), 1.0, None).zip(Some(word)),
            (Role::Compound, _) => _ = add(&mut terms, &stem(word), 1.0, None),
            (Role::Piece, Some((whole, _))) if is_sentence || word.is_ascii() => {
                add(&mut terms, &stem(word), PIECE_WEIGHT, Some(whole));
            }
            (Role::Piece, _) => {}
        }
    }
    for term in terms.iter_mut().filter(|term| term.weight > 1.0) {
        term.weight *= (REPEATS + 1.0) / (REPEATS + term.weight);
    }
    if let Some((place, word)) = last.filter(|_| typing && query.ends_with(char::is_alphanumeric)) {
        let term = |spelling| Term { spelling, weight: 1.0, is_start: true, instead_of: Some(place) };
        terms.extend(start_of(word).map(term));
    }
    terms
}

/// Returns the term's place, if there was room for it.
fn add(terms: &mut Vec<Term>, spelling: &str, weight: f64, instead_of: Option<usize>) -> Option<usize> {
    let Some((place, term)) = terms.iter_mut().enumerate().find(|(_, term)| term.spelling == spelling) else {
        let (place, term) = (terms.len(), Term { spelling: spelling.into(), weight, is_start: false, instead_of });
        return (place < QUERY_TERMS).then(|| terms.push(term)).map(|()| place);
    };
    match (term.instead_of, instead_of) {
        (None, None) => term.weight += weight,
        (Some(_), None) => (term.weight, term.instead_of) = (weight, None),
        (_, Some(_)) => {}
    }
    Some(place)
}

/// As `this` is in backticks or quotes, and WHERE is among lower-case words.
fn is_stressed(word: &str, query: &str) -> bool {
    let capitals = word.to_ascii_uppercase();
    let is_shouted = word.len() > 1
        && !["OR", "AND"].contains(&capitals.as_str())
        && query.contains(char::is_lowercase)
        && query.split(|c: char| !c.is_alphanumeric()).any(|other| other == capitals);
    is_shouted || ["`", "\""].iter().any(|quote| query.contains(&[quote, word, quote].concat()))
}

/// What the terms begin with that the word may become. A stem is shorter than its word, so of a long word the last
/// letters are left out: `configurat` has to find `configur`.
fn start_of(word: &str) -> Option<String> {
    let length = word.chars().count();
    (length >= 2).then(|| word.chars().take(5.max(length.saturating_sub(3))).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_question_comes_down_to_its_stemmed_subject() {
        for (query, expected) in [
            ("How do I rename the Branches?", "renam branch"),
            ("renaming a branch; RENAMED", "renam branch"),
            ("what is this", "what is this"),
            ("what is `this` in a WHERE clause", "this where claus"),
            ("--force-with-lease", "forc leas forcewithleas"),
            ("数据库", "数据 据库"),
            ("\"*) --", ""),
        ] {
            assert_eq!(Vec::from_iter(query_terms(query, false).into_iter().map(|it| it.spelling)).join(" "), expected);
        }
    }

    /// At this length, work that is quadratic would take minutes.
    #[test]
    fn a_long_run_of_stop_words_is_read_in_linear_time() {
        assert_eq!(query_terms(&format!("{}branch", "it ".repeat(200_000)), false).len(), 1);
    }
}
