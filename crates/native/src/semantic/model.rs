//! all-MiniLM-L6-v2, run by rten.

use std::{path::Path, sync::Arc};

use anyhow::{Context, Result};
use rten::{ModelOptions, RunOptions, ThreadPool, Value, ValueView, op_registry};
use rten_text::{
    Tokenizer,
    normalizers::{self, BertOptions, Normalizer},
    pre_tokenizers::{self, PreTokenizer},
};

/// The length of the texts that the model was trained with.
const MAX_TOKENS: usize = 256;

pub struct Model {
    tokenizer: Tokenizer,
    graph: Arc<Graph>,
}

/// The part of the model that can be shared between threads.
pub struct Graph {
    onnx: rten::Model,
    /// Each pool has one thread, so a query never waits for an entry, and entries leave the other cores to the server.
    query_pool: Arc<ThreadPool>,
    entry_pool: Arc<ThreadPool>,
}

impl Graph {
    pub fn load(file: &Path) -> Result<Self> {
        // Naming the model's operators keeps the others out of the binary.
        let operators = op_registry!(
            Add, Cast, Concat, Div, Erf, Gather, MatMul, Mul, Pow, ReduceMean, Reshape, Shape, Slice, Softmax, Sqrt,
            Sub, Transpose, Unsqueeze
        );
        let onnx = ModelOptions::with_ops(operators).prepack_weights(true).load_file(file);
        let onnx = onnx.with_context(|| format!("could not load {}", file.display()))?;
        let pool = || Arc::new(ThreadPool::with_num_threads(1));
        Ok(Self { onnx, query_pool: pool(), entry_pool: pool() })
    }

    /// Returns the sum of the tokens' states, which points the same way as their mean.
    fn run(&self, tokens: &[i32], is_query: bool) -> Result<Vec<f32>> {
        let ones = vec![1; tokens.len()];
        let zeros = vec![0; tokens.len()];
        let mut inputs = Vec::new();
        for (name, values) in [("input_ids", tokens), ("attention_mask", &ones), ("token_type_ids", &zeros)] {
            inputs.push((self.onnx.node_id(name)?, ValueView::from_shape([1, values.len()], values)?.into()));
        }
        let pool = if is_query { &self.query_pool } else { &self.entry_pool };
        let options = RunOptions::default().with_thread_pool(Some(pool.clone()));
        let [states]: [Value; 1] = self.onnx.run_n(inputs, [self.onnx.node_id("last_hidden_state")?], Some(options))?;
        let ([_, _, width], states) = states.into_shape_vec::<f32, 3>()?;
        Ok((0..width).map(|dimension| states.iter().skip(dimension).step_by(width).sum()).collect())
    }
}

impl Model {
    pub fn new(graph: Graph, tokenizer: &Path) -> Result<Self> {
        let tokenizer =
            Tokenizer::from_file(tokenizer).with_context(|| format!("could not load {}", tokenizer.display()))?;
        Ok(Self { tokenizer, graph: Arc::new(graph) })
    }

    /// Returns the heavy part of the work, to be done on another thread.
    pub fn prepare(&self, text: &str, is_query: bool) -> Result<impl FnOnce() -> Result<Vec<f32>> + Send + use<>> {
        let tokens = self.tokens(text)?;
        let graph = self.graph.clone();
        Ok(move || graph.run(&tokens, is_query))
    }

    /// Tokenises step by step, because `Tokenizer::encode` also works out offsets, and panics on those of some last
    /// words.
    fn tokens(&self, text: &str) -> Result<Vec<i32>> {
        let (plain, _) =
            normalizers::Bert::new(BertOptions { lowercase: true, strip_accents: true }).normalize(text)?;
        let mut tokens = vec![self.tokenizer.get_token_id("[CLS]")?];
        for word in pre_tokenizers::Bert::new().pre_tokenize(&plain)? {
            if tokens.len() < MAX_TOKENS {
                tokens.extend(self.tokenizer.model().encode(word)?);
            }
        }
        tokens.truncate(MAX_TOKENS - 1);
        tokens.push(self.tokenizer.get_token_id("[SEP]")?);
        Ok(tokens.into_iter().map(u32::cast_signed).collect())
    }
}
