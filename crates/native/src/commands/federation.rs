//! The nodes outside the mesh that are heard.

use anyhow::Result;
use clap::Subcommand;
use serde_json::{Value, json};

use super::{Server, text};

#[derive(Subcommand)]
pub enum Command {
    /// As a founder, vouch for an outside node; with a URL, this operator's servers also send it every public lesson
    Add {
        /// Its URL, its MESH node id, or its public key in base64 or hex
        node: String,
        /// full also syncs and passes on others' lessons; none shuts it out [default: full, or limited for a directory]
        #[arg(long, value_name = "LEVEL", value_parser = ["full", "limited", "none"])]
        trust: Option<String>,
        /// Where to announce to it, search it and sync from it
        #[arg(long)]
        url: Option<String>,
        /// It is a MESH directory
        #[arg(long)]
        directory: bool,
        /// The name that is shown with its lessons
        #[arg(long)]
        name: Option<String>,
    },
    /// Take back this operator's word on a node, which hides its lessons
    Remove {
        /// Its URL, its name, or the start of its node id
        node: String,
    },
    /// List the outside nodes, and how the exchange with each is going
    List,
}

impl Command {
    pub async fn run(self, server: &Server) -> Result<()> {
        match self {
            Self::Add { node, trust, url, directory, name } => {
                let directory = directory.then_some(true);
                let options =
                    json!({ "node": node, "trustLevel": trust, "url": url, "directory": directory, "label": name });
                server.show("federate", options, describe).await
            }
            Self::Remove { node } => server.show("defederate", json!({ "node": node }), describe).await,
            Self::List => {
                let describe_all = |nodes: &Value| match nodes.as_array().filter(|nodes| !nodes.is_empty()) {
                    Some(nodes) => nodes.iter().map(describe).collect::<Vec<_>>().join("\n"),
                    None => "No outside node has been named.".into(),
                };
                server.show("federation", json!({}), describe_all).await
            }
        }
    }
}

fn describe(node: &Value) -> String {
    let vouchers = node["vouchedBy"].as_array().map_or(0, Vec::len);
    let level = node["trustLevel"].as_str().unwrap_or(if vouchers > 0 { "needs more founders" } else { "not trusted" });
    let kind = if node["directory"] == true { "directory" } else { "" };
    let delivery = if node["queued"] == true { "queued until another server is in reach" } else { "" };
    let cells = [
        text(&node["nodeId"]),
        text(&node["label"]),
        level,
        text(&node["url"]),
        kind,
        text(&node["problem"]),
        delivery,
    ];
    cells.into_iter().filter(|cell| !cell.is_empty()).collect::<Vec<_>>().join("  ").replace('\n', " ")
}
