//! Turns the text of a query into the weighted terms to look for.

use crate::{
    filter::SearchFilter,
    language::{languages_of, written_words},
    normalize::{lowercase_into, without_accents},
    spelling::{self, may_mean},
    stop_words::{is_emphasized, is_question_word, is_stop_word},
    terms::stem,
    tokenizer::{TokenKind, for_each_token},
};

/// Further terms of a line would only make a query slow, and are dropped.
const MAX_TERMS: usize = 256;
/// Looking for a misspelt word reads much of the vocabulary, so it is done only for the first words of a line.
const MAX_FORGIVEN_WORDS: usize = 16;
/// BM25's `k3`, which limits how much a word gains from being repeated in the query.
const K3: f64 = 7.0;
const QUESTION_WORD_WEIGHT: f64 = 0.4;
const PIECE_WEIGHT: f64 = 0.5;

#[derive(Debug, PartialEq)]
pub struct QueryTerm {
    pub text: String,
    pub kind: TermKind,
    pub weight: f64,
    /// The line of the query that it is from. The main text is line 0.
    pub line: usize,
    /// The index of an earlier term. This one stands in for that, and counts only if no entry has that one.
    pub fallback_for: Option<usize>,
}

#[derive(Debug, PartialEq)]
pub enum TermKind {
    /// It has the word as it was written, for stemming in other languages.
    Word(String),
    Compound,
    Piece,
    /// It matches each term that starts with it.
    Prefix,
    /// It matches each term that it may be a misspelling or the beginning of.
    Approximate,
}

impl QueryTerm {
    /// Whether it matches a term of the index, apart from the stems of other languages.
    pub fn matches(&self, indexed: &str) -> bool {
        match self.kind {
            TermKind::Word(_) | TermKind::Compound | TermKind::Piece => indexed == self.text,
            TermKind::Prefix => indexed.starts_with(&self.text),
            TermKind::Approximate => may_mean(&self.text, indexed),
        }
    }
}

/// The terms of all lines, in the order of the lines.
pub fn query_terms(filter: &SearchFilter) -> Vec<QueryTerm> {
    let mut all = Vec::new();
    for (line, text) in [&filter.text].into_iter().chain(&filter.other_lines).enumerate() {
        let offset = all.len();
        for term in line_terms(text, filter.typing && line == 0) {
            all.push(QueryTerm { line, fallback_for: term.fallback_for.map(|index| offset + index), ..term });
        }
    }
    all
}

/// With `typing`, the last word may be unfinished.
fn line_terms(text: &str, typing: bool) -> Vec<QueryTerm> {
    let spellings = Spellings::of(text);
    let tokens = significant_tokens(text, &spellings);
    // A single Chinese word should not match whatever shares a character with it. In a sentence, though, a single
    // character may be a word.
    let word_count = tokens.iter().filter(|(_, kind)| *kind == TokenKind::Word).count();
    let is_sentence = word_count > 2;
    // Whoever asks for little more than `--force-with-lease` wants that spelling. In a sentence a hyphen means less.
    let compound_weight = if word_count > 3 { 0.5 } else { 1.0 };

    let mut terms = Vec::new();
    let mut last_word: Option<(usize, &str)> = None;
    for (token, kind) in &tokens {
        match kind {
            TokenKind::Word => {
                let weight = if is_question_word(token) { QUESTION_WORD_WEIGHT } else { 1.0 };
                let index = add_term(&mut terms, token, TermKind::Word(spellings.written(token).into()), weight, None);
                last_word = index.map(|index| (index, token.as_str()));
            }
            TokenKind::Compound => _ = add_term(&mut terms, token, TermKind::Compound, compound_weight, None),
            TokenKind::Piece => {
                if let Some((word_index, _)) = last_word
                    && (is_sentence || token.is_ascii())
                {
                    add_term(&mut terms, token, TermKind::Piece, PIECE_WEIGHT, Some(word_index));
                }
            }
        }
    }
    for term in terms.iter_mut().filter(|term| term.weight > 1.0) {
        term.weight *= (K3 + 1.0) / (K3 + term.weight);
    }

    let unfinished = last_word.filter(|_| typing && text.ends_with(char::is_alphanumeric));
    let mut fallbacks = Vec::new();
    for (index, term) in terms.iter().enumerate() {
        let fallback = |text, kind| QueryTerm { text, kind, fallback_for: Some(index), ..*term };
        if let Some((last_index, word)) = unfinished
            && last_index == index
        {
            fallbacks.extend(completion_prefix(word).map(|prefix| fallback(prefix, TermKind::Prefix)));
        } else if let TermKind::Word(written) = &term.kind
            && written.chars().count() >= spelling::MIN_LETTERS
            && !is_short_number(written)
            && fallbacks.len() < MAX_FORGIVEN_WORDS
        {
            fallbacks.push(fallback(term.text.clone(), TermKind::Approximate));
        }
    }
    terms.extend(fallbacks);
    terms
}

/// A port or a status code, which is not the start of a longer number, as a hash may be.
fn is_short_number(word: &str) -> bool {
    word.parse::<u32>().is_ok_and(|number| number < 100_000)
}

/// The words of a text that have accents, each after the token that it becomes.
struct Spellings(Vec<(String, String)>);

impl Spellings {
    fn of(text: &str) -> Self {
        let mut spellings = Vec::new();
        for word in written_words(text).filter(|word| !word.is_ascii()) {
            let mut token = String::new();
            lowercase_into(&without_accents(&word), &mut token);
            spellings.push((token, word));
        }
        Self(spellings)
    }

    fn written<'a>(&'a self, token: &'a str) -> &'a str {
        self.0.iter().find(|(plain, _)| plain == token).map_or(token, |(_, written)| written)
    }
}

/// The text's tokens without its stop words, unless it has nothing else.
fn significant_tokens(text: &str, spellings: &Spellings) -> Vec<(String, TokenKind)> {
    let mut tokens = Vec::new();
    for_each_token(text, &mut |token, kind| tokens.push((token.to_owned(), kind)));
    // One word such as `die` or `comment` does not make a query German or French.
    let mut languages = languages_of(text);
    languages.retain(|language| written_words(text).filter(|word| language.is_stop_word(word)).count() > 1);

    let mut stop_words: Vec<String> = Vec::new();
    for (token, _) in &tokens {
        let is_foreign_stop_word = || languages.iter().any(|language| language.is_stop_word(spellings.written(token)));
        if !stop_words.contains(token) && (is_stop_word(token) || is_foreign_stop_word()) {
            stop_words.push(token.clone());
        }
    }
    // Looking for emphasis reads the whole text, so it is done once for each stop word and not for each token.
    stop_words.retain(|word| !is_emphasized(word, text));
    let is_significant = |(token, _): &(String, TokenKind)| !stop_words.contains(token);
    if tokens.iter().any(is_significant) {
        tokens.retain(is_significant);
    }
    tokens
}

/// Adds the token's term, or adds to its weight. Returns the term's index, unless the list was full.
fn add_term(
    terms: &mut Vec<QueryTerm>,
    token: &str,
    kind: TermKind,
    weight: f64,
    fallback_for: Option<usize>,
) -> Option<usize> {
    let new = QueryTerm { text: stem(token).into(), kind, weight, line: 0, fallback_for };
    if let Some((index, term)) = terms.iter_mut().enumerate().find(|(_, term)| term.text == new.text) {
        if fallback_for.is_none() && term.fallback_for.is_some() {
            *term = new;
        } else if fallback_for.is_none() {
            term.weight += weight;
        }
        return Some(index);
    }
    if terms.len() == MAX_TERMS {
        return None;
    }
    terms.push(new);
    Some(terms.len() - 1)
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

    fn exact_terms(query: &str) -> String {
        let terms = line_terms(query, false).into_iter().filter(|term| term.kind != TermKind::Approximate);
        Vec::from_iter(terms.map(|term| term.text)).join(" ")
    }

    #[test]
    fn a_question_comes_down_to_its_stemmed_subject() {
        for (query, expected) in [
            ("How do I rename the Branches?", "renam branch"),
            ("renaming a branch; RENAMED", "renam branch"),
            ("what is this", "what is this"),
            ("what is `this` in a WHERE clause", "this where claus"),
            ("--force-with-lease", "forc leas forcewithleas"),
            ("Wie lösche ich die Datei?", "losch datei"),
            ("comment syntax", "comment syntax"),
            ("数据库", "数据 据库"),
            ("\"*) --", ""),
        ] {
            assert_eq!(exact_terms(query), expected);
        }
    }

    /// At this length, work that is quadratic would take minutes.
    #[test]
    fn a_long_run_of_stop_words_is_read_in_linear_time() {
        assert_eq!(exact_terms(&format!("{}branch", "it ".repeat(200_000))), "branch");
    }
}
