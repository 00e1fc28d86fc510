//! The arithmetic of a match. Its _score_ orders the results of one query. Its _relevance_, from 0 to 1, says how well it
//! answers the query, and means the same for every query and collection.
//!
//! The constants were fitted to the collections of `cargo xtask bench search`.

use std::ops::Range;

use libm::{pow, sqrt};

use crate::{
    corpus_stats::CorpusStats,
    postings::WORD_FREQUENCY,
    query_terms::{QueryTerm, TermKind},
    similarity::{SimilarityHit, SimilarityScale},
};

/// The relevance from which a result is more likely to help than to distract. It is the default for agents.
pub const RELEVANCE_FLOOR: f64 = 0.5;

/// BM25's parameters.
const K1: f64 = 1.2;
const B: f64 = 0.95;
/// Rare words count a little more than in plain BM25, and so do words that entries repeat.
const IDF_EXPONENT: f64 = 1.4;
const BURSTINESS_EXPONENT: f64 = 0.45;
/// The `k1` for evidence, where a word that is repeated says little more than one that is there.
const EVIDENCE_K1: f64 = 0.45;
/// The evidence that has the relevance [`RELEVANCE_FLOOR`].
const EVIDENCE_AT_FLOOR: f64 = 0.52;
/// How much a misspelt or unfinished word counts, beside the word itself.
const APPROXIMATE_SHARE: f64 = 0.8;
/// How far a word counts as one that the collection uses, if it has only a similar word, or its pieces.
const FALLBACK_KNOWN: f64 = 0.3;
/// A collection of this many words has about half of the words that anyone would use for its subject.
const WORDS_FOR_HALF_A_VOCABULARY: f64 = 45_000.0;
const WORDS_OF_A_LONG_ENTRY: f64 = 100.0;
/// The relevance that an entry has at least, if it has all of the query's words.
const FULL_MATCH_RELEVANCE: f64 = 0.6;
/// In a fused search, how much the relevance by keyword adds to the similarity, and the sum that is at the floor.
const KEYWORD_SHARE: f64 = 0.25;
const FUSED_SUM_AT_FLOOR: f64 = 0.435;

/// What one term of the query adds for a document that has it.
#[derive(Clone, Copy, Default)]
pub struct TermWeight {
    /// Its weight in BM25. It is 0 for a term that does not count.
    pub score: f64,
    /// Its share of the line's information. The shares of a line add up to 1.
    coverage: f64,
    evidence: f64,
}

/// What the terms of one line add up to in one document.
#[derive(Clone, Copy, Default)]
pub struct KeywordMatch {
    bm25: f64,
    coverage: f64,
    /// How unlikely it is that the document has these terms by chance. One word that no other entry has gives about 1.
    evidence: f64,
}

impl KeywordMatch {
    /// Adds a term that the document has with this frequency. `relative_length` is its length over the average.
    pub fn add(&mut self, weight: &TermWeight, frequency: u8, relative_length: f64) {
        let frequency = f64::from(frequency) / f64::from(WORD_FREQUENCY);
        let damping = 1.0 - B + B * relative_length;
        let saturate = |k1: f64| frequency * (k1 + 1.0) / (frequency + k1 * damping);
        self.bm25 += weight.score * saturate(K1);
        self.coverage += weight.coverage;
        self.evidence += weight.evidence * saturate(EVIDENCE_K1);
    }

    /// Without a similarity, its [`score`](Self::score) is no higher than this.
    pub fn max_score(&self) -> f64 {
        self.bm25
    }

    pub fn is_empty(&self) -> bool {
        self.bm25 == 0.0
    }

    /// Keeps the better of two lines' matches. Each further line is a further chance of matching by accident, and a
    /// lesson quotes an error nearly word for word, so a line's evidence counts only as far as the line is covered.
    pub fn keep_best(&mut self, other: &Self) {
        let evidence = self.evidence.max(other.evidence * sqrt(other.coverage));
        if other.keyword_score() > self.keyword_score() {
            *self = *other;
        }
        self.evidence = evidence;
    }

    /// BM25, a little lower for a document that lacks part of the query. A good match has about 2.
    fn keyword_score(&self) -> f64 {
        self.bm25 * sqrt(sqrt(self.coverage.clamp(0.01, 1.0)))
    }

    /// `scale` is `None` in a search by keyword.
    pub fn score(&self, scale: Option<&SimilarityScale>, similar: Option<&SimilarityHit>) -> f64 {
        let keyword_score = self.keyword_score();
        let Some(scale) = scale else { return keyword_score };
        match similar {
            Some(hit) => scale.fuse(keyword_score, hit),
            // The model may not know the entry's script. Having all of the words must then do.
            None => keyword_score * scale.keyword_share().max(FULL_MATCH_RELEVANCE * self.completeness()),
        }
    }

    pub fn relevance(&self, is_fused: bool, similar: Option<&SimilarityHit>) -> f64 {
        let by_keyword = squash(self.evidence / EVIDENCE_AT_FLOOR);
        let relevance = if is_fused {
            squash((SimilarityHit::fraction(similar) + KEYWORD_SHARE * by_keyword) / FUSED_SUM_AT_FLOOR)
        } else {
            by_keyword
        };
        relevance.max(FULL_MATCH_RELEVANCE * self.completeness())
    }

    /// It is 1 for a document with all of the words, and falls quickly with any that is missing.
    fn completeness(&self) -> f64 {
        let coverage = self.coverage.min(1.0);
        coverage * coverage * coverage
    }
}

/// Maps a positive number to one below 1, and 1 to [`RELEVANCE_FLOOR`].
fn squash(ratio: f64) -> f64 {
    let cube = ratio * ratio * ratio;
    cube / (1.0 + cube)
}

/// The indices of each line's terms.
pub fn line_ranges(terms: &[QueryTerm]) -> Vec<Range<usize>> {
    let mut ranges: Vec<Range<usize>> = Vec::new();
    for line in terms.chunk_by(|one, next| one.line == next.line) {
        let start = ranges.last().map_or(0, |range| range.end);
        ranges.push(start..start + line.len());
    }
    ranges
}

/// The weight of each term. Those of a line are scaled together, so that lines of any length compare.
pub fn term_weights(terms: &[QueryTerm], stats: &CorpusStats) -> Vec<TermWeight> {
    line_ranges(terms).into_iter().flat_map(|line| line_weights(terms, line, stats)).collect()
}

fn line_weights(terms: &[QueryTerm], line: Range<usize>, stats: &CorpusStats) -> Vec<TermWeight> {
    let mut weights = Vec::new();
    let mut squared_scores = 0.0;
    let mut information = f64::MIN_POSITIVE;
    let mut known_information = 0.0;
    for (index, term) in terms.iter().enumerate().take(line.end).skip(line.start) {
        if !takes_part(terms, index, stats) {
            weights.push(TermWeight::default());
            continue;
        }
        let share = if term.kind == TermKind::Approximate { APPROXIMATE_SHARE } else { 1.0 };
        let burstiness = stats.burstiness(index);
        let score = term.weight * pow(stats.idf(index), IDF_EXPONENT) * pow(burstiness, BURSTINESS_EXPONENT);
        // The words of a compound count already.
        let own_information =
            if term.kind == TermKind::Compound { 0.0 } else { term.weight.min(1.0) * stats.rarity(index) };
        squared_scores += score * score;
        information += own_information;
        if stats.frequency(index) > 0 {
            known_information +=
                if term.fallback_for.is_some() { FALLBACK_KNOWN * own_information } else { own_information };
        }
        weights.push(TermWeight {
            score: share * score,
            coverage: own_information,
            evidence: share * own_information * pow(burstiness, BURSTINESS_EXPONENT),
        });
    }

    let credibility = credibility(known_information / information, stats);
    for weight in &mut weights {
        weight.score /= sqrt(squared_scores).max(f64::MIN_POSITIVE);
        weight.coverage /= information;
        weight.evidence *= credibility / sqrt(information);
    }
    weights
}

/// How far the evidence for a query is to be believed. `known_share` is the part of the query's information that is in
/// words which some entry has.
///
/// A large collection of long entries has more that match by chance. Any large collection has also used most words of its subject, so a query with
/// other words is probably about something else.
fn credibility(known_share: f64, stats: &CorpusStats) -> f64 {
    let size = stats.words() / (stats.words() + WORDS_FOR_HALF_A_VOCABULARY);
    let length = (stats.average_words() / WORDS_OF_A_LONG_ENTRY).min(1.0);
    (1.0 - 0.4 * size * length) * pow(known_share, 1.4 * size)
}

/// A word that no entry has gives way to a word that it may mean, or else to its pieces.
fn takes_part(terms: &[QueryTerm], index: usize, stats: &CorpusStats) -> bool {
    let Some(term) = terms.get(index) else { return false };
    let word = term.fallback_for.unwrap_or(index);
    if stats.frequency(word) > 0 {
        return term.fallback_for.is_none();
    }
    let found = |(other, term): &(usize, &QueryTerm)| term.fallback_for == Some(word) && stats.frequency(*other) > 0;
    // Pieces come first in the list, so the last fallback is the closest.
    match terms.iter().enumerate().rfind(found) {
        Some((_, closest)) => term.fallback_for.is_some() && term.kind == closest.kind,
        None => term.fallback_for.is_none(),
    }
}
