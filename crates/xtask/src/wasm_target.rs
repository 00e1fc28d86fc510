//! Finds or makes a compiler for wasm32.
//!
//! In order of preference: the installed target, a standard library built here earlier, `rustup target add`, and
//! Debian's compiler with a standard library built from its sources, for machines where rustup can fetch nothing.

use std::{
    env, fs, iter,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};

use crate::{
    platform::apt_install,
    shell::{Run, command, step},
};

pub const TRIPLE: &str = "wasm32-unknown-unknown";
/// The two packages that are built as wasm.
pub const CORE: &str = "nocturne-wasm";
pub const EMBEDDING: &str = "nocturne-embedding-wasm";
const DEBIAN_PACKAGES: [&str; 4] = ["rustc-web", "cargo-web", "rust-web-src", "rust-web-clippy"];

pub struct WasmTarget {
    /// Apart from the native build folder, so that two compilers do not rebuild each other's work.
    pub build_dir: PathBuf,
    debian: Option<Debian>,
}

impl WasmTarget {
    pub fn prepare(target: &Path) -> Result<Self> {
        let debian = if default_target_libs(Some(TRIPLE))?.is_dir() {
            None
        } else if let Some(debian) = Debian::find().ok().filter(|debian| debian.sysroot.is_dir()) {
            Some(debian)
        } else if step("Adding the wasm32 target", || command("rustup").args(["target", "add", TRIPLE]).run()).is_ok() {
            None
        } else {
            eprintln!("    rustup could not add it; using Debian's compiler for wasm32 instead");
            Some(Debian::install().with_context(|| format!("install Rust's {TRIPLE} target and run this again"))?)
        };
        Ok(Self { build_dir: target.join("wasm-build"), debian })
    }

    /// `cargo SUBCOMMAND`, aimed at the core's wasm crate.
    pub fn cargo(&self, subcommand: &str) -> Result<Command> {
        self.cargo_with(subcommand, CORE, Vec::from_iter(self.sysroot_flag()))
    }

    /// `cargo SUBCOMMAND`, aimed at the embedding model's wasm crate, with vector instructions.
    pub fn cargo_for_embedding(&self, subcommand: &str, profile: &str) -> Result<Command> {
        let flags = self.sysroot_flag().into_iter().chain(["-Ctarget-feature=+simd128".into()]);
        let mut cargo = self.cargo_with(subcommand, EMBEDDING, flags.collect())?;
        // The model is useless unless it is optimised. A level of their own also gives its dependencies other file
        // names than the core's, which they would otherwise overwrite, since they have other flags.
        cargo.args(["--profile", profile, "--config", &format!("profile.{profile}.opt-level=3")]);
        Ok(cargo)
    }

    fn sysroot_flag(&self) -> Option<String> {
        self.debian.as_ref().map(|debian| format!("--sysroot={}", debian.sysroot.display()))
    }

    /// `cargo build`, with a standard library that is compiled for size and a panic that traps without a message. That
    /// takes a twelfth off the download. The flags are unstable, so with a compiler that lacks them it is a plain build.
    pub fn build_small(&self) -> Result<Command> {
        // The last two keep large functions from being inlined into larger ones, which compress far worse.
        const FLAGS: [&str; 5] = [
            "-Zunstable-options",
            "-Cpanic=immediate-abort",
            "-Zfmt-debug=shallow",
            "-Zinline-mir=no",
            "-Cllvm-args=-inline-max-stacksize=64",
        ];
        const LINKING_FLAGS: [&str; 7] = [
            // These passes repeat code to save a little time.
            "-Cllvm-args=-enable-pre=false",
            "-Cllvm-args=-enable-load-pre=false",
            "-Cllvm-args=-jump-threading-threshold=0",
            "-Cllvm-args=-disable-lsr",
            // A value is moved by one `memory.copy`, and not by a load and a store for every eight bytes.
            "-Cllvm-args=-max-store-memcpy=1",
            "-Cllvm-args=-max-store-memmove=1",
            "-Cllvm-args=-max-store-memset=1",
        ];
        let accepts = |flags: &[&str]| {
            let mut rustc = command(self.debian.as_ref().map_or("rustc".into(), |debian| debian.bin.join("rustc")));
            rustc.env("RUSTC_BOOTSTRAP", "1").args(flags).arg("--print=sysroot").works()
        };
        let has_source = || -> Result<bool> {
            let sysroot = PathBuf::from(command("rustc").arg("--print=sysroot").read()?);
            Ok(sysroot.join("lib/rustlib/src").is_dir()
                || step("Adding rust-src", || command("rustup").args(["component", "add", "rust-src"]).run()).is_ok())
        };
        if !(accepts(&FLAGS) && (self.debian.is_some() || has_source()?)) {
            eprintln!("    this compiler cannot rebuild the standard library, so the download will be larger");
            return self.cargo("build");
        }
        let mut cargo = self.cargo_with("build", CORE, FLAGS.map(String::from).into())?;
        cargo
            .env("RUSTC_BOOTSTRAP", "1")
            .args(["-Zbuild-std=std,panic_abort", "-Zbuild-std-features=optimize_for_size"]);
        if accepts(&LINKING_FLAGS) {
            // With link-time optimisation all code is generated for the last crate, so only that one needs them.
            let setting = format!("profile.browser.package.nocturne-wasm.rustflags={LINKING_FLAGS:?}");
            cargo.args(["-Zprofile-rustflags", "--config", &setting]);
        }
        Ok(cargo)
    }

    fn cargo_with(&self, subcommand: &str, package: &str, mut flags: Vec<String>) -> Result<Command> {
        let mut cargo = command("cargo");
        // Panic messages would otherwise carry the builder's home folder into every download.
        let cargo_home = env::var_os("CARGO_HOME").map(PathBuf::from).or_else(|| Some(env::home_dir()?.join(".cargo")));
        flags.extend(cargo_home.map(|home| format!("--remap-path-prefix={}=cargo", home.display())));
        if let Some(debian) = &self.debian {
            let linker = default_target_libs(None)?.with_file_name("bin").join("rust-lld");
            cargo = debian.cargo()?;

            cargo.env("CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER", linker);
        }
        cargo.env("CARGO_TARGET_DIR", &self.build_dir).env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"));
        cargo.args([subcommand, "--locked", "--package", package, "--target", TRIPLE]);
        Ok(cargo)
    }
}

/// Where the default compiler keeps the standard library of a target, or of the host.
fn default_target_libs(triple: Option<&str>) -> Result<PathBuf> {
    let target = triple.map(|triple| format!("--target={triple}"));
    Ok(command("rustc").args(["--print", "target-libdir"]).args(target).read()?.into())
}

struct Debian {
    bin: PathBuf,
    sysroot: PathBuf,
}

impl Debian {
    fn find() -> Result<Self> {
        ensure!(command("dpkg").arg("--listfiles").args(DEBIAN_PACKAGES).works(), "Debian's compiler is missing");
        let files = command("dpkg").args(["--listfiles", "rustc-web"]).read()?;
        let rustc = Path::new(files.lines().find(|file| file.ends_with("/bin/rustc")).context("no rustc")?);
        let version = command(rustc).arg("--version").read()?.replace(|c: char| !c.is_alphanumeric(), "-");
        let cache = env::var_os("XDG_CACHE_HOME").map(PathBuf::from).or_else(|| Some(env::home_dir()?.join(".cache")));
        Ok(Self {
            bin: rustc.with_file_name(""),
            sysroot: cache.context("no home folder")?.join("nocturne-mesh/sysroots").join(version),
        })
    }

    fn install() -> Result<Self> {
        let debian = Self::find().or_else(|_| apt_install(&DEBIAN_PACKAGES).and_then(|()| Self::find()))?;
        let title = format!("Building the wasm32 standard library into {}", debian.sysroot.display());
        step(&title, || debian.build_sysroot())?;
        Ok(debian)
    }

    fn cargo(&self) -> Result<Command> {
        let path = env::var_os("PATH").unwrap_or_default();
        let mut cargo = command(self.bin.join("cargo"));
        cargo.env("PATH", env::join_paths(iter::once(self.bin.clone()).chain(env::split_paths(&path)))?);
        cargo.env("RUSTC", self.bin.join("rustc")).env_remove("CARGO").env_remove("LD_LIBRARY_PATH");
        Ok(cargo)
    }

    fn build_sysroot(&self) -> Result<()> {
        let scratch = self.sysroot.with_extension("partial");
        if scratch.exists() {
            fs::remove_dir_all(&scratch)?;
        }
        let libs = scratch.join("sysroot/lib/rustlib").join(TRIPLE).join("lib");
        fs::create_dir_all(&libs)?;
        fs::write(scratch.join("lib.rs"), "")?;
        fs::write(
            scratch.join("Cargo.toml"),
            "package = { name = 'empty', edition = '2021' }\n\
             lib.path = 'lib.rs'\n\
             profile.release.panic = 'abort'\n\
             [workspace]\n",
        )?;
        self.cargo()?
            .current_dir(&scratch)
            .env("RUSTC_BOOTSTRAP", "1")
            .env("RUSTFLAGS", "-Cembed-bitcode=yes -Zforce-unstable-if-unmarked")
            .args(["build", "--release", "--target-dir=target", "--target", TRIPLE, "-Zbuild-std=std,panic_abort,test"])
            .run()?;

        for file in fs::read_dir(scratch.join("target").join(TRIPLE).join("release/deps"))? {
            let file = file?;
            if file.path().extension().is_some_and(|extension| extension == "rlib" || extension == "rmeta") {
                fs::copy(file.path(), libs.join(file.file_name()))?;
            }
        }
        // Build scripts and macros run on the host, so the sysroot needs the host's library too.
        let host_libs = PathBuf::from(command(self.bin.join("rustc")).args(["--print", "target-libdir"]).read()?);
        let host = host_libs.parent().context("rustc named no host folder")?;
        command("ln").arg("-s").arg(host).arg(scratch.join("sysroot/lib/rustlib")).run()?;

        // The rename comes last, so that an interrupted build is never taken for a finished one.
        fs::rename(scratch.join("sysroot"), &self.sysroot)?;
        Ok(fs::remove_dir_all(scratch)?)
    }
}
