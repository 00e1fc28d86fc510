//! Who is in the mesh, and under which policy.

use anyhow::Result;
use clap::Subcommand;
use nocturne_core::api::{
    AmendOptions, ChangeReport, EndorseArguments, EndorsementTicket, Member, MembersArguments, NoArguments,
    RevokeOptions,
};
use nocturne_protocol::trust::{Label, MemberStatus};

use super::running_server::{Confirmation, RunningServer, indented_json};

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
        confirmation: Confirmation,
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
        confirmation: Confirmation,
    },
}

impl Command {
    pub async fn run(self, server: &RunningServer) -> Result<()> {
        let summary = |report: ChangeReport| report.summary;
        match self {
            Self::Members { all } => {
                server
                    .show("members", &MembersArguments { all: Some(all) }, |members| describe_members(members, all))
                    .await
            }
            Self::Endorse { operator } => {
                server.show("endorse", &EndorseArguments { operator }, describe_endorsement).await
            }
            Self::Revoke { id, keep, hide, reason, confirmation } => {
                let keep = if keep || hide { Some(keep) } else { None };
                let options = |dry_run| RevokeOptions { id: id.clone(), reason: reason.clone(), keep, dry_run };
                server.confirm_and_show("revoke", confirmation, options, summary).await
            }
            Self::Policy(Policy::Show) => server.show("policy", &NoArguments {}, indented_json).await,
            Self::Policy(Policy::Set { settings, add_founder, remove_founder, confirmation }) => {
                let options = |dry_run| AmendOptions {
                    set: Some(settings.clone()),
                    add_founders: Some(add_founder.clone()),
                    remove_founders: Some(remove_founder.clone()),
                    dry_run,
                };
                server.confirm_and_show("amend", confirmation, options, summary).await
            }
        }
    }
}

fn describe_endorsement(ticket: EndorsementTicket) -> String {
    let delivery = if ticket.queued { " Yours is queued until another server is in reach." } else { "" };
    format!("It needs {} more.{delivery} Send it this:\n\n  {}", ticket.missing, ticket.endorsement)
}

fn describe_members(members: Vec<Member>, shows_revoked_agents: bool) -> String {
    let row = |id: String, label: Option<&Label>, state: &str| {
        format!("{id:.16}  {}  ({state})", label.map_or("", Label::as_str))
    };
    let mut lines = Vec::new();
    for member in members {
        let state = match member.status {
            MemberStatus::Active if member.depth == Some(0) => "founder",
            MemberStatus::Active if member.votes_with.is_some() => "member; shares its inviter's vote",
            MemberStatus::Active => "member",
            _ if member.hidden => "revoked; entries hidden",
            MemberStatus::Suspended => "suspended",
            MemberStatus::Revoked => "revoked",
            MemberStatus::Unendorsed => "unendorsed",
        };
        lines.push(row(member.operator_id.to_string(), member.label.as_ref(), state));
        for agent in &member.agents {
            let kind = if agent.server { "server" } else { "device" };
            lines.push(format!("  {}", row(agent.agent_id.to_string(), Some(&agent.label), kind)));
        }
        if shows_revoked_agents {
            for agent in &member.revoked_agents {
                let state = if agent.hidden { "revoked; entries hidden" } else { "revoked" };
                lines.push(format!("  {}", row(agent.agent_id.to_string(), agent.label.as_ref(), state)));
            }
        }
    }
    lines.join("\n")
}
