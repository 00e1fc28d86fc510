//! The one switch between systems.

use std::{path::Path, process::Command};

use anyhow::{Result, ensure};

use crate::shell::{Run, command, step};

/// On Windows it is a script, which is found only by its whole name.
pub fn npm() -> Command {
    command(if cfg!(windows) { "npm.cmd" } else { "npm" })
}

pub fn has_apt() -> bool {
    Path::new("/etc/debian_version").exists()
}

/// Installs Debian packages, through sudo unless this is root.
pub fn apt_install(packages: &[&str]) -> Result<()> {
    ensure!(has_apt(), "this system has no apt-get to install {} with", packages.join(" "));
    let root = command("id").arg("-u").read()? == "0";
    let apt = || {
        let mut apt = command(if root { "env" } else { "sudo" });
        apt.args(["DEBIAN_FRONTEND=noninteractive", "apt-get"]);
        apt
    };
    step(&format!("Installing with apt-get: {}", packages.join(" ")), || {
        apt().arg("update").run()?;
        apt().args(["install", "--yes", "--no-install-recommends"]).args(packages).run()
    })
}
