//! `cargo xtask test`: every check and test.

use std::{
    env, fs,
    path::{Path, PathBuf},
    thread,
};

use anyhow::{Context, Result, anyhow};

use crate::{
    build::{self, Optimisation},
    check,
    platform::{apt_install, has_apt},
    shell::{Run, command, step},
    workspace::{Workspace, tool},
};

#[derive(clap::Args)]
pub struct Options {
    /// Run only the core's tests whose names have this text, and the files in tests/ whose names have it
    filter: Option<String>,
}

pub fn test(workspace: &Workspace, options: &Options) -> Result<()> {
    let mut files = end_to_end_files(Path::new("tests"))?;
    match options.filter.as_deref() {
        Some(filter) => {
            check::core_tests(Some(filter))?;
            files.retain(|file| file.to_string_lossy().contains(filter));
            if files.is_empty() {
                return Ok(());
            }
            build::dist(workspace, Optimisation::Full)?;
        }
        None => build_and_check(workspace)?,
    }
    require_chromium()?;
    require_system_tools();
    step("End-to-end tests, on the installed package", || {
        tool("tsc").args(["--project", "tests/interop"]).run()?;
        // This installs the package, which files that run side by side must not both do.
        command("node").arg("tests/support/product.js").run()?;
        command("node").args(["--test", "--test-reporter=spec", "--test-concurrency=4"]).args(files).run()
    })
}

fn build_and_check(workspace: &Workspace) -> Result<()> {
    check::formatting()?;
    // Each side has long stretches that keep only one core busy.
    thread::scope(|scope| {
        let checks = scope.spawn(|| check::lints(workspace).and_then(|()| check::core_tests(None)));
        let dist = build::dist(workspace, Optimisation::Full)?;
        step("Tests of nocturned and the embedding model", || native_tests(&dist.server))?;
        checks.join().map_err(|_| anyhow!("the thread of the checks panicked"))?
    })
}

/// The tests that need the model say that they were skipped where it cannot be downloaded.
fn native_tests(server: &Path) -> Result<()> {
    let mut cargo = command("cargo");
    if let Ok(status) = command(server).args(["model", "get", "--json"]).read() {
        let status: serde_json::Value = serde_json::from_str(&status)?;
        cargo.env("NOCTURNE_TEST_MODEL", status["folder"].as_str().context("nocturned named no folder")?);
    }
    // Any other profile would compile the core and all of the server's dependencies once more.
    cargo.args(["test", "--locked", "--release", "-p=nocturned", "-p=nocturne-embedding"]).run()
}

/// The tests drive Playwright's own browser where Debian's cannot be had.
pub fn require_chromium() -> Result<()> {
    if env::var_os("CHROMIUM").is_some() || command("chromium").arg("--version").works() {
        return Ok(());
    }
    if apt_install(&["chromium"]).is_ok() {
        return Ok(());
    }
    step("Installing Playwright's Chromium", || tool("playwright-core").args(["install", "chromium"]).run())
}

/// Where they cannot be had, the tests that need them say so.
fn require_system_tools() {
    let present = [("/usr/sbin/nginx", "-v"), ("openssl", "version"), ("ip", "-V")]
        .iter()
        .all(|(tool, flag)| command(tool).arg(flag).works())
        && Path::new("/usr/share/bash-completion/bash_completion").exists();
    if !present
        && has_apt()
        && let Err(error) = apt_install(&["nginx-light", "openssl", "iproute2", "bash-completion"])
    {
        eprintln!("    {error:#}");
    }
}

/// Node 20 expands no globs, so the files are listed here.
fn end_to_end_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            files.extend(end_to_end_files(&path)?);
        } else if path.to_string_lossy().ends_with(".test.js") {
            files.push(path);
        }
    }
    files.sort();
    Ok(files)
}
