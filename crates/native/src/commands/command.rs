//! The list of subcommands, and the three that belong to no group.

use std::io::{self, Write};

use anyhow::Result;
use clap::Subcommand;
use clap_complete::Shell;
use nocturne_core::api::{Invite, InviteOptions, ProvisionArguments, Provisioned};

use super::{federation, keys, running_server::RunningServer, trust};
use crate::semantic;

#[derive(Subcommand)]
pub enum Command {
    /// Have the running server mint an invitation, which works once
    Invite {
        /// Invite another device of the server's own operator, and not a person
        #[arg(long)]
        device: bool,
        /// How long it can be used, as in 90s, 10m, 12h or 7d [default: 7d]
        #[arg(long, value_name = "TIME")]
        ttl: Option<String>,
        /// The address to put in it: one of this server's, or another server's
        #[arg(long, value_name = "ADDR")]
        via: Option<String>,
    },
    /// Have the running server make a ticket with which another server joins, with nobody online
    Provision {
        /// The new server's name [default: server]
        #[arg(long)]
        name: Option<String>,
    },
    #[command(flatten)]
    Trust(trust::Command),
    /// Rotate or recover the server's operator key, or check another's
    #[command(subcommand)]
    Key(keys::Command),
    /// Trust nodes outside the mesh, and exchange public lessons with them
    #[command(subcommand)]
    Federation(federation::Command),
    /// Download the model for search by meaning, or see whether it is there
    #[command(subcommand)]
    Model(semantic::Command),
    /// Print the script that completes commands in a shell
    Completions { shell: Shell },
}

impl Command {
    /// `program` is the whole command line's definition, for completions.
    pub async fn run(self, server: &RunningServer, mut program: clap::Command) -> Result<()> {
        match self {
            Self::Invite { device, ttl, via } => {
                let via = via.map(|address| address.parse()).transpose()?;
                server.show("invite", &InviteOptions { device: Some(device), ttl, via }, describe_invitation).await
            }
            Self::Provision { name } => {
                let label = name.map(TryInto::try_into).transpose()?;
                server.show("provision", &ProvisionArguments { label }, describe_provisioned).await
            }
            Self::Trust(command) => command.run(server).await,
            Self::Key(command) => command.run(server).await,
            Self::Federation(command) => command.run(server).await,
            Self::Model(command) => command.run(server.prints_json).await,
            Self::Completions { shell } => {
                // The generator would panic if it wrote straight to a closed pipe.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut program, "nocturned", &mut script);
                Ok(io::stdout().write_all(&script)?)
            }
        }
    }
}

fn describe_invitation(invitation: Invite) -> String {
    format!(
        "This invitation works once, while the server runs. Open it in a browser:\n\n  {}\n\n\
         or give it to `nocturne-mesh join`, in quotes.",
        invitation.link
    )
}

fn describe_provisioned(provisioned: Provisioned) -> String {
    format!("This has the new server's key, so keep it secret:\n\n  nocturned --join {}", provisioned.ticket)
}
