//! The statistics of a collection that BM25 needs for one query.

use serde::{Deserialize, Serialize};

/// Nodes that rank with the same statistics give an entry the same score. For a query within a domain they cover that
/// domain alone, so its holders agree on them whatever else each one stores.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CorpusStats {
    /// The number of documents.
    pub documents: u32,
    /// The sum of their lengths.
    pub(crate) length: u64,
    /// For each term of the query, the number of documents that have it.
    pub(crate) frequencies: Vec<u32>,
}

impl CorpusStats {
    /// The statistics of both collections together.
    pub fn plus(mut self, other: &Self) -> Self {
        self.documents = self.documents.saturating_add(other.documents);
        self.length = self.length.saturating_add(other.length);
        for (frequency, more) in self.frequencies.iter_mut().zip(&other.frequencies) {
            *frequency = frequency.saturating_add(*more);
        }
        self
    }

    pub(crate) fn average_length(&self) -> f64 {
        (self.length as f64 / f64::from(self.documents.max(1))).max(1.0)
    }

    /// The number of documents that have the query's term with this index.
    pub(crate) fn frequency(&self, term: usize) -> u32 {
        self.frequencies.get(term).copied().unwrap_or_default()
    }

    /// BM25's inverse document frequency of that term.
    pub(crate) fn idf(&self, term: usize) -> f64 {
        let total = f64::from(self.documents.max(1));
        let matching = f64::from(self.frequency(term)).min(total);
        libm::log(1.0 + (total - matching + 0.5) / (matching + 0.5))
    }
}
