//! Makes a subcommand's request, and prints the reply: as JSON with `--json`, and else in words.

use anyhow::Result;
use clap::Args;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use crate::{control, home::Home, terminal};

/// The options of a command that can remove members.
#[derive(Args)]
pub struct Confirmation {
    /// Show what would be lost, and sign nothing
    #[arg(long)]
    dry_run: bool,
    /// Do not ask before signing
    #[arg(long, short)]
    yes: bool,
}

pub struct RunningServer {
    pub home: Home,
    pub prints_json: bool,
}

impl RunningServer {
    pub async fn call<Reply: DeserializeOwned>(&self, name: &str, arguments: &impl Serialize) -> Result<Reply> {
        Ok(serde_json::from_value(control::call(&self.home, name, arguments).await?)?)
    }

    pub fn print(&self, json: &Value, words: &str) {
        if self.prints_json { terminal::print(&json.to_string()) } else { terminal::print(words) }
    }

    /// Makes a request, and prints its reply.
    pub async fn show<Reply: DeserializeOwned>(
        &self,
        name: &str,
        arguments: &impl Serialize,
        describe: impl Fn(Reply) -> String,
    ) -> Result<()> {
        let json = control::call(&self.home, name, arguments).await?;
        self.print(&json, &describe(Reply::deserialize(&json)?));
        Ok(())
    }

    /// Shows what a request would remove, and makes it once that is confirmed. `arguments` is given the value of
    /// `dry_run`.
    pub async fn confirm_and_show<Arguments: Serialize, Reply: DeserializeOwned>(
        &self,
        name: &str,
        confirmation: Confirmation,
        arguments: impl Fn(Option<bool>) -> Arguments,
        describe: impl Fn(Reply) -> String,
    ) -> Result<()> {
        if confirmation.dry_run {
            return self.show(name, &arguments(Some(true)), describe).await;
        }
        if !confirmation.yes {
            terminal::print_to_stderr(&describe(self.call(name, &arguments(Some(true))).await?));
            terminal::confirm()?;
        }
        self.show(name, &arguments(None), describe).await
    }
}

/// Describes a reply that has no wording of its own.
pub fn indented_json(reply: Value) -> String {
    format!("{reply:#}")
}
