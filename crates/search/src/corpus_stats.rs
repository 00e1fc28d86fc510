//! The statistics of a collection that scoring needs for one query.

use serde::{Deserialize, Serialize};

use crate::postings::WORD_FREQUENCY;

/// A term's rarity is estimated as if the collection had this many more documents, none with the term. In a collection
/// of three, a word that all have would otherwise seem to be a stop word.
const UNSEEN_DOCUMENTS: f64 = 30.0;
/// A term's burstiness is estimated as if this many more documents had it once.
const UNSEEN_OCCURRENCES: f64 = 3.0;

/// Nodes that rank with the same statistics give an entry the same score. For a query within a domain they cover that
/// domain alone, so its holders agree on them whatever else each one stores.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CorpusStats {
    /// The number of documents.
    pub documents: u32,
    /// The sum of their lengths.
    pub(crate) length: u64,
    /// For each term of the query, the number of documents that have it, and the sum of its frequencies in them.
    pub(crate) frequencies: Vec<(u32, u32)>,
}

impl CorpusStats {
    /// The statistics of both collections together.
    pub fn plus(mut self, other: &Self) -> Self {
        self.documents = self.documents.saturating_add(other.documents);
        self.length = self.length.saturating_add(other.length);
        for (frequency, more) in self.frequencies.iter_mut().zip(&other.frequencies) {
            *frequency = (frequency.0.saturating_add(more.0), frequency.1.saturating_add(more.1));
        }
        self
    }

    pub(crate) fn average_length(&self) -> f64 {
        (self.length as f64 / f64::from(self.documents.max(1))).max(1.0)
    }

    /// The number of documents that have the query's term with this index.
    pub(crate) fn frequency(&self, term: usize) -> u32 {
        self.frequencies.get(term).map_or(0, |(documents, _)| *documents)
    }

    pub(crate) fn words(&self) -> f64 {
        self.length as f64 / f64::from(WORD_FREQUENCY)
    }

    pub(crate) fn average_words(&self) -> f64 {
        self.average_length() / f64::from(WORD_FREQUENCY)
    }

    /// BM25's inverse document frequency of that term.
    pub(crate) fn idf(&self, term: usize) -> f64 {
        idf(self.frequency(term), f64::from(self.documents.max(1)))
    }

    /// The same on a scale from 0 to 1, where 1 is for a term that no document has.
    pub(crate) fn rarity(&self, term: usize) -> f64 {
        let total = f64::from(self.documents) + UNSEEN_DOCUMENTS;
        idf(self.frequency(term), total) / idf(0, total)
    }

    /// How often a document that has the term has it. A document repeats the words for its subject, and not those that it
    /// uses in passing.
    pub(crate) fn burstiness(&self, term: usize) -> f64 {
        let (documents, sum) = self.frequencies.get(term).copied().unwrap_or_default();
        (f64::from(sum) / f64::from(WORD_FREQUENCY) + UNSEEN_OCCURRENCES) / (f64::from(documents) + UNSEEN_OCCURRENCES)
    }
}

fn idf(matching: u32, total: f64) -> f64 {
    let matching = f64::from(matching).min(total);
    libm::log(1.0 + (total - matching + 0.5) / (matching + 0.5))
}
