//! The embedding model for JavaScript. It is a module apart from the core's, so that it can run on another thread, and
//! is loaded only where a model is used.

use wasm_bindgen::prelude::*;

#[wasm_bindgen]
pub struct Model(nocturne_embedding::Model);

#[wasm_bindgen]
impl Model {
    /// Takes the bytes of the ONNX file and of `tokenizer.json`.
    #[wasm_bindgen(constructor)]
    pub fn new(onnx: Vec<u8>, tokenizer: Vec<u8>) -> Result<Self, JsError> {
        nocturne_embedding::Model::load(onnx, &tokenizer).map(Self).map_err(|error| JsError::new(&format!("{error:#}")))
    }

    pub fn tokens(&self, text: &str) -> Vec<u32> {
        self.0.tokens(text)
    }

    /// The offset at which each passage ends, in bytes of UTF-8.
    #[wasm_bindgen(js_name = passageEnds)]
    pub fn passage_ends(&self, title: &str, content: &str) -> Vec<usize> {
        self.0.passage_ends(title, content)
    }

    pub fn embed(&self, text: &str) -> Vec<f32> {
        self.0.embed(text)
    }
}
