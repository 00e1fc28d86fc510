//! The nodes outside the mesh that it exchanges public lessons with.

use anyhow::Result;
use clap::Subcommand;
use nocturne_core::api::{DefederateArguments, FederateOptions, FederatedNode, NoArguments};
use nocturne_protocol::trust::{Label, TrustLevel};

use super::running_server::RunningServer;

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
    pub async fn run(self, server: &RunningServer) -> Result<()> {
        match self {
            Self::Add { node, trust, url, directory, name } => {
                let options = FederateOptions {
                    node,
                    trust_level: trust.map(|level| serde_json::from_value(level.into())).transpose()?,
                    url,
                    directory: if directory { Some(true) } else { None },
                    label: name.map(TryInto::try_into).transpose()?,
                };
                server.show("federate", &options, describe_node).await
            }
            Self::Remove { node } => server.show("defederate", &DefederateArguments { node }, describe_node).await,
            Self::List => server.show("federation", &NoArguments {}, describe_nodes).await,
        }
    }
}

fn describe_nodes(nodes: Vec<FederatedNode>) -> String {
    if nodes.is_empty() {
        return "No outside node has been named.".into();
    }
    nodes.into_iter().map(describe_node).collect::<Vec<_>>().join("\n")
}

fn describe_node(node: FederatedNode) -> String {
    let level = match node.trust_level {
        Some(TrustLevel::Full) => "full",
        Some(TrustLevel::Limited) => "limited",
        Some(TrustLevel::None) => "none",
        None if node.vouched_by.is_empty() => "not trusted",
        None => "needs more founders",
    };
    let mut cells = vec![
        node.node_id.as_str(),
        node.label.as_ref().map_or("", Label::as_str),
        level,
        node.url.as_deref().unwrap_or_default(),
        if node.directory { "directory" } else { "" },
        node.problem.as_deref().unwrap_or_default(),
        if node.queued { "queued until another server is in reach" } else { "" },
    ];
    cells.retain(|cell| !cell.is_empty());
    cells.join("  ").replace('\n', " ")
}
