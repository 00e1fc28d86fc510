//! The BERT encoder. Each token has a _state_, which every layer refines, and a text's vector is the mean of the last
//! states. States are the rows of one slice.

use anyhow::{Result, ensure};
use fearless_simd::{Level, Simd, dispatch};

use crate::{
    attention::{WIDTH, attend},
    floats::{gelu, sum},
    linear::Linear,
    matrix::TILE_ROWS,
    onnx::{OnnxFile, Tensor},
};

pub const MAX_TOKENS: usize = 512;
const HIDDEN_WIDTH: usize = 4 * WIDTH;
/// Tokens go through the linear layers this many at a time, so that their numbers stay in the processor's cache.
const BATCH_ROWS: usize = 32;

pub struct Bert {
    words: Tensor,
    positions: Tensor,
    /// BERT can read a pair of texts. This is added to each token of the first, which here is the only one.
    first_text: Vec<f32>,
    norm: LayerNorm,
    layers: Vec<Layer>,
}

impl Bert {
    pub fn load(mut file: OnnxFile) -> Result<Self> {
        let mut layers = Vec::new();
        while layers.is_empty() || file.has(&format!("encoder.layer.{}.output.dense.bias", layers.len())) {
            layers.push(Layer::load(&mut file, &format!("encoder.layer.{}", layers.len()))?);
        }
        let positions = file.take_matrix("embeddings.position_embeddings.weight", WIDTH)?;
        ensure!(positions.rows >= MAX_TOKENS, "it reads only {} tokens", positions.rows);
        Ok(Self {
            words: file.take_matrix("embeddings.word_embeddings.weight", WIDTH)?,
            positions,
            first_text: file.take_matrix("embeddings.token_type_embeddings.weight", WIDTH)?.row(0),
            norm: LayerNorm::load(&mut file, "embeddings.LayerNorm")?,
            layers,
        })
    }

    pub fn vocabulary_size(&self) -> usize {
        self.words.rows
    }

    pub fn embed(&self, tokens: &[u32]) -> Vec<f32> {
        let mut states = vec![0.0; tokens.len().next_multiple_of(TILE_ROWS) * WIDTH];
        for (position, (token, state)) in tokens.iter().zip(states.chunks_exact_mut(WIDTH)).enumerate() {
            add(state, &self.words.row(*token as usize));
            add(state, &self.first_text);
            self.norm.add_and_normalize(state, &self.positions.row(position));
        }
        for layer in &self.layers {
            dispatch!(Level::new(), simd => layer.apply(simd, &mut states, tokens.len()));
        }
        let mut total = vec![0.0; WIDTH];
        states.chunks_exact(WIDTH).take(tokens.len()).for_each(|state| add(&mut total, state));
        total.iter().map(|sum| sum / tokens.len() as f32).collect()
    }
}

struct Layer {
    query: Linear,
    key: Linear,
    value: Linear,
    attention_output: Linear,
    attention_norm: LayerNorm,
    hidden: Linear,
    output: Linear,
    output_norm: LayerNorm,
}

impl Layer {
    fn load(file: &mut OnnxFile, name: &str) -> Result<Self> {
        Ok(Self {
            query: Linear::load(file, &format!("{name}.attention.self.query"), WIDTH, WIDTH)?,
            key: Linear::load(file, &format!("{name}.attention.self.key"), WIDTH, WIDTH)?,
            value: Linear::load(file, &format!("{name}.attention.self.value"), WIDTH, WIDTH)?,
            attention_output: Linear::load(file, &format!("{name}.attention.output.dense"), WIDTH, WIDTH)?,
            attention_norm: LayerNorm::load(file, &format!("{name}.attention.output.LayerNorm"))?,
            hidden: Linear::load(file, &format!("{name}.intermediate.dense"), WIDTH, HIDDEN_WIDTH)?,
            output: Linear::load(file, &format!("{name}.output.dense"), HIDDEN_WIDTH, WIDTH)?,
            output_norm: LayerNorm::load(file, &format!("{name}.output.LayerNorm"))?,
        })
    }

    #[inline(always)]
    fn apply<S: Simd>(&self, simd: S, states: &mut [f32], tokens: usize) {
        let queries = self.query.apply(simd, states);
        let keys = self.key.apply(simd, states);
        let values = self.value.apply(simd, states);
        let attended = attend(simd, &queries, &keys, &values, tokens);
        for (states, attended) in states.chunks_mut(BATCH_ROWS * WIDTH).zip(attended.chunks(BATCH_ROWS * WIDTH)) {
            self.attention_norm.add_and_normalize(states, &self.attention_output.apply(simd, attended));
            let mut hidden = self.hidden.apply(simd, states);
            for value in &mut hidden {
                *value = gelu(*value);
            }
            self.output_norm.add_and_normalize(states, &self.output.apply(simd, &hidden));
        }
    }
}

struct LayerNorm {
    weight: Vec<f32>,
    bias: Vec<f32>,
}

impl LayerNorm {
    fn load(file: &mut OnnxFile, name: &str) -> Result<Self> {
        let weight = file.take_vector(&format!("{name}.weight"), WIDTH)?;
        Ok(Self { weight, bias: file.take_vector(&format!("{name}.bias"), WIDTH)? })
    }

    #[inline(always)]
    fn add_and_normalize(&self, states: &mut [f32], changes: &[f32]) {
        add(states, changes);
        for state in states.chunks_exact_mut(WIDTH) {
            let mean = sum(state, |value| value) / WIDTH as f32;
            let variance = sum(state, |value| (value - mean) * (value - mean)) / WIDTH as f32;
            let factor = 1.0 / (variance + 1e-12).sqrt();
            for ((value, weight), bias) in state.iter_mut().zip(&self.weight).zip(&self.bias) {
                *value = (*value - mean) * factor * weight + bias;
            }
        }
    }
}

#[inline(always)]
fn add(totals: &mut [f32], values: &[f32]) {
    for (total, value) in totals.iter_mut().zip(values) {
        *total += value;
    }
}
