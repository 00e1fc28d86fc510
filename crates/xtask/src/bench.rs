//! `cargo xtask bench`: runs the scripts in `bench` on the release build.

use std::{fs, path::Path};

use anyhow::{Result, ensure};

use crate::{
    build::{self, Optimisation},
    shell::{Run, command, step},
    test::require_chromium,
    workspace::Workspace,
};

#[derive(clap::Args)]
pub struct Options {
    /// Which to run, such as `search` or `mcp` [default: all]
    names: Vec<String>,
}

pub fn bench(workspace: &Workspace, Options { mut names }: Options) -> Result<()> {
    let mut known = Vec::new();
    for file in fs::read_dir("bench")? {
        known.extend(file?.file_name().to_string_lossy().strip_suffix(".js").map(String::from));
    }
    known.sort();
    if names.is_empty() {
        names.clone_from(&known);
    }
    ensure!(names.iter().all(|name| known.contains(name)), "the benchmarks are {}", known.join(", "));
    require_chromium()?;
    build::dist(workspace, Optimisation::Full)?;
    names.iter().try_for_each(|name| {
        step(&format!("Benchmark {name}"), || {
            command("node").arg(Path::new("bench").join(name).with_extension("js")).run()
        })
    })
}
