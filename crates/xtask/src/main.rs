//! `cargo xtask`: sets up, builds, runs and tests the project on a machine that has only Rust and Node.

mod bench;
mod build;
mod check;
mod notices;
mod platform;
mod run;
mod shell;
mod test;
mod wasm_order;
mod wasm_target;
mod workspace;

use anyhow::Result;
use clap::{Parser, Subcommand};

use crate::{build::Optimisation, workspace::Workspace};

/// Sets up whatever is missing, then does the task.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
struct Cli {
    #[command(subcommand)]
    task: Task,
}

#[derive(Subcommand)]
enum Task {
    /// Make a quick build, start a local mesh and print the next commands
    Run(run::Options),
    /// Run formatting checks, lints, type checks and the core's tests
    Check,
    /// Run all checks and every test, or only some tests
    Test(test::Options),
    /// Write dist/nocturne-mesh-VERSION.tgz, and dist/nocturned with its third-party notices
    Dist,
    /// Build the npm package's files, as npm asks when it installs from git
    #[command(hide = true)]
    Prepare,
    /// Build, and measure speed and the quality of search
    Bench(bench::Options),
}

fn main() -> Result<()> {
    let task = Cli::parse().task;
    let workspace = Workspace::prepare()?;
    match task {
        Task::Run(options) => run::run(&workspace, &options),
        Task::Bench(options) => bench::bench(&workspace, options),
        Task::Check => check::check(&workspace),
        Task::Test(options) => test::test(&workspace, &options),
        Task::Prepare => build::package(&workspace, Optimisation::Full),
        Task::Dist => build::dist(&workspace, Optimisation::Full).map(drop),
    }
}
