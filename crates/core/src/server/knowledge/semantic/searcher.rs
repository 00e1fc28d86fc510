//! Finds the entries whose embeddings are closest to a query's, by comparing it with all of them.

use std::{rc::Rc, time::Duration};

use async_lock::Mutex;
use async_trait::async_trait;
use nocturne_protocol::ports::{EmbeddingPurpose, Runtime};
use nocturne_search::{SearchFilter, Searcher, SimilarityHit, SimilarityHits};

use super::{
    model::EmbeddingModel,
    store::{EmbeddingStore, Embeddings},
    vector::Vector,
};
use crate::{
    knowledge::{KeywordIndex, LocalSimilarities, SemanticSearch, SemanticStatus},
    registry::Services,
    replica::TrustState,
};

/// If embedding a query takes longer, the search is by keyword.
const EMBED_QUERY_TIMEOUT: Duration = Duration::from_secs(3);
/// The node's own user waits this long for the model to load, or to embed the last few entries.
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(5);
/// One who did not ask for a model waits only this long.
const DEFAULT_CATCH_UP_TIMEOUT: Duration = Duration::from_millis(1500);
/// If more entries than this are pending, nobody waits for them.
const MAX_PENDING_TO_WAIT_FOR: usize = 32;
/// This many of the best results are taken to be right, and their neighbours are moved up.
const FEEDBACK_RESULTS: usize = 2;

/// A query's vector, with the model that made it.
struct QueryEmbedding {
    model: Rc<EmbeddingModel>,
    vector: Vector,
}

pub struct SemanticSearcher {
    runtime: Runtime,
    trust: Rc<TrustState>,
    index: Rc<KeywordIndex>,
    store: Rc<EmbeddingStore>,
    /// Queries go to the model one at a time, so that those that time out while waiting cost it nothing.
    model_lock: Mutex<()>,
}

impl SemanticSearcher {
    pub fn new(services: &Services, index: &Rc<KeywordIndex>, store: &Rc<EmbeddingStore>) -> Self {
        Self {
            runtime: services.runtime.clone(),
            trust: services.trust.clone(),
            index: index.clone(),
            store: store.clone(),
            model_lock: Mutex::new(()),
        }
    }

    /// Searches for another node. Returns `None` if no model could embed the query in time.
    pub async fn search_public(&self, filter: &SearchFilter) -> Option<SimilarityHits> {
        let query = self.embed_query(&filter.text).await?;
        Some(self.closest_entries(&query, &self.index.search_public(filter)))
    }

    /// Lets someone who has just opened a node, or written to it, find what is there.
    async fn wait_until_caught_up(&self) {
        let is_nearly_done = |status: SemanticStatus| {
            status.problem.is_none() && (!status.ready || (1..=MAX_PENDING_TO_WAIT_FOR).contains(&status.pending))
        };
        let caught_up = self.store.changed().until(|| !self.store.status().is_some_and(is_nearly_done));
        let limit = if self.store.has_default_model() { DEFAULT_CATCH_UP_TIMEOUT } else { CATCH_UP_TIMEOUT };
        self.runtime.timeout(limit, caught_up).await;
    }

    async fn embed_query(&self, text: &str) -> Option<QueryEmbedding> {
        let model = self.store.model().filter(|model| model.can_embed(text))?;
        let embed = async {
            let _lock = self.model_lock.lock().await;
            model.embed(&[text.to_owned()], EmbeddingPurpose::Query).await
        };
        let result = self.runtime.timeout(EMBED_QUERY_TIMEOUT, embed).await?;
        let vector = result.inspect_err(|error| tracing::warn!("could not read a query: {error}")).ok()?.pop()?;
        Some(QueryEmbedding { model, vector })
    }

    /// An entry is as close to the query as its closest passage.
    fn closest_entries(&self, query: &QueryEmbedding, searcher: &Searcher) -> SimilarityHits {
        let embeddings = self.store.embeddings();
        let mut hits = Vec::new();
        let mut is_partial = false;
        searcher.for_each_eligible(self.runtime.now(), &|author| self.trust.trusts(author), &mut |document| {
            let Some(embedding) =
                embeddings.get(&document.id).filter(|embedding| embedding.text_hash == document.text_hash)
            else {
                is_partial = true;
                return;
            };
            let passage_hits = embedding.passages.iter().filter_map(|(passage, vector)| {
                SimilarityHit::new(document.id, passage.clone(), query.model.similarity(&query.vector, vector))
            });
            hits.extend(passage_hits.max_by_key(|hit| hit.similarity));
        });
        add_feedback(SimilarityHits::strongest(hits, is_partial), &query.model, &embeddings, searcher)
    }
}

/// Moves up the hits whose passages are close to those of the best results.
fn add_feedback(
    hits: SimilarityHits,
    model: &EmbeddingModel,
    embeddings: &Embeddings,
    searcher: &Searcher,
) -> SimilarityHits {
    if hits.is_empty() {
        return hits;
    }
    let vector_of = |hit: &SimilarityHit| {
        let passages = &embeddings.get(&hit.id)?.passages;
        passages.iter().find(|(passage, _)| passage.start == hit.passage.0).map(|(_, vector)| vector)
    };
    let best = searcher.best_of(&hits, FEEDBACK_RESULTS);
    let best: Vec<&Vector> = best.iter().filter_map(|id| vector_of(hits.get(id)?)).collect();
    hits.with_feedback(&|hit| {
        let similarities = best.iter().filter_map(|best| Some(model.similarity(best, vector_of(hit)?)));
        similarities.sum::<f32>() / best.len().max(1) as f32
    })
}

#[async_trait(?Send)]
impl SemanticSearch for SemanticSearcher {
    fn status(&self) -> Option<SemanticStatus> {
        self.store.status()
    }

    async fn search(&self, public: &SearchFilter, private: &SearchFilter) -> Option<LocalSimilarities> {
        // A member that only reads has nothing to compare the query with, and a server embeds it anyway.
        if self.index.private_segments().is_empty() && self.index.public_segments().is_empty() {
            return None;
        }
        self.wait_until_caught_up().await;
        let query = self.embed_query(&public.text).await?;
        Some(LocalSimilarities {
            public: self.closest_entries(&query, &self.index.search_public(public)),
            private: self.closest_entries(&query, &self.index.search_private(private)),
        })
    }
}
