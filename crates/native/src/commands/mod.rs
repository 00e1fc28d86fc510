//! The subcommands, which make requests of the server that runs on the home.

mod examples;
mod federation;
mod keys;
mod trust;

use std::io::{self, Write};

use anyhow::Result;
use clap::{Args, CommandFactory, Subcommand};
use clap_complete::Shell;
use serde_json::{Value, json};

pub use self::examples::with_examples;
use crate::{Cli, control, home::Home, terminal};

#[derive(Subcommand)]
pub enum Command {
    /// Have the running server mint an invitation, which works once
    Invite {
        /// Invite another device of the server's own operator, and not a person
        #[arg(long)]
        device: bool,
        /// How long it can be used, as in 90s, 10m, 12h or 7d [default: 7d]
        #[arg(long, value_name = "TIME")]
        ttl: Option<String>,
        /// The address to put in it: one of this server's, or another server's
        #[arg(long, value_name = "ADDR")]
        via: Option<String>,
    },
    /// Have the running server make a ticket with which another server joins, with nobody online
    Provision {
        /// The new server's name [default: server]
        #[arg(long)]
        name: Option<String>,
    },
    #[command(flatten)]
    Trust(trust::Command),
    /// Rotate or recover the server's operator key, or check another's
    #[command(subcommand)]
    Key(keys::Command),
    /// Trust nodes outside the mesh, and exchange public lessons with them
    #[command(subcommand)]
    Federation(federation::Command),
    /// Print the script that completes commands in a shell
    Completions { shell: Shell },
}

/// For what can put members out.
#[derive(Args)]
pub struct Caution {
    /// Show what would be lost, and sign nothing
    #[arg(long)]
    dry_run: bool,
    /// Do not ask before signing
    #[arg(long, short)]
    yes: bool,
}

pub struct Server {
    pub home: Home,
    pub json: bool,
}

impl Command {
    pub async fn run(self, server: &Server) -> Result<()> {
        match self {
            Self::Invite { device, ttl, via } => {
                let describe = |invite: &Value| {
                    format!(
                        "This invitation works once, while the server runs. Open it in a browser:\n\n  {}\n\n\
                         or give it to `nocturne-mesh join`, in quotes.",
                        text(&invite["link"])
                    )
                };
                server.show("invite", json!({ "device": device, "ttl": ttl, "via": via }), describe).await
            }
            Self::Provision { name } => {
                let describe = |it: &Value| {
                    format!(
                        "This has the new server's key, so keep it secret:\n\n  nocturned --join {}",
                        text(&it["ticket"])
                    )
                };
                server.show("provision", json!({ "label": name }), describe).await
            }
            Self::Trust(command) => command.run(server).await,
            Self::Key(command) => command.run(server).await,
            Self::Federation(command) => command.run(server).await,
            Self::Completions { shell } => {
                // Written straight to a closed pipe, it would panic.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "nocturned", &mut script);
                Ok(io::stdout().write_all(&script)?)
            }
        }
    }
}

impl Server {
    async fn call(&self, operation: &str, arguments: Value) -> Result<Value> {
        control::call(&self.home, operation, arguments).await
    }

    fn print(&self, value: &Value, describe: impl Fn(&Value) -> String) {
        terminal::print(&if self.json { value.to_string() } else { describe(value) });
    }

    async fn show(&self, operation: &str, arguments: Value, describe: impl Fn(&Value) -> String) -> Result<()> {
        self.call(operation, arguments).await.map(|value| self.print(&value, describe))
    }

    /// Shows what would be lost, and then signs.
    async fn sign(&self, operation: &str, arguments: Value, caution: Caution) -> Result<()> {
        let mut trial = arguments.clone();
        trial["dryRun"] = true.into();
        if caution.dry_run {
            return self.show(operation, trial, summary).await;
        }
        if !caution.yes {
            terminal::print_to_stderr(&summary(&self.call(operation, trial).await?));
            terminal::confirm()?;
        }
        self.show(operation, arguments, summary).await
    }
}

fn summary(outcome: &Value) -> String {
    text(&outcome.get("effect").unwrap_or(outcome)["summary"]).into()
}

fn pretty(value: &Value) -> String {
    format!("{value:#}")
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_command_line_is_consistent() {
        with_examples(Cli::command()).debug_assert();
    }
}
