//! The checkout, and the tools that every task needs.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};

use crate::{
    platform::npm,
    shell::{Run, command, step},
    wasm_target::WasmTarget,
};

const OLDEST_NODE: u32 = 20;

pub struct Workspace {
    /// Cargo's build folder.
    pub target: PathBuf,
    pub wasm: WasmTarget,
}

impl Workspace {
    /// Moves to the root of the checkout and installs what is missing.
    pub fn prepare() -> Result<Self> {
        let xtask = env::var_os("CARGO_MANIFEST_DIR").context("start this with `cargo xtask`")?;
        env::set_current_dir(Path::new(&xtask).join("../.."))?;

        let metadata = command("cargo").args(["metadata", "--format-version=1", "--no-deps"]).read()?;
        let metadata: serde_json::Value = serde_json::from_str(&metadata)?;
        let target = PathBuf::from(metadata["target_directory"].as_str().context("cargo named no target folder")?);

        require_node()?;
        install_npm_packages()?;
        Ok(Self { wasm: WasmTarget::prepare(&target)?, target })
    }
}

/// A program from the project's npm packages.
pub fn tool(name: &str) -> Command {
    let mut npm = npm();
    npm.args(["exec", "--no", "--", name]);
    npm
}

fn require_node() -> Result<()> {
    let advice = format!("install Node {OLDEST_NODE} or later and run this again");
    let version = command("node").arg("--version").read().context(advice.clone())?;
    let major = version.trim_start_matches('v').split('.').next().and_then(|major| major.parse().ok());
    ensure!(major >= Some(OLDEST_NODE), "Node {version} is too old; {advice}");
    Ok(())
}

fn install_npm_packages() -> Result<()> {
    let installed_from = "node_modules/.installed-lock.json";
    let lock = fs::read("package-lock.json")?;
    if fs::read(installed_from).is_ok_and(|installed| installed == lock) {
        return Ok(());
    }
    step("Installing npm packages", || {
        npm().args(["ci", "--ignore-scripts"]).run()?;
        Ok(fs::write(installed_from, lock)?)
    })
}
