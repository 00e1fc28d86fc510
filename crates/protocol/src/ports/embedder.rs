//! The port for a model that turns text into vectors, and the model that hosts download. A node without a model
//! searches by keyword alone.

use async_trait::async_trait;
use serde::Serialize;

use crate::Result;

/// The Hugging Face name of the model that hosts download. Its files are pinned, so that all nodes rank alike.
pub const MODEL: &str = "Xenova/all-MiniLM-L6-v2";
pub const MODEL_REVISION: &str = "751bff37182d3f1213fa05d7196b954e230abad9";
pub const MODEL_TOKENIZER: ModelFile = ModelFile {
    name: "tokenizer.json",
    size: 711_661,
    sha256: "da0e79933b9ed51798a3ae27893d3c5fa4a201126cef75586296df9b4d2c62a0",
};
pub const MODEL_WEIGHTS: ModelFile = ModelFile {
    name: "onnx/model_quantized.onnx",
    size: 22_972_370,
    sha256: "afdb6f1a0e45b715d0bb9b11772f032c399babd23bfc31fed1c170afc848bdb1",
};
/// The names that the weights may have in a folder of the user's own. The first that is there is read.
pub const MODEL_WEIGHTS_NAMES: [&str; 4] =
    [MODEL_WEIGHTS.name, "model_quantized.onnx", "onnx/model.onnx", "model.onnx"];
/// The folder within the user's cache where hosts keep the model, so that they share one copy.
pub const MODEL_FOLDER: &str = "nocturne-mesh/models";

#[derive(Serialize)]
pub struct ModelFile {
    pub name: &'static str,
    pub size: usize,
    pub sha256: &'static str,
}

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

    /// Cuts the content into passages that the model reads whole with the title before each, and returns the byte
    /// offset at which each ends. A model that cannot count its tokens returns `None`, and the node cuts by size.
    async fn passage_ends(&self, _title: &str, _content: &str) -> Result<Option<Vec<usize>>> {
        Ok(None)
    }

    /// Whether the model knows only English. It is then given no text in other scripts, which would all look alike to
    /// it.
    fn knows_only_english(&self) -> bool;

    /// Whether the user did not ask for this model. It then never replaces the vectors of one that they chose.
    fn is_default(&self) -> bool {
        false
    }
}
