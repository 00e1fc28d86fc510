//! all-MiniLM-L6-v2, run by rten.

use std::{path::Path, sync::Arc};

use anyhow::{Context, Result};
use rten::{ModelOptions, RunOptions, ThreadPool, Value, ValueView, op_registry};
use rten_text::{
    Tokenizer,
    normalizers::{self, BertOptions, Normalizer},
    pre_tokenizers::{self, PreTokenizer},
};

/// What the model was trained with.
const TOKENS: usize = 256;

pub struct Model {
    tokenizer: Tokenizer,
    network: Arc<Network>,
}

pub struct Network {
    graph: rten::Model,
    /// Of one thread each, so that a query never waits for an entry, and entries leave the other cores to the server.
    lanes: [Arc<ThreadPool>; 2],
}

impl Network {
    pub fn load(file: &Path) -> Result<Self> {
        // Naming the model's operators keeps the others out of the binary.
        let operators = op_registry!(
            Add, Cast, Concat, Div, Erf, Gather, MatMul, Mul, Pow, ReduceMean, Reshape, Shape, Slice, Softmax, Sqrt,
            Sub, Transpose, Unsqueeze
        );
        let graph = ModelOptions::with_ops(operators).prepack_weights(true).load_file(file);
        let graph = graph.with_context(|| format!("could not load {}", file.display()))?;
        Ok(Self { graph, lanes: [(); 2].map(|()| Arc::new(ThreadPool::with_num_threads(1))) })
    }

    /// The sum of the tokens' states, which points the same way as their mean.
    fn run(&self, tokens: &[i32], is_urgent: bool) -> Result<Vec<f32>> {
        let (ones, zeros) = (vec![1; tokens.len()], vec![0; tokens.len()]);
        let mut inputs = Vec::new();
        for (name, values) in [("input_ids", tokens), ("attention_mask", &ones), ("token_type_ids", &zeros)] {
            inputs.push((self.graph.node_id(name)?, ValueView::from_shape([1, values.len()], values)?.into()));
        }
        let options = RunOptions::default().with_thread_pool(Some(self.lanes[usize::from(is_urgent)].clone()));
        let [states]: [Value; 1] =
            self.graph.run_n(inputs, [self.graph.node_id("last_hidden_state")?], Some(options))?;
        let ([_, _, width], states) = states.into_shape_vec::<f32, 3>()?;
        Ok((0..width).map(|dimension| states.iter().skip(dimension).step_by(width).sum()).collect())
    }
}

impl Model {
    pub fn new(network: Network, tokenizer: &Path) -> Result<Self> {
        let tokenizer =
            Tokenizer::from_file(tokenizer).with_context(|| format!("could not load {}", tokenizer.display()))?;
        Ok(Self { tokenizer, network: Arc::new(network) })
    }

    /// Returns the heavy part of the work, to be done on another thread.
    pub fn prepare(&self, text: &str, is_urgent: bool) -> Result<impl FnOnce() -> Result<Vec<f32>> + Send + use<>> {
        let (tokens, network) = (self.tokens(text)?, self.network.clone());
        Ok(move || network.run(&tokens, is_urgent))
    }

    /// Step by step, because `Tokenizer::encode` also works out offsets, and panics on those of some last words.
    fn tokens(&self, text: &str) -> Result<Vec<i32>> {
        let (plain, _) =
            normalizers::Bert::new(BertOptions { lowercase: true, strip_accents: true }).normalize(text)?;
        let mut tokens = vec![self.tokenizer.get_token_id("[CLS]")?];
        for word in pre_tokenizers::Bert::new().pre_tokenize(&plain)? {
            if tokens.len() < TOKENS {
                tokens.extend(self.tokenizer.model().encode(word)?);
            }
        }
        tokens.truncate(TOKENS - 1);
        tokens.push(self.tokenizer.get_token_id("[SEP]")?);
        Ok(tokens.into_iter().map(u32::cast_signed).collect())
    }
}
