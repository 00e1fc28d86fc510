//! Builds what users install: the npm package and the server.

use std::{
    env::consts::EXE_SUFFIX,
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use wasm_bindgen_cli_support::Bindgen;

use crate::{
    notices::{self, Build},
    platform::npm,
    shell::{Run, command, step},
    wasm_order::sort_functions,
    wasm_target::{CORE, EMBEDDING, TRIPLE},
    workspace::{Workspace, tool},
};

/// How much time a build spends on making the product fast and small.
#[derive(Clone, Copy, PartialEq)]
pub enum Optimisation {
    /// For a first try: only the few crates in which most of the time goes are optimised.
    Quick,
    /// For real use, tests and benchmarks.
    Full,
}

impl Optimisation {
    fn profile(self, full: &'static str) -> &'static str {
        match self {
            Self::Quick => "quick",
            Self::Full => full,
        }
    }
}

/// One of the two builds of the wasm.
struct Flavour {
    profile: &'static str,
    features: &'static str,
    folder: &'static str,
    is_downloaded: bool,
    /// The JavaScript that makes an instance of `module`.
    start: &'static str,
}

const NODE: Flavour = Flavour {
    profile: "wasm",
    features: "default",
    folder: "build/wasm",
    is_downloaded: false,
    // The asynchronous way looks for `Response`, which has Node load its whole HTTP client.
    start: "wasm_bindgen.initSync({ module })",
};
/// It ships only inside the bundles.
const BROWSER: Flavour = Flavour {
    profile: "browser",
    features: "browser",
    folder: "build/browser-wasm",
    is_downloaded: true,
    start: "await wasm_bindgen({ module_or_path: module })",
};

impl Flavour {
    fn build(&self) -> Build<'_> {
        Build { package: CORE, target: TRIPLE, features: self.features }
    }
}

pub struct Dist {
    pub tarball: PathBuf,
    pub server: PathBuf,
}

pub fn dist(workspace: &Workspace, optimisation: Optimisation) -> Result<Dist> {
    empty("dist")?;
    package(workspace, optimisation)?;
    let tarball = step("Packing the npm package", || {
        Ok(Path::new("dist").join(npm().args(["pack", "--silent", "--pack-destination=dist"]).read()?))
    })?;
    let server = step("Building nocturned (several minutes the first time)", || server(workspace, optimisation))?;
    eprintln!("\nWrote {} and {}", tarball.display(), server.display());
    Ok(Dist { tarball, server })
}

/// Writes the npm package's files into `build`.
pub fn package(workspace: &Workspace, optimisation: Optimisation) -> Result<()> {
    empty("build")?;
    step("Building the core as wasm for Node (several minutes the first time)", || {
        wasm(workspace, &NODE, optimisation)
    })?;
    step("Building the core as wasm for browsers", || wasm(workspace, &BROWSER, optimisation))?;
    step("Building the embedding model's runtime as wasm", || embedding_wasm(workspace, optimisation))?;
    typescript()?;
    // The dashboard's worker and the edge relay list the dashboard's files, so they come after them.
    step("Bundling for browsers, the edge and MCP", || {
        ["sdk", "worker", "dashboard", "dashboard-worker", "edge", "mcp"]
            .iter()
            .try_for_each(|bundle| tool("vite").args(["build", "--mode", bundle]).run())
    })?;
    let builds = [NODE.build(), BROWSER.build(), Build { package: EMBEDDING, target: TRIPLE, features: "" }];
    step("Collecting third-party notices", || notices::write(&builds, Path::new("build")))
}

pub fn typescript() -> Result<()> {
    step("Checking and compiling the TypeScript", || {
        [".", "web", "worker/browser", "worker/edge", "www"]
            .iter()
            .try_for_each(|project| tool("tsc").args(["--project", project]).run())
    })
}

fn empty(folder: &str) -> Result<()> {
    if Path::new(folder).exists() {
        fs::remove_dir_all(folder)?;
    }
    Ok(fs::create_dir(folder)?)
}

fn wasm(workspace: &Workspace, flavour: &Flavour, optimisation: Optimisation) -> Result<()> {
    let is_shrunk = flavour.is_downloaded && optimisation == Optimisation::Full;
    let profile = optimisation.profile(flavour.profile);
    let mut cargo = if is_shrunk { workspace.wasm.build_small()? } else { workspace.wasm.cargo("build")? };
    cargo.args(["--profile", profile, "--no-default-features", "--features", flavour.features]).run()?;
    let mut output = Bindgen::new()
        .input_path(workspace.wasm.build_dir.join(TRIPLE).join(profile).join("nocturne_wasm.wasm"))
        .out_name("core")
        .no_modules(true)?
        .typescript(true)
        .remove_name_section(true)
        .remove_producers_section(true)
        .omit_default_module_path(true)
        .generate_output()?;

    // As a module, the bindings would hold one instance for the whole process. Inside a function, each node gets its
    // own memory and task queue, and gives them back when it closes.
    let (keyword, instance) = if flavour.is_downloaded {
        ("async function", "Promise<typeof wasm_bindgen>")
    } else {
        ("function", "typeof wasm_bindgen")
    };
    let bindings = format!(
        "export {keyword} instantiate(module) {{\n{}\n{};\nreturn wasm_bindgen;\n}}\n",
        output.js(),
        flavour.start
    );
    let types = format!(
        "{}\nexport {{ wasm_bindgen as core }};\n\
         export function instantiate(module: WebAssembly.Module): {instance};\n",
        output.ts().context("wasm-bindgen wrote no types")?
    );
    let out = Path::new(flavour.folder);
    fs::create_dir_all(out)?;
    fs::write(out.join("core.js"), bindings)?;
    fs::write(out.join("core.d.ts"), types)?;
    let module = output.wasm_mut().emit_wasm();
    Ok(fs::write(out.join("core.wasm"), if is_shrunk { sort_functions(&module)? } else { module })?)
}

/// Writes `embedding.js`, with its types and its wasm, beside Node's core.
fn embedding_wasm(workspace: &Workspace, optimisation: Optimisation) -> Result<()> {
    let profile = optimisation.profile(NODE.profile);
    workspace.wasm.cargo_for_embedding("build", profile)?.run()?;
    Bindgen::new()
        .input_path(workspace.wasm.build_dir.join(TRIPLE).join(profile).join("nocturne_embedding_wasm.wasm"))
        .out_name("embedding")
        .web(true)?
        .typescript(true)
        .remove_name_section(true)
        .remove_producers_section(true)
        .omit_default_module_path(true)
        .generate(NODE.folder)
}

fn server(workspace: &Workspace, optimisation: Optimisation) -> Result<PathBuf> {
    let profile = optimisation.profile("release");
    command("cargo").args(["build", "--locked", "--profile", profile, "--package", "nocturned"]).run()?;
    let name = format!("nocturned{EXE_SUFFIX}");
    let server = Path::new("dist").join(&name);
    fs::copy(workspace.target.join(profile).join(name), &server)?;
    // It embeds the dashboard, and with that the browser's wasm.
    let target = &command("rustc").args(["--print", "host-tuple"]).read()?;
    notices::write(&[Build { package: "nocturned", target, features: "" }, BROWSER.build()], Path::new("dist"))?;
    Ok(server)
}
