//! Turns the text of a query into the weighted terms to look for.

use crate::{
    terms::stem,
    tokenizer::{TokenKind, for_each_token},
};

/// Further terms would only make a query slow, and are dropped.
const MAX_TERMS: usize = 256;
/// BM25's `k3`, which limits how much a word gains from being repeated in the query.
const K3: f64 = 7.0;
const PIECE_WEIGHT: f64 = 0.5;

/// These words are indexed, but left out of any query that has other words, unless the query emphasises them.
const STOP_WORDS: &str = "a about also am an and any anyone are aren as at be because been being but by can could couldn \
    did didn do does doesn doing don for from had has hasn have haven having he her here him his how i if in into is isn it \
    its just me might must my of on or our please shall she should shouldn so some such than that the their them then there \
    these they this those to us very was wasn we were what when where whether which who whom whose why will with won would \
    wouldn you your";

#[derive(Debug, PartialEq)]
pub struct QueryTerm {
    pub text: String,
    pub weight: f64,
    /// Whether it matches every term that starts with `text`.
    pub is_prefix: bool,
    /// The index of an earlier term. This one counts only if no entry has that one.
    pub fallback_for: Option<usize>,
}

/// With `typing`, the last word may be unfinished.
pub fn query_terms(query: &str, typing: bool) -> Vec<QueryTerm> {
    let tokens = significant_tokens(query);
    // A single Chinese word should not match whatever shares a character with it. In a sentence, though, a single
    // character may be a word.
    let is_sentence = tokens.iter().filter(|(_, kind)| *kind == TokenKind::Word).count() > 2;

    let mut terms = Vec::new();
    let mut last_word: Option<(usize, &str)> = None;
    for (token, kind) in &tokens {
        match kind {
            TokenKind::Word => last_word = add_term(&mut terms, token, 1.0, None).map(|index| (index, token.as_str())),
            TokenKind::Compound => _ = add_term(&mut terms, token, 1.0, None),
            TokenKind::Piece => {
                if let Some((word_index, _)) = last_word
                    && (is_sentence || token.is_ascii())
                {
                    add_term(&mut terms, token, PIECE_WEIGHT, Some(word_index));
                }
            }
        }
    }
    for term in terms.iter_mut().filter(|term| term.weight > 1.0) {
        term.weight *= (K3 + 1.0) / (K3 + term.weight);
    }
    if typing
        && query.ends_with(char::is_alphanumeric)
        && let Some((word_index, word)) = last_word
        && let Some(prefix) = completion_prefix(word)
    {
        terms.push(QueryTerm { text: prefix, weight: 1.0, is_prefix: true, fallback_for: Some(word_index) });
    }
    terms
}

/// The query's tokens without its stop words, unless it has nothing else.
fn significant_tokens(query: &str) -> Vec<(String, TokenKind)> {
    let mut tokens = Vec::new();
    for_each_token(query, &mut |token, kind| tokens.push((token.to_owned(), kind)));
    // Looking for emphasis reads the whole query, so it is done once for each stop word and not for each token.
    let is_used = |word: &str| tokens.iter().any(|(token, _)| token == word);
    let stop_words: Vec<&str> =
        STOP_WORDS.split(' ').filter(|word| is_used(word) && !is_emphasized(word, query)).collect();
    let is_significant = |(token, _): &(String, TokenKind)| !stop_words.contains(&token.as_str());
    if tokens.iter().any(is_significant) {
        tokens.retain(is_significant);
    }
    tokens
}

/// Adds the token's term, or adds to its weight. Returns the term's index, unless the list was full.
fn add_term(terms: &mut Vec<QueryTerm>, token: &str, weight: f64, fallback_for: Option<usize>) -> Option<usize> {
    let text = stem(token);
    if let Some((index, term)) = terms.iter_mut().enumerate().find(|(_, term)| term.text == text) {
        if fallback_for.is_none() {
            let was_fallback = term.fallback_for.take().is_some();
            term.weight = if was_fallback { weight } else { term.weight + weight };
        }
        return Some(index);
    }
    if terms.len() == MAX_TERMS {
        return None;
    }
    terms.push(QueryTerm { text: text.into(), weight, is_prefix: false, fallback_for });
    Some(terms.len() - 1)
}

/// Whether the query has the word in backticks or quotes, or in capitals among lower-case words, as in "a WHERE clause".
fn is_emphasized(word: &str, query: &str) -> bool {
    let capitals = word.to_ascii_uppercase();
    let is_in_capitals = word.len() > 1
        && !["OR", "AND"].contains(&capitals.as_str())
        && query.contains(char::is_lowercase)
        && query.split(|c: char| !c.is_alphanumeric()).any(|other| other == capitals);
    is_in_capitals || ["`", "\""].iter().any(|quote| query.contains(&[quote, word, quote].concat()))
}

/// The prefix of the terms that an unfinished word may become. A stem is shorter than its word, so the last letters of a
/// long word are left out: `configurat` has to find `configur`.
fn completion_prefix(word: &str) -> Option<String> {
    let length = word.chars().count();
    if length < 2 {
        return None;
    }
    Some(word.chars().take(5.max(length.saturating_sub(3))).collect())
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
            let terms: Vec<String> = query_terms(query, false).into_iter().map(|term| term.text).collect();
            assert_eq!(terms.join(" "), expected);
        }
    }

    /// At this length, work that is quadratic would take minutes.
    #[test]
    fn a_long_run_of_stop_words_is_read_in_linear_time() {
        assert_eq!(query_terms(&format!("{}branch", "it ".repeat(200_000)), false).len(), 1);
    }
}
