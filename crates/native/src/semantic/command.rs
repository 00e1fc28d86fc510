//! `nocturned model`, which needs no running server.

use anyhow::Result;
use clap::Subcommand;
use nocturne_protocol::ports::{MODEL, MODEL_REVISION};
use serde_json::json;

use super::{cache, download};
use crate::terminal;

#[derive(Subcommand)]
pub enum Command {
    /// Download the model to the cache folder, unless it is there
    Get,
    /// Say whether the model is in the cache folder
    Status,
}

impl Command {
    pub async fn run(self, prints_json: bool) -> Result<()> {
        let folder = cache::folder()?;
        if matches!(self, Self::Get) && !cache::is_complete(&folder) {
            terminal::print_to_stderr(&download::announcement(&folder));
            download::fetch(&folder, !prints_json).await?;
        }
        let downloaded = cache::is_complete(&folder);
        let folder = folder.display().to_string();
        terminal::print(&if prints_json {
            let status = json!({
                "model": MODEL,
                "revision": MODEL_REVISION,
                "bytes": cache::TOTAL_BYTES,
                "folder": folder,
                "downloaded": downloaded,
            });
            status.to_string()
        } else if downloaded {
            format!("{MODEL} is in {folder}")
        } else {
            format!("{MODEL} is not in {folder}. To download it: nocturned model get")
        });
        Ok(())
    }
}
