//! Semantic search. A worker embeds each indexed entry with the node's model, and a search compares a query's embedding
//! with all of those. Embeddings stay on this node: no record or message carries one.

mod model;
mod model_loans;
mod searcher;
mod store;
mod vector;
mod worker;

pub use model_loans::{EmbedRequest, register_model_loans};
pub use searcher::SemanticSearcher;
pub use store::EmbeddingStore;
pub use worker::EmbeddingWorker;
