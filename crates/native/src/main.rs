//! `nocturned`: the server that a mesh's members connect to, and that holds their entries.

mod commands;
mod control;
mod elmnet;
mod home;
mod http;
mod listen;
mod mdns;
mod runtime;
mod semantic;
mod serve;
mod sqlite;
mod tcp;
mod terminal;
mod tls;
mod web;
mod websocket;

use std::{env, io, path::PathBuf, process::ExitCode};

use anyhow::{Context, Result};
use clap::{CommandFactory, FromArgMatches, Parser};
use serde_json::{Value, json};
use tokio::task::LocalSet;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, prelude::*};

use crate::{
    commands::{Command, RunningServer},
    home::Home,
};

const AFTER_HELP: &str = "\
Set NOCTURNE_LOG to error, warn, info or debug. Logs go to stderr.

Examples:
  nocturned --host 0.0.0.0
  nocturned --join 'THE TICKET' --public-url https://mesh.example";

/// The Nocturne Mesh server. On an empty home it founds a mesh.
#[derive(Parser)]
#[command(version, after_help = AFTER_HELP)]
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

fn main() -> ExitCode {
    let matches = commands::with_examples(Cli::command()).get_matches();
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    start_logging(cli.json);
    // One thread is fastest: passing each request between threads costs more than further threads would save.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().context("could not start");
    match runtime.and_then(|runtime| LocalSet::new().block_on(&runtime, run(cli))) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let suffix = match error.downcast_ref::<nocturne_protocol::Error>().map(|error| json!(error.code)) {
                Some(Value::String(code)) => format!(" [{code}]"),
                _ => String::new(),
            };
            terminal::print_to_stderr(&format!("nocturned: {error:#}{suffix}").replace('\n', " "));
            ExitCode::FAILURE
        }
    }
}

async fn run(cli: Cli) -> Result<()> {
    let home = Home::at(cli.home)?;
    match cli.command {
        None => serve::serve(&home, cli.serve, cli.json).await,
        Some(command) => command.run(&RunningServer { home, prints_json: cli.json }, Cli::command()).await,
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_command_line_is_consistent() {
        commands::with_examples(Cli::command()).debug_assert();
    }
}
