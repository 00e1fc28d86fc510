//! The port for a model that turns text into vectors. A node without one searches by keyword alone.

use async_trait::async_trait;
use serde::Serialize;

use crate::Result;

/// The model that hosts download, by its name at Hugging Face.
pub const MODEL: &str = "Xenova/all-MiniLM-L6-v2";
/// Where they keep it, within the user's cache folder, so that they share one copy.
pub const MODEL_FOLDER: &str = "nocturne-mesh/models";

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
#[cfg_attr(feature = "typescript", ts(rename = "Purpose"))]
// RENAME: EmbeddingPurpose
pub enum Purpose {
    /// Someone is waiting for it.
    Query,
    Entry,
}

#[async_trait(?Send)]
pub trait Embedder {
    /// One vector for each text, all of one length. The first call may take as long as loading the model does.
    async fn embed(&self, texts: &[String], purpose: Purpose) -> Result<Vec<Vec<f32>>>;

    /// To such a model all texts in other scripts look alike, so it is given none.
    fn knows_only_english(&self) -> bool;
}
