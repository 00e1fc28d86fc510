//! The input of semantic search to a ranking: the entries that an embedding model finds closest to a query.

use std::{cmp::Reverse, ops::Range};

use nocturne_protocol::{
    limits,
    order::{sorted, sorted_by_key},
    record::EntryId,
};
use serde::{Deserialize, Serialize};

/// Texts that are less similar than this have little more in common than their language.
const MIN_SIMILARITY: u16 = 200;
const MAX_SIMILARITY: u16 = 1000;
/// How much closer the closest entry usually is than the hundredth, and how much similarity then weighs.
const USUAL_SPREAD: f64 = 0.3;
const USUAL_WEIGHT: f64 = 18.0;
/// How much it counts that an entry resembles the best results, beside resembling the query.
const FEEDBACK_SHARE: f32 = 0.45;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SimilarityHit {
    pub id: EntryId,
    /// In thousandths, so that all nodes compute with the same number.
    pub similarity: u16,
    /// Where the entry's closest passage starts and ends in its content, in bytes.
    pub passage: (usize, usize),
}

impl SimilarityHit {
    /// Takes a similarity from 0 to 1, and returns `None` if it is too low to count.
    pub fn new(id: EntryId, passage: Range<usize>, similarity: f32) -> Option<Self> {
        let similarity = (similarity * f32::from(MAX_SIMILARITY)) as u16;
        if similarity > MIN_SIMILARITY {
            Some(Self { id, passage: (passage.start, passage.end), similarity })
        } else {
            None
        }
    }

    /// The similarity from 0 to 1. An entry without a hit is taken to be just too far away to have one.
    pub(crate) fn fraction(hit: Option<&Self>) -> f64 {
        // It is clamped, since the hit may have come from another node.
        f64::from(hit.map_or(0, |hit| hit.similarity).clamp(MIN_SIMILARITY, MAX_SIMILARITY)) / f64::from(MAX_SIMILARITY)
    }
}

/// How far one query's scores go by similarity, and how far by keyword.
///
/// Where a few entries are much closer than the rest, the model has understood the query, and mostly decides. Where a
/// hundred are about as close, as in a chat between two people, it has told little apart, and the words decide.
#[derive(Clone, Copy)]
pub struct SimilarityScale {
    /// The similarity that adds nothing.
    baseline: f64,
    /// What a similarity of 1 above the baseline adds to a score by keyword.
    weight: f64,
    /// Keeps the best scores near those of a search by keyword, so that private entries rank among them either way.
    divisor: f64,
}

impl SimilarityScale {
    /// A query of one or two words is more likely to be after those very words.
    pub(crate) fn new(hits: &SimilarityHits, query_words: usize) -> Self {
        let fractions = || hits.hits.iter().map(|hit| SimilarityHit::fraction(Some(hit)));
        let is_full = hits.hits.len() >= limits::RESULTS;
        let baseline = if is_full { fractions().fold(1.0, f64::min) } else { SimilarityHit::fraction(None) };
        let spread = fractions().fold(baseline, f64::max) - baseline;
        let sharpness = (spread / USUAL_SPREAD).max(0.5);
        let weight = USUAL_WEIGHT * libm::pow(sharpness, 4.0) * query_words.min(3) as f64 / 3.0;
        Self { baseline, weight, divisor: 1.0 + weight * spread / 2.0 }
    }

    pub(crate) fn fuse(&self, keyword_score: f64, hit: &SimilarityHit) -> f64 {
        (keyword_score + self.weight * (SimilarityHit::fraction(Some(hit)) - self.baseline).max(0.0)) / self.divisor
    }

    /// The share of its score by keyword that an entry keeps.
    pub(crate) fn keyword_share(&self) -> f64 {
        1.0 / self.divisor
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SimilarityHits {
    /// At most a page of them, in order of id.
    hits: Vec<SimilarityHit>,
    /// Whether some entries have no vector yet. An entry without a hit is then judged by its words alone.
    is_partial: bool,
}

impl SimilarityHits {
    /// Keeps the most similar hits, one for each entry.
    pub fn strongest(hits: Vec<SimilarityHit>, is_partial: bool) -> Self {
        let mut hits = sorted_by_id(hits);
        hits.dedup_by_key(|hit| hit.id);
        let mut hits = sorted_by_key(hits, |hit| Reverse(hit.similarity));
        hits.truncate(limits::RESULTS);
        Self { hits: sorted_by_id(hits), is_partial }
    }

    /// The strongest hits of several lists, or `None` if there is no list.
    pub fn merge(lists: &[&Self]) -> Option<Self> {
        if lists.is_empty() {
            return None;
        }
        let hits = lists.iter().flat_map(|list| &list.hits).copied().collect();
        Some(Self::strongest(hits, lists.iter().any(|list| list.is_partial)))
    }

    /// Moves up the entries that resemble the best results, which `closeness` tells for each, from 0 to 1. This is Rocchio's
    /// relevance feedback. The highest and the lowest similarity stay, since they say how well the query was answered.
    pub fn with_feedback(mut self, closeness: &dyn Fn(&SimilarityHit) -> f32) -> Self {
        let before: Vec<f32> = self.hits.iter().map(|hit| f32::from(hit.similarity)).collect();
        let mix = |hit: &SimilarityHit| {
            (1.0 - FEEDBACK_SHARE) * f32::from(hit.similarity)
                + FEEDBACK_SHARE * f32::from(MAX_SIMILARITY) * closeness(hit)
        };
        let after: Vec<f32> = self.hits.iter().map(mix).collect();
        let (lowest, width) = range_of(&before);
        let (lowest_after, width_after) = range_of(&after);
        if width_after > 0.0 {
            for (hit, mixed) in self.hits.iter_mut().zip(after) {
                hit.similarity = libm::roundf(lowest + width * (mixed - lowest_after) / width_after) as u16;
            }
        }
        self
    }

    pub fn get(&self, id: &EntryId) -> Option<&SimilarityHit> {
        self.hits.get(self.hits.binary_search_by_key(id, |hit| hit.id).ok()?)
    }

    pub(crate) fn is_partial(&self) -> bool {
        self.is_partial
    }

    pub fn is_empty(&self) -> bool {
        self.hits.is_empty()
    }
}

/// The lowest of the numbers, and how far above it the highest is.
fn range_of(numbers: &[f32]) -> (f32, f32) {
    let lowest = numbers.iter().copied().fold(f32::MAX, f32::min);
    (lowest, numbers.iter().copied().fold(lowest, f32::max) - lowest)
}

/// Of several hits for one entry, the most similar comes first.
fn sorted_by_id(hits: Vec<SimilarityHit>) -> Vec<SimilarityHit> {
    sorted(hits, |a, b| a.id.cmp(&b.id).then(b.similarity.cmp(&a.similarity)))
}
