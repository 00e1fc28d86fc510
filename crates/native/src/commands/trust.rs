//! Who is in the mesh, and under which policy.

use anyhow::Result;
use clap::Subcommand;
use serde_json::{Value, json};

use super::{Caution, Server, pretty, text};

#[derive(Subcommand)]
pub enum Command {
    /// List the members and their devices
    Members {
        /// Also those who are revoked, or lack endorsements
        #[arg(long)]
        all: bool,
    },
    /// Vouch for an operator, who then runs `nocturne-mesh enroll`
    Endorse {
        /// Its operator key, or its id if the mesh knows it
        #[arg(long, value_name = "KEY")]
        operator: String,
    },
    /// Put out an operator, or one of the server operator's own devices
    Revoke {
        /// Its id, or the start of that
        id: String,
        /// Keep its entries, and the people whom it has endorsed
        #[arg(long)]
        keep: bool,
        /// Members can read it
        #[arg(long)]
        reason: Option<String>,
        #[command(flatten)]
        caution: Caution,
    },
    /// Show or amend the policy and the founders
    #[command(subcommand)]
    Policy(Policy),
}

#[derive(Subcommand)]
pub enum Policy {
    /// Print the policy, the founders, and amendments that wait for signatures
    Show,
    /// Sign an amendment, which is in force once a majority of founders has asked for the same
    #[command(arg_required_else_help = true)]
    Set {
        /// As in max_depth=2
        #[arg(value_name = "KEY=VALUE")]
        settings: Vec<String>,
        /// An operator key, or a member's id
        #[arg(long, value_name = "KEY")]
        add_founder: Vec<String>,
        /// It leaves the mesh; its entries and the people whom it has endorsed stay
        #[arg(long, value_name = "ID")]
        remove_founder: Vec<String>,
        #[command(flatten)]
        caution: Caution,
    },
}

impl Command {
    pub async fn run(self, server: &Server) -> Result<()> {
        match self {
            Self::Members { all } => server.show("members", json!({ "all": all }), describe_members).await,
            Self::Endorse { operator } => {
                let describe = |it: &Value| {
                    format!("It needs {} more. Send it this:\n\n  {}", it["missing"], text(&it["endorsement"]))
                };
                server.show("endorse", json!({ "operator": operator }), describe).await
            }
            Self::Revoke { id, keep, reason, caution } => {
                server.sign("revoke", json!({ "id": id, "keep": keep, "reason": reason }), caution).await
            }
            Self::Policy(Policy::Show) => server.show("policy", json!({}), pretty).await,
            Self::Policy(Policy::Set { settings, add_founder, remove_founder, caution }) => {
                let amendment =
                    json!({ "set": settings, "addFounders": add_founder, "removeFounders": remove_founder });
                server.sign("amend", amendment, caution).await
            }
        }
    }
}

fn describe_members(members: &Value) -> String {
    let mut lines = Vec::new();
    for member in members.as_array().into_iter().flatten() {
        let standing = match (text(&member["status"]), member["depth"].as_u64()) {
            ("active", Some(0)) => "founder",
            ("active", _) => "member",
            (status, _) => status,
        };
        lines.push(format!("{:.16}  {}  ({standing})", text(&member["operatorId"]), text(&member["label"])));
        for agent in member["agents"].as_array().into_iter().flatten() {
            let kind = if agent["server"] == true { "server" } else { "device" };
            lines.push(format!("  {:.16}  {}  ({kind})", text(&agent["agentId"]), text(&agent["label"])));
        }
    }
    lines.join("\n")
}
