//! The operator key and the recovery key.

use std::{
    env, fs,
    io::Write,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use clap::Subcommand;
use nocturne_core::api::{
    AttestOptions, ExportKeyArguments, ForgetRecoveryKeyArguments, NewKey, NoArguments, PublishKeyArguments,
    RecoverOptions, ResolveOptions,
};
use nocturne_protocol::Error;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use unicode_normalization::UnicodeNormalization;

use super::running_server::{Confirmation, RunningServer, indented_json};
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
        confirmation: Confirmation,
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
    /// Write the keys and the membership to a new file, under a passphrase that is asked for, piped in or in
    /// NOCTURNE_PASSPHRASE
    Export { file: PathBuf },
    /// Restore the file from `key export` into an unused home, before the server first starts
    Import { file: PathBuf },
}

impl Command {
    pub async fn run(self, server: &RunningServer) -> Result<()> {
        let summary = |key: NewKey| key.effect.summary;
        match self {
            Self::Rotate => server.show("rotateKey", &NoArguments {}, summary).await?,
            Self::Recover { file, since, lost_device, readmit, confirmation } => {
                let recovery_key = file.or_else(|| server.home.recovery_key()).as_deref().map(read).transpose()?;
                let options = |dry_run| RecoverOptions {
                    recovery_key: recovery_key.clone(),
                    since: since.clone(),
                    lost_device: lost_device.clone(),
                    readmit: Some(readmit.clone()),
                    dry_run,
                };
                server.confirm_and_show("recoverKey", confirmation, options, summary).await?;
            }
            Self::MoveRecovery { file } => {
                let key: String = server.call("recoveryKey", &NoArguments {}).await?;
                create(&file, &key)?;
                // The server forgets the key only for a copy that has been read back from the file.
                let _: Value =
                    server.call("forgetRecoveryKey", &ForgetRecoveryKeyArguments { copy: read(&file)? }).await?;
                server.print(&json!({ "file": file }), "Moved. Keep the file off this machine.");
            }
            Self::Resolve { id, quorum, allow_private } => {
                let options = ResolveOptions { id, quorum, allow_private: Some(allow_private) };
                server.show("resolveKey", &options, indented_json).await?;
            }
            Self::Attest { id, confidence, ttl } => {
                show_signed_record(server, "attestKey", &AttestOptions { id, confidence, ttl }).await?;
            }
            Self::Publish { endpoints } => {
                show_signed_record(server, "publishKey", &PublishKeyArguments { endpoints }).await?;
            }
            Self::Export { file } => {
                let passphrase = read_passphrase(&["Passphrase: ", "Once more: "])?;
                let backup: String = server.call("exportKey", &ExportKeyArguments { passphrase }).await?;
                create(&file, &backup)?;
                server.print(&json!({ "file": file }), "Written. `key import` restores it.");
            }
            Self::Import { file } => {
                let status = serve::restore(&server.home, read(&file)?, read_passphrase(&["Passphrase: "])?).await?;
                server.print(&json!(status), "Restored. Start the server with the same --home.");
            }
        }
        Ok(())
    }
}

/// The fields of the server's status that say whether something waits to be sent.
#[derive(Deserialize)]
struct DeliveryStatus {
    outbox: usize,
    problem: Option<Error>,
}

/// Makes a request whose reply is the signed record alone, and then finds out whether another server has that.
async fn show_signed_record(server: &RunningServer, name: &str, arguments: &impl Serialize) -> Result<()> {
    server.show(name, arguments, indented_json).await?;
    let status: DeliveryStatus = server.call("status", &NoArguments {}).await?;
    if let Some(problem) = status.problem
        && status.outbox > 0
    {
        terminal::print_to_stderr(&format!("It is queued until another server is in reach: {problem}"));
    }
    Ok(())
}

fn read_passphrase(prompts: &[&str]) -> Result<String> {
    let passphrase = match env::var("NOCTURNE_PASSPHRASE") {
        Ok(passphrase) if !passphrase.is_empty() => passphrase,
        _ => terminal::read_passphrase(prompts)?,
    };
    // Keyboards differ in how they spell an accented letter, so it is composed.
    Ok(passphrase.nfc().collect())
}

fn read(path: &Path) -> Result<String> {
    let path = &expand(path.to_owned())?;
    fs::read(path).map(|bytes| decode_text(&bytes)).with_context(|| format!("could not read {}", path.display()))
}

fn create(path: &Path, contents: &str) -> Result<()> {
    let path = &expand(path.to_owned())?;
    let write = || {
        let mut file = platform::private_file().write(true).create_new(true).open(path)?;
        file.write_all(contents.as_bytes())?;
        file.sync_all()
    };
    write().with_context(|| format!("could not create {}", path.display()))
}
