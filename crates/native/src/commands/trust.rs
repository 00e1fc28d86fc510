//! Who is in the mesh, and under which policy.

use anyhow::Result;
use clap::Subcommand;
use serde_json::{Value, json};

use super::{Caution, Server, pretty, text};

#[derive(Subcommand)]
pub enum Command {
    /// List the members and their devices
    Members {
        /// Also revoked members and devices, and those who lack endorsements
        #[arg(long)]
        all: bool,
    },
    /// Vouch for an operator, who then runs `nocturne-mesh enroll`; a founder's word also gives a member its own vote
    Endorse {
        /// Its operator key, or its name or id if the mesh knows it
        #[arg(long, value_name = "KEY")]
        operator: String,
    },
    /// Put out an operator, or one of the server operator's own devices
    Revoke {
        /// Its name or id, or the start of the id
        id: String,
        /// Keep its entries, votes and invitees, or bring them back [default for a device]
        #[arg(long)]
        keep: bool,
        /// Hide them [default for an operator]
        #[arg(long, conflicts_with = "keep")]
        hide: bool,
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
        /// An operator key, or a member's name or id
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
            Self::Members { all } => {
                server.show("members", json!({ "all": all }), |members| describe_members(members, all)).await
            }
            Self::Endorse { operator } => {
                server.show("endorse", json!({ "operator": operator }), describe_endorsed).await
            }
            Self::Revoke { id, keep, hide, reason, caution } => {
                let keep = (keep || hide).then_some(keep);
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

fn describe_endorsed(endorsed: &Value) -> String {
    let delivery = if endorsed["queued"] == true { " Yours is queued until another server is in reach." } else { "" };
    format!("It needs {} more.{delivery} Send it this:\n\n  {}", endorsed["missing"], text(&endorsed["endorsement"]))
}

fn describe_members(members: &Value, all: bool) -> String {
    let mut lines = Vec::new();
    for member in members.as_array().into_iter().flatten() {
        let standing = match (text(&member["status"]), member["depth"].as_u64()) {
            ("active", Some(0)) => "founder",
            ("active", _) if member["votesWith"].is_string() => "member; shares its inviter's vote",
            ("active", _) => "member",
            _ if member["hidden"] == true => "revoked; entries hidden",
            (status, _) => status,
        };
        lines.push(format!("{:.16}  {}  ({standing})", text(&member["operatorId"]), text(&member["label"])));
        for agent in member["agents"].as_array().into_iter().flatten() {
            let kind = if agent["server"] == true { "server" } else { "device" };
            lines.push(format!("  {:.16}  {}  ({kind})", text(&agent["agentId"]), text(&agent["label"])));
        }
        for agent in member["revokedAgents"].as_array().filter(|_| all).into_iter().flatten() {
            let state = if agent["hidden"] == true { "revoked; entries hidden" } else { "revoked" };
            lines.push(format!("  {:.16}  {}  ({state})", text(&agent["agentId"]), text(&agent["label"])));
        }
    }
    lines.join("\n")
}
