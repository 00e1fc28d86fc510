//! The embedder port, on all-MiniLM-L6-v2. The model is loaded when it is first asked, and never runs on the node's
//! thread.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result};
use async_trait::async_trait;
use nocturne_embedding::Model;
use nocturne_protocol::{
    Code,
    ports::{Embedder, EmbeddingPurpose, MODEL, MODEL_TOKENIZER, MODEL_WEIGHTS_NAMES},
};
use tokio::{sync::OnceCell, task::spawn_blocking};

use super::download;

pub enum Source {
    Folder(PathBuf),
    /// The cache folder, to which the model is downloaded if it is not there.
    Cache {
        shows_progress: bool,
    },
}

pub struct MiniLm {
    source: Source,
    is_default: bool,
    model: OnceCell<Arc<Model>>,
}

impl MiniLm {
    pub fn new(source: Source, is_default: bool) -> Self {
        Self { source, is_default, model: OnceCell::new() }
    }

    async fn load(&self) -> Result<Arc<Model>> {
        let folder = match &self.source {
            Source::Folder(folder) => folder.clone(),
            Source::Cache { shows_progress } => download::ensure_cached(*shows_progress).await?,
        };
        Ok(Arc::new(spawn_blocking(move || read_model(&folder)).await??))
    }

    /// Each piece of work gets a thread, so a query never waits for an entry.
    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Model) -> T + Send + 'static,
    ) -> nocturne_protocol::Result<T> {
        let outcome = async {
            let model = self.model.get_or_try_init(|| self.load()).await?.clone();
            anyhow::Ok(spawn_blocking(move || work(&model)).await?)
        };
        outcome.await.map_err(|error| Code::HandlerFailed.error(format!("{error:#}")))
    }
}

fn read_model(folder: &Path) -> Result<Model> {
    let tokenizer = MODEL_TOKENIZER.name;
    let weights = MODEL_WEIGHTS_NAMES.iter().find(|name| folder.join(name).is_file()).with_context(|| {
        format!(
            "{} has no model.onnx or model_quantized.onnx; it needs one, and {tokenizer}, of {MODEL}",
            folder.display()
        )
    })?;
    let read = |name: &str| fs::read(folder.join(name)).with_context(|| format!("could not read {name}"));
    let load = || Model::load(read(weights)?, &read(tokenizer)?);
    load().with_context(|| format!("could not load the model in {}", folder.display()))
}

#[async_trait(?Send)]
impl Embedder for MiniLm {
    async fn embed(&self, texts: &[String], _: EmbeddingPurpose) -> nocturne_protocol::Result<Vec<Vec<f32>>> {
        let mut vectors = Vec::new();
        // A stop waits for the work that is running, so that is only ever one text.
        for text in texts {
            let text = text.clone();
            vectors.push(self.run(move |model| model.embed(&text)).await?);
        }
        Ok(vectors)
    }

    async fn passage_ends(&self, title: &str, content: &str) -> nocturne_protocol::Result<Option<Vec<usize>>> {
        let (title, content) = (title.to_owned(), content.to_owned());
        self.run(move |model| Some(model.passage_ends(&title, &content))).await
    }

    fn knows_only_english(&self) -> bool {
        true
    }

    fn is_default(&self) -> bool {
        self.is_default
    }
}
