//! `nocturned`: the server that a mesh's members connect to, and that holds their entries.

mod control;
mod home;
mod http;
mod listen;
mod mdns;
mod runtime;
mod serve;
mod sqlite;
mod tcp;
mod tls;
mod websocket;

use std::{env, io, path::PathBuf, process::ExitCode};

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};
use serde_json::json;
use tokio::task::LocalSet;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, prelude::*};

use crate::home::Home;

/// The Nocturne Mesh server. On an empty home it founds a mesh.
#[derive(Parser)]
#[command(version, after_help = "Set NOCTURNE_LOG to error, warn, info or debug. Logs go to stderr.")]
struct Cli {
    /// Where keys and entries are kept [default: ~/.nocturned]
    #[arg(long, global = true, value_name = "DIR")]
    home: Option<PathBuf>,
    /// Print JSON on stdout, and log in JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    serve: serve::Options,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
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
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    start_logging(cli.json);
    let runtime = tokio::runtime::Runtime::new().context("could not start");
    match runtime.and_then(|runtime| LocalSet::new().block_on(&runtime, run(cli))) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let code = error.downcast_ref::<nocturne_core::Error>().map(|error| json!(error.code));
            let code = code.as_ref().and_then(|code| Some(format!(" [{}]", code.as_str()?))).unwrap_or_default();
            // The message may be a peer's.
            eprintln!("nocturned: {}{code}", format!("{error:#}").replace(char::is_control, " "));
            ExitCode::FAILURE
        }
    }
}

async fn run(cli: Cli) -> Result<()> {
    let home = Home::at(cli.home)?;
    match cli.command {
        None => serve::serve(&home, cli.serve, cli.json).await,
        Some(Command::Provision { name }) => {
            let provisioned = control::call(&home, "provision", json!({ "label": name })).await?;
            if cli.json {
                println!("{provisioned}");
            } else {
                let ticket = provisioned["ticket"].as_str().context("the server sent no ticket")?;
                println!("This has the new server's key, so keep it secret:\n\n  nocturned --join {ticket}");
            }
            Ok(())
        }
        Some(Command::Invite { device, ttl, via }) => {
            let invite = control::call(&home, "invite", json!({ "device": device, "ttl": ttl, "via": via })).await?;
            if cli.json {
                println!("{invite}");
            } else {
                let link = invite["link"].as_str().context("the server sent no link")?;
                println!(
                    "This invitation works once, while the server runs. Open it in a browser:\n\n  {link}\n\n\
                     or give it to `nocturne-mesh join`, in quotes."
                );
            }
            Ok(())
        }
    }
}

fn start_logging(json: bool) {
    let level = env::var("NOCTURNE_LOG").ok().and_then(|level| level.parse().ok()).unwrap_or(LevelFilter::INFO);
    let libraries = if level == LevelFilter::TRACE { LevelFilter::DEBUG } else { level.min(LevelFilter::ERROR) };
    let targets = Targets::new().with_target("nocturne", level).with_default(libraries);
    let lines = tracing_subscriber::fmt::layer().with_writer(io::stderr).with_target(false).log_internal_errors(false);
    let lines = if json {
        lines.json().flatten_event(true).with_current_span(false).with_span_list(false).boxed()
    } else {
        lines.boxed()
    };
    tracing_subscriber::registry().with(lines).with(targets).init();
}
