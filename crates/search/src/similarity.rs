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

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SimilarityHit {
    id: EntryId,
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

    /// How much it counts, from 0 to 1. It is clamped, since the hit may have come from another node.
    pub(crate) fn strength(&self) -> f64 {
        let above_minimum = self.similarity.clamp(MIN_SIMILARITY, MAX_SIMILARITY) - MIN_SIMILARITY;
        f64::from(above_minimum) / f64::from(MAX_SIMILARITY - MIN_SIMILARITY)
    }
}

/// At most a page of hits, in order of id.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SimilarityHits(Vec<SimilarityHit>);

impl SimilarityHits {
    /// Keeps the most similar hits, one for each entry.
    pub fn strongest(hits: Vec<SimilarityHit>) -> Self {
        let mut hits = sorted_by_id(hits);
        hits.dedup_by_key(|hit| hit.id);
        let mut hits = sorted_by_key(hits, |hit| Reverse(hit.similarity));
        hits.truncate(limits::RESULTS);
        Self(sorted_by_id(hits))
    }

    /// The strongest hits of several lists, or `None` if there is no list.
    pub fn merge(lists: &[&Self]) -> Option<Self> {
        if lists.is_empty() {
            return None;
        }
        Some(Self::strongest(lists.iter().flat_map(|list| &list.0).copied().collect()))
    }

    pub(crate) fn get(&self, id: &EntryId) -> Option<&SimilarityHit> {
        self.0.get(self.0.binary_search_by_key(id, |hit| hit.id).ok()?)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// Of several hits for one entry, the most similar comes first.
fn sorted_by_id(hits: Vec<SimilarityHit>) -> Vec<SimilarityHit> {
    sorted(hits, |a, b| a.id.cmp(&b.id).then(b.similarity.cmp(&a.similarity)))
}
