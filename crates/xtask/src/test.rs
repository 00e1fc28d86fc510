//! `cargo xtask test`: every check, the quickest first.

use std::{
    env, fs,
    path::{Path, PathBuf},
    thread,
};

use anyhow::{Result, anyhow};

use crate::{
    build,
    platform::{apt_install, has_apt},
    shell::{Run, command, step},
    workspace::{Workspace, tool},
};

pub fn test(workspace: &Workspace) -> Result<()> {
    require_component("fmt", "rustfmt")?;
    require_component("clippy", "clippy")?;
    require_chromium()?;
    require_system_tools();

    let native = ["--locked", "--workspace", "--exclude", "nocturne-wasm"];
    let deny_warnings = ["--", "--deny", "warnings"];
    step("rustfmt", || command("cargo").args(["fmt", "--all", "--check"]).run())?;
    step("Biome", || tool("biome").args(["ci", "--error-on-warnings"]).run())?;
    step("clippy, native", || {
        command("cargo").arg("clippy").args(native).arg("--all-targets").args(deny_warnings).run()
    })?;
    step("clippy, wasm32", || workspace.wasm.cargo("clippy")?.args(deny_warnings).run())?;
    step("clippy, browser", || {
        workspace.wasm.cargo("clippy")?.args(["--no-default-features", "--features=browser"]).args(deny_warnings).run()
    })?;
    let rust_tests =
        |arguments: &[&str]| command("cargo").arg("test").args(native).arg("--exclude=xtask").args(arguments).run();
    // Both sides take minutes, and keep little more than one core busy each.
    thread::scope(|scope| {
        let core_tests = scope.spawn(|| step("Tests of the core, beside the build", || rust_tests(&["--lib"])));
        build::dist(workspace)?;
        // With the profile for tests, this would optimise the core a second time.
        step("Tests of nocturned", || rust_tests(&["--bins", "--profile=dev"]))?;
        core_tests.join().map_err(|_| anyhow!("the tests' thread panicked"))?
    })?;
    step("End-to-end tests, on the installed package", || {
        tool("tsc").args(["--project", "tests/interop"]).run()?;
        // This installs the package, which files that run side by side must not both do.
        command("node").arg("tests/support/product.js").run()?;
        command("node").args(["--test", "--test-reporter=spec", "--test-concurrency=3"]).args(end_to_end()?).run()
    })
}

fn require_component(subcommand: &str, component: &str) -> Result<()> {
    if command("cargo").args([subcommand, "--version"]).works() {
        return Ok(());
    }
    step(&format!("Installing {component}"), || command("rustup").args(["component", "add", component]).run())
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
fn end_to_end() -> Result<Vec<PathBuf>> {
    let mut files = fs::read_dir("tests")?.map(|file| Ok(file?.path())).collect::<Result<Vec<_>>>()?;
    files.retain(|file| file.to_string_lossy().ends_with(".test.js"));
    files.sort();
    Ok(files)
}
