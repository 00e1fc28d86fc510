//! `cargo xtask run`: from a fresh clone to a running mesh.

use std::{
    io::{BufRead, BufReader},
    path::PathBuf,
    process::{Child, Stdio},
};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::{
    build::{self, Dist, Optimisation},
    shell::{Run, command},
    workspace::Workspace,
};

#[derive(clap::Args)]
pub struct Options {
    /// Where the mesh keeps its keys and entries
    #[arg(long, value_name = "DIR", default_value = ".local-mesh")]
    home: PathBuf,
    /// Port for HTTP and WebSocket; 0 picks a free one
    #[arg(long, default_value_t = 9090)]
    port: u16,
}

pub fn run(workspace: &Workspace, options: &Options) -> Result<()> {
    let dist = build::dist(workspace, Optimisation::Quick)?;
    let mut server = command(&dist.server)
        .args(["--json", "--port", &options.port.to_string(), "--home"])
        .arg(&options.home)
        .stdout(Stdio::piped())
        .spawn()?;
    if let Err(error) = welcome(&mut server, &dist, options) {
        server.kill()?;
        return Err(error);
    }
    let status = server.wait()?;
    ensure!(status.success(), "nocturned ended with {status}");
    Ok(())
}

fn welcome(server: &mut Child, dist: &Dist, options: &Options) -> Result<()> {
    let mut ready = String::new();
    BufReader::new(server.stdout.as_mut().context("nocturned has no stdout")?).read_line(&mut ready)?;
    let url = field(&ready, "url").context("nocturned did not start; its reason is above")?;
    let invite =
        || field(&command(&dist.server).args(["invite", "--json", "--home"]).arg(&options.home).read()?, "link");
    println!(
        "
A mesh is running at {url}. Stop it with Ctrl-C; its data stays in {home}.
Each invitation works once. For more: {server} invite --home {home}
This is a quick build, for trying things out. `cargo xtask dist` makes one that is several times faster.

To connect an agent, in another terminal and from this folder:

  npm install --global ./{tarball}
  nocturne-mesh join '{for_the_cli}'
  nocturne-mesh config    # the MCP configuration to paste

Open the dashboard:

  {for_the_browser}
",
        home = options.home.display(),
        tarball = dist.tarball.display(),
        server = dist.server.display(),
        for_the_cli = invite()?,
        for_the_browser = invite()?,
    );
    Ok(())
}

fn field(json: &str, name: &str) -> Result<String> {
    Ok(serde_json::from_str::<Value>(json)?[name].as_str().with_context(|| format!("no {name} in {json}"))?.to_owned())
}
