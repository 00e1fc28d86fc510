//! The operator key and the recovery key.

use std::{
    env, fs,
    io::Write,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use clap::Subcommand;
use serde_json::{Value, json};
use unicode_normalization::UnicodeNormalization;

use super::{Caution, Server, pretty, summary, text};
use crate::{
    home::{expand, platform},
    serve,
    terminal::{self, decode_text},
};

#[derive(Subcommand)]
pub enum Command {
    /// Replace the operator key; the id, entries, devices and endorsements stay
    Rotate,
    /// Replace a key that is lost or stolen, and void what a thief has signed with it
    Recover {
        /// The recovery key, unless it is still in the home
        file: Option<PathBuf>,
        /// When the key was lost, in UTC, or `now`; what other devices signed before then stays valid
        #[arg(long, value_name = "TIME")]
        since: Option<String>,
        /// Revoke this device in the same step; its entries stay
        #[arg(long, value_name = "ID")]
        lost_device: Option<String>,
        /// Undo your revocation of this member or device, as when a thief signed it
        #[arg(long, value_name = "ID")]
        readmit: Vec<String>,
        #[command(flatten)]
        caution: Caution,
    },
    /// Move the recovery key out of the home, into a new file to keep offline
    MoveRecovery { file: PathBuf },
    /// Find an operator's present key, and who confirms it
    Resolve {
        id: String,
        /// Fail unless so many sources agree
        #[arg(long, value_name = "N")]
        quorum: Option<u32>,
        /// Fetch its endpoints even from this machine or a private network
        #[arg(long)]
        allow_private: bool,
    },
    /// Say that you have checked an operator's present key
    Attest {
        id: String,
        /// From 0 to 1; 0 withdraws it [default: 1]
        #[arg(long)]
        confidence: Option<f64>,
        /// How long it lasts [default: 90d]
        #[arg(long, value_name = "TIME")]
        ttl: Option<String>,
    },
    /// Name the URLs at which the key can be confirmed; with any, the server shows it at /.well-known/nobulex/
    Publish {
        #[arg(value_name = "URL")]
        endpoints: Vec<String>,
    },
    /// Write the keys and the membership to a new file, under a passphrase that is asked for, piped in or in NOCTURNE_PASSPHRASE
    Export { file: PathBuf },
    /// Restore the file from `key export` into an unused home, before the server first starts
    Import { file: PathBuf },
}

impl Command {
    pub async fn run(self, server: &Server) -> Result<()> {
        match self {
            Self::Rotate => server.show("rotateKey", json!({}), summary).await,
            Self::Recover { file, since, lost_device, readmit, caution } => {
                let key = file.or_else(|| server.home.recovery_key()).as_deref().map(read).transpose()?;
                let options =
                    json!({ "recoveryKey": key, "since": since, "lostDevice": lost_device, "readmit": readmit });
                server.sign("recoverKey", options, caution).await
            }
            Self::MoveRecovery { file } => {
                create(&file, text(&server.call("recoveryKey", json!({})).await?))?;
                server.call("forgetRecoveryKey", json!({ "copy": read(&file)? })).await?;
                server.print(&json!({ "file": file }), |_| "Moved. Keep the file off this machine.".into());
                Ok(())
            }
            Self::Resolve { id, quorum, allow_private } => {
                server
                    .show("resolveKey", json!({ "id": id, "quorum": quorum, "allowPrivate": allow_private }), pretty)
                    .await
            }
            Self::Attest { id, confidence, ttl } => {
                announce(server, "attestKey", json!({ "id": id, "confidence": confidence, "ttl": ttl })).await
            }
            Self::Export { file } => {
                let passphrase = passphrase(&["Passphrase: ", "Once more: "])?;
                create(&file, text(&server.call("exportKey", json!({ "passphrase": passphrase })).await?))?;
                server.print(&json!({ "file": file }), |_| "Written. `key import` restores it.".into());
                Ok(())
            }
            Self::Import { file } => {
                let status = json!(serve::restore(&server.home, read(&file)?, passphrase(&["Passphrase: "])?).await?);
                server.print(&status, |_| "Restored. Start the server with the same --home.".into());
                Ok(())
            }
            Self::Publish { endpoints } => announce(server, "publishKey", json!({ "endpoints": endpoints })).await,
        }
    }
}

/// Makes a request whose result is the signed record alone, which does not say whether another server has it.
async fn announce(server: &Server, operation: &str, arguments: Value) -> Result<()> {
    server.show(operation, arguments, pretty).await?;
    let status = server.call("status", json!({})).await?;
    if status["outbox"] != 0 && status["problem"].is_object() {
        terminal::print_to_stderr(&format!(
            "It is queued until another server is in reach: {}",
            text(&status["problem"]["message"])
        ));
    }
    Ok(())
}

/// Keyboards differ in how they spell an accented letter, so it is composed.
fn passphrase(prompts: &[&str]) -> Result<String> {
    let given = env::var("NOCTURNE_PASSPHRASE").ok().filter(|it| !it.is_empty());
    Ok(given.map_or_else(|| terminal::read_passphrase(prompts), Ok)?.nfc().collect())
}

fn read(path: &Path) -> Result<String> {
    let path = &expand(path.to_owned())?;
    fs::read(path).map(|bytes| decode_text(&bytes)).with_context(|| format!("could not read {}", path.display()))
}

fn create(path: &Path, contents: &str) -> Result<()> {
    let path = &expand(path.to_owned())?;
    let write = || {
        let mut file = platform::private_file().write(true).create_new(true).open(path)?;
        file.write_all(contents.as_bytes()).and_then(|()| file.sync_all())
    };
    write().with_context(|| format!("could not create {}", path.display()))
}
