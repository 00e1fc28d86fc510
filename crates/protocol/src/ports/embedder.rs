//! The port for a model that turns text into vectors. A node without one searches by keyword alone.

use async_trait::async_trait;
use serde::Serialize;

use crate::Result;

/// The Hugging Face name of the model that hosts download.
pub const MODEL: &str = "Xenova/all-MiniLM-L6-v2";
/// The folder within the user's cache where hosts keep the model, so that they share one copy.
pub const MODEL_FOLDER: &str = "nocturne-mesh/models";

/// What a text is embedded for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
#[cfg_attr(feature = "typescript", ts(rename = "Purpose"))]
pub enum EmbeddingPurpose {
    /// A search. Someone is waiting for the result.
    Query,
    /// Indexing, in the background.
    Entry,
}

#[async_trait(?Send)]
pub trait Embedder {
    /// Returns one vector for each text, all of one length. The first call may have to load the model.
    async fn embed(&self, texts: &[String], purpose: EmbeddingPurpose) -> Result<Vec<Vec<f32>>>;

    /// Whether the model knows only English. It is then given no text in other scripts, which would all look alike to
    /// it.
    fn knows_only_english(&self) -> bool;
}
