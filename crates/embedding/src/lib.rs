//! Turns a text into a vector of its meaning, with the model all-MiniLM-L6-v2. It does no I/O and starts no thread.
//!
//! Every platform gives the same vector, bit for bit: matrices are multiplied in integers, and floats are added in a
//! fixed order.

mod attention;
mod bert;
mod floats;
mod linear;
mod matrix;
mod onnx;
mod passages;
mod tokenizer;

use anyhow::{Context, Result, ensure};

use crate::{bert::Bert, onnx::OnnxFile, tokenizer::Tokenizer};

pub struct Model {
    tokenizer: Tokenizer,
    bert: Bert,
}

impl Model {
    /// Takes the bytes of the model's ONNX file, with weights in 8 bits or in floats, and of its `tokenizer.json`.
    pub fn load(onnx: Vec<u8>, tokenizer: &[u8]) -> Result<Self> {
        let bert = OnnxFile::parse(onnx).and_then(Bert::load).context("the ONNX file is not all-MiniLM-L6-v2")?;
        let tokenizer = Tokenizer::parse(tokenizer).context("tokenizer.json is not that of all-MiniLM-L6-v2")?;
        ensure!(tokenizer.largest_id() < bert.vocabulary_size(), "tokenizer.json is that of another model");
        Ok(Self { tokenizer, bert })
    }

    /// The ids of the tokens that the model reads of a text. What comes after the first 510 is left out.
    pub fn tokens(&self, text: &str) -> Vec<u32> {
        self.tokenizer.encode(text, bert::MAX_TOKENS)
    }

    /// Cuts the content into passages that the model reads well with the title before each. Returns the byte offset at
    /// which each ends.
    pub fn passage_ends(&self, title: &str, content: &str) -> Vec<usize> {
        passages::ends(content, &self.tokenizer.tokenize(content), self.tokenizer.tokenize(title).len())
    }

    /// Returns 384 numbers. Only their direction has a meaning, so vectors are compared by their cosine.
    pub fn embed(&self, text: &str) -> Vec<f32> {
        self.bert.embed(&self.tokens(text))
    }
}
