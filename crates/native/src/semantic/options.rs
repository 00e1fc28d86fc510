//! Gives the node the model that the command line chooses.

use std::{path::PathBuf, rc::Rc, time::Duration};

use anyhow::Result;
use nocturne_core::Node;

use super::{
    cache, download,
    model::{MiniLm, Source},
};
use crate::home::expand;

const FIRST_RETRY_DELAY: Duration = Duration::from_secs(30);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(6 * 3600);

#[derive(Clone, clap::Args)]
#[group(id = "meaning")]
pub struct Options {
    /// Search by keyword only, and download no model
    #[arg(long, conflicts_with_all = ["semantic", "model_dir"])]
    no_semantic: bool,
    /// Search by meaning, as by default, and report a fault if the model cannot be had
    #[arg(long)]
    semantic: bool,
    /// The same, with the model from a folder that has its ONNX file and tokenizer.json
    #[arg(long, value_name = "DIR")]
    model_dir: Option<PathBuf>,
}

impl Options {
    /// By default the node gets the model only once that has been downloaded, so a server with no network reports no
    /// fault.
    pub async fn give_model(self, node: &Node, shows_progress: bool) -> Result<()> {
        let (source, is_default) = match self.model_dir {
            Some(folder) => (Source::Folder(expand(folder)?), false),
            None if self.semantic => (Source::Cache { shows_progress }, false),
            None if self.no_semantic => return Ok(()),
            None => (Source::Folder(wait_for_download(shows_progress).await), true),
        };
        node.server().use_model(Rc::new(MiniLm::new(source, is_default)));
        Ok(())
    }
}

/// Tries until it succeeds, and logs only the first failure.
async fn wait_for_download(shows_progress: bool) -> PathBuf {
    match download::ensure_cached(shows_progress).await {
        Ok(folder) => return folder,
        Err(error) => tracing::info!("searching by keyword only, until the model can be had: {error:#}"),
    }
    let mut delay = FIRST_RETRY_DELAY;
    loop {
        tokio::time::sleep(delay).await;
        delay = MAX_RETRY_DELAY.min(2 * delay);
        if let Ok(folder) = cache::folder()
            && download::fetch(&folder, false).await.is_ok()
        {
            return folder;
        }
    }
}
