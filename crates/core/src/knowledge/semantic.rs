//! The interface to semantic search, which `server/knowledge/semantic` implements. A browser's build has none.
//!
//! A node with an embedding model names the entries that are closest to a query. That list then counts in every node's
//! ranking, so nodes with and without a model give the same scores.

use std::{cell::OnceCell, rc::Rc};

use async_trait::async_trait;
use nocturne_protocol::Error;
use nocturne_search::{SearchFilter, SimilarityHits};
use serde::Serialize;

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct SemanticStatus {
    /// False while the model loads, and while there is a problem.
    pub ready: bool,
    /// How many entries are still found only by their words.
    pub pending: usize,
    pub problem: Option<Error>,
}

/// The entries of this node that its own model finds closest to a query.
pub struct LocalSimilarities {
    pub public: SimilarityHits,
    pub private: SimilarityHits,
}

#[async_trait(?Send)]
pub trait SemanticSearch {
    /// Returns `None` if the node has been given no model.
    fn status(&self) -> Option<SemanticStatus>;

    /// Searches for this node's own user. Returns `None` if no model could embed the query in time.
    async fn search(&self, public: &SearchFilter, private: &SearchFilter) -> Option<LocalSimilarities>;
}

/// Holds the implementation, once a build that has one has set it.
#[derive(Default)]
pub struct SemanticSlot(OnceCell<Rc<dyn SemanticSearch>>);

impl SemanticSlot {
    pub fn set(&self, search: Rc<dyn SemanticSearch>) {
        _ = self.0.set(search);
    }

    pub fn get(&self) -> Option<&dyn SemanticSearch> {
        self.0.get().map(Rc::as_ref)
    }

    pub fn status(&self) -> Option<SemanticStatus> {
        self.get()?.status()
    }
}
