//! Detects near duplicates by the words that two texts share.

use std::cmp::Reverse;

use nocturne_protocol::{
    order::{sorted, sorted_by_key},
    record::EntryId,
};

use crate::{
    segment_set::SegmentSet,
    terms::{content_term, stem},
    tokenizer::{TokenKind, for_each_token},
};

/// Candidates are looked up by this many of a text's longest words, since those tend to be its rarest.
const PROBE_WORDS: usize = 16;
const MAX_CANDIDATES: usize = 8;
/// A text with fewer words may be contained in another by chance.
const MIN_EXCERPT_WORDS: usize = 20;

/// The distinct words of a text.
pub struct WordSet {
    /// In sorted order.
    words: Vec<String>,
    content_term: String,
}

impl WordSet {
    pub fn of(text: &str) -> Self {
        let mut words = Vec::new();
        for_each_token(text, &mut |token, kind| {
            if kind == TokenKind::Word {
                words.push(token.to_owned());
            }
        });
        let mut words = sorted(words, Ord::cmp);
        words.dedup();
        Self { words, content_term: content_term(text) }
    }

    /// Whether both texts are the same, or share over 70% of their words, or the other has 95% of this one's.
    pub fn resembles(&self, other: &Self) -> bool {
        let own = self.words.len();
        let shared = self.words.iter().filter(|word| other.words.binary_search(word).is_ok()).count();
        let is_mostly_shared = 100 * 2 * shared > 70 * (own + other.words.len());
        let is_excerpt = own >= MIN_EXCERPT_WORDS && 100 * shared >= 95 * own;
        self.content_term == other.content_term || is_mostly_shared || is_excerpt
    }

    /// The documents that may resemble this text, the likeliest first: those with over half of its longest words.
    pub fn candidates(&self, sets: &[SegmentSet]) -> Vec<EntryId> {
        let longest_first = sorted_by_key(&self.words, |word| Reverse(word.len()));
        let probes: Vec<_> = longest_first.into_iter().take(PROBE_WORDS).map(|word| stem(word)).collect();
        // The very same content counts as much as all the words.
        let weighted_terms =
            || probes.iter().map(|term| (&**term, 1)).chain([(self.content_term.as_str(), PROBE_WORDS)]);

        let mut best: Vec<(usize, EntryId)> = Vec::new();
        for segment in sets.iter().flat_map(SegmentSet::segments) {
            let mut scores = vec![0; segment.documents().len()];
            for (term, weight) in weighted_terms() {
                for (index, _) in segment.postings(term).iter() {
                    if let Some(score) = scores.get_mut(index) {
                        *score += weight;
                    }
                }
            }
            for (score, document) in scores.into_iter().zip(segment.documents()) {
                if 2 * score > probes.len() {
                    best.insert(best.partition_point(|(better, _)| *better >= score), (score, document.id));
                    best.truncate(MAX_CANDIDATES);
                }
            }
        }
        best.into_iter().map(|(_, id)| id).collect()
    }
}
