//! Runs other programs, and tells the user what is happening.

use std::{
    env,
    ffi::OsStr,
    process::{Command, Stdio},
    time::Instant,
};

use anyhow::{Context, Result, ensure};

/// Announces a step, runs it and reports how long it took.
pub fn step<T>(title: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
    eprintln!("\n==> {title}");
    let started = Instant::now();
    let outcome = work().with_context(|| format!("{title} failed"))?;
    eprintln!("    done in {:.1?}", started.elapsed());
    Ok(outcome)
}

pub fn command(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    // Cargo describes xtask itself in these. Build scripts that watch them would run again on every call.
    for (name, _) in env::vars_os() {
        if name.to_str().is_some_and(|name| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_")) {
            command.env_remove(name);
        }
    }
    command
}

pub trait Run {
    /// Runs to the end, with output on the terminal.
    fn run(&mut self) -> Result<()>;
    /// Runs to the end and returns stdout, trimmed.
    fn read(&mut self) -> Result<String>;
    /// Whether the program exists and exits with success. It prints nothing.
    fn works(&mut self) -> bool;
}

impl Run for Command {
    fn run(&mut self) -> Result<()> {
        let status = self.status().with_context(|| format!("could not start {:?}", self.get_program()))?;
        ensure!(status.success(), "{:?} ended with {status}", self.get_program());
        Ok(())
    }

    fn read(&mut self) -> Result<String> {
        let output = self.stderr(Stdio::inherit()).output();
        let output = output.with_context(|| format!("could not start {:?}", self.get_program()))?;
        ensure!(output.status.success(), "{:?} ended with {}", self.get_program(), output.status);
        Ok(String::from_utf8(output.stdout)?.trim().to_owned())
    }

    fn works(&mut self) -> bool {
        self.output().is_ok_and(|output| output.status.success())
    }
}
