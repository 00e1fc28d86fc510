//! `cargo xtask check`: the checks that need no release build.

use std::path::Path;

use anyhow::Result;

use crate::{
    build::{self, Optimisation},
    shell::{Run, command, step},
    workspace::{Workspace, tool},
};

pub fn check(workspace: &Workspace) -> Result<()> {
    formatting()?;
    lints(workspace)?;
    core_tests(None)?;
    // The TypeScript imports the declarations that a build of the wasm writes.
    if ["build/browser-wasm", "build/wasm/embedding.js"].iter().all(|path| Path::new(path).exists()) {
        build::typescript()
    } else {
        build::package(workspace, Optimisation::Quick)
    }
}

pub fn formatting() -> Result<()> {
    require_component("fmt", "rustfmt")?;
    step("rustfmt", || command("cargo").args(["fmt", "--all", "--check"]).run())?;
    step("Biome", || tool("biome").args(["ci", "--error-on-warnings"]).run())
}

pub fn lints(workspace: &Workspace) -> Result<()> {
    require_component("clippy", "clippy")?;
    let deny_warnings = ["--", "--deny", "warnings"];
    step("clippy, native", || {
        let all = ["--locked", "--workspace", "--exclude=nocturne-*wasm", "--all-targets"];
        command("cargo").arg("clippy").args(all).args(deny_warnings).run()
    })?;
    step("clippy, wasm32", || workspace.wasm.cargo("clippy")?.args(deny_warnings).run())?;
    step("clippy, the model in wasm32", || {
        workspace.wasm.cargo_for_embedding("clippy", "dev")?.args(deny_warnings).run()
    })?;
    step("clippy, browser", || {
        workspace.wasm.cargo("clippy")?.args(["--no-default-features", "--features=browser"]).args(deny_warnings).run()
    })
}

/// With a filter, only the tests whose names have that text.
pub fn core_tests(filter: Option<&str>) -> Result<()> {
    step("Tests of the core", || {
        let packages = ["protocol", "search", "net", "core", "simulator"].map(|name| format!("-p=nocturne-{name}"));
        command("cargo").args(["test", "--locked", "--lib"]).args(packages).args(filter).run()
    })
}

fn require_component(subcommand: &str, component: &str) -> Result<()> {
    if command("cargo").args([subcommand, "--version"]).works() {
        return Ok(());
    }
    step(&format!("Installing {component}"), || command("rustup").args(["component", "add", component]).run())
}
