//! The embedder port, on a model that is fetched and loaded when it is first asked, while the server already serves.

mod download;
mod model;

use std::{env, ffi::OsString, path::PathBuf, thread};

use anyhow::{Context, Result};
use async_trait::async_trait;
use model::{Graph, Model};
use nocturne_protocol::{
    Code,
    ports::{Embedder, EmbeddingPurpose, MODEL, MODEL_FOLDER},
};
use tokio::sync::{OnceCell, oneshot};

use crate::home::{expand, platform};

const MODEL_FILES: [&str; 2] = ["onnx/model.onnx", "model.onnx"];
const TOKENIZER_FILE: &str = "tokenizer.json";

#[derive(clap::Args)]
#[group(id = "model")]
pub struct Options {
    /// Search by meaning too, with all-MiniLM-L6-v2 (90 MB, downloaded once from Hugging Face)
    #[arg(long)]
    semantic: bool,
    /// The same, with the model from a folder that has its model.onnx and tokenizer.json
    #[arg(long, value_name = "DIR")]
    model_dir: Option<PathBuf>,
}

impl Options {
    pub fn embedder(&self, shows_progress: bool) -> Result<Option<MiniLm>> {
        let source = match &self.model_dir {
            Some(folder) => Source::Folder(expand(folder.clone())?),
            None if self.semantic => Source::Hub { shows_progress },
            None => return Ok(None),
        };
        Ok(Some(MiniLm { source, model: OnceCell::new() }))
    }
}

#[derive(Clone)]
enum Source {
    Folder(PathBuf),
    Hub { shows_progress: bool },
}

impl Source {
    /// Returns the graph and the tokenizer's path. A loaded tokenizer could not move between threads.
    fn load(self) -> Result<(Graph, PathBuf)> {
        let folder = match self {
            Self::Folder(folder) => folder,
            Self::Hub { shows_progress } => {
                let cache = cache_folder(env::var_os("XDG_CACHE_HOME"));
                let cache = cache.context("there is no home folder to keep the model in; give --model-dir")?;
                download::fetch(&cache.join(MODEL_FOLDER), shows_progress)?
            }
        };
        let file = MODEL_FILES.iter().map(|name| folder.join(name)).find(|file| file.is_file()).with_context(|| {
            format!("{} has no model.onnx; it needs that and {TOKENIZER_FILE} of {MODEL}", folder.display())
        })?;
        Ok((Graph::load(&file)?, folder.join(TOKENIZER_FILE)))
    }
}

/// An empty variable counts as unset, as the XDG specification has it.
fn cache_folder(stated: Option<OsString>) -> Option<PathBuf> {
    stated.filter(|folder| !folder.is_empty()).map(PathBuf::from).or_else(platform::usual_cache_folder)
}

pub struct MiniLm {
    source: Source,
    model: OnceCell<Model>,
}

impl MiniLm {
    async fn load(&self) -> Result<Model> {
        // It gets a thread of its own, because a stop would have to wait for one of tokio's.
        let source = self.source.clone();
        let (sender, receiver) = oneshot::channel();
        thread::spawn(move || drop(sender.send(source.load())));
        let (graph, tokenizer) = receiver.await??;
        Model::new(graph, &tokenizer)
    }

    async fn run(&self, texts: &[String], purpose: EmbeddingPurpose) -> Result<Vec<Vec<f32>>> {
        let model = self.model.get_or_try_init(|| self.load()).await?;
        let mut vectors = Vec::new();
        for text in texts {
            let inference = model.prepare(text, purpose == EmbeddingPurpose::Query)?;
            vectors.push(tokio::task::spawn_blocking(inference).await??);
        }
        Ok(vectors)
    }
}

#[async_trait(?Send)]
impl Embedder for MiniLm {
    async fn embed(&self, texts: &[String], purpose: EmbeddingPurpose) -> nocturne_protocol::Result<Vec<Vec<f32>>> {
        self.run(texts, purpose).await.map_err(|error| Code::HandlerFailed.error(format!("{error:#}")))
    }

    fn knows_only_english(&self) -> bool {
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_empty_cache_variable_is_as_none() {
        assert_eq!(cache_folder(Some(OsString::new())), cache_folder(None));
    }
}
