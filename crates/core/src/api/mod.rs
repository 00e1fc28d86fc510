//! What a client can ask of a node, and what it hears back. The TypeScript types in `web/src/api.ts` are generated
//! from these.

mod messages;
#[cfg(test)]
mod typescript;

pub(crate) use messages::{ClientMessage, HostMessage, PROTOCOL};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::{
    Error,
    ports::Address,
    record::{AgentId, EntryId, MeshId, OperatorId},
    trust::Label,
};
pub use crate::{
    knowledge::{Contribution, Draft, Entry, ExportPage, ImportReport, Page, Query},
    membership::{Invite, InviteOptions},
};

#[derive(Debug, Deserialize)]
#[cfg_attr(test, derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Request {
    /// Sets the label, and remembers addresses of servers.
    Configure {
        label: Option<Label>,
        bootstrap: Option<Vec<Address>>,
    },
    Init {
        preset: Option<String>,
        set: Option<Vec<String>>,
    },
    Invite(InviteOptions),
    AwaitRedemption {
        ticket: String,
    },
    Join {
        ticket: String,
    },
    Status {},
    Peers {},
    Flush {
        timeout_ms: Option<u32>,
    },
    Contribute(Draft),
    Query(Query),
    Get {
        id: String,
    },
    Publish {
        id: String,
    },
    Retract {
        id: String,
        reason: Option<String>,
    },
    Import {
        #[cfg_attr(test, ts(type = "unknown[]"))]
        entries: Vec<Box<RawValue>>,
    },
    Export {
        from: Option<EntryId>,
    },
    /// Starts the events, for as long as the session lasts.
    Subscribe {},
}

/// Each has the name of the request that it answers.
#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub enum Response {
    Configure(()),
    Init(Status),
    Invite(Invite),
    AwaitRedemption(()),
    Join(Status),
    Status(Status),
    Peers(Vec<Peer>),
    Flush(()),
    Contribute(Contribution),
    Query(Page),
    Get(Option<Box<Entry>>),
    Publish(Contribution),
    Retract(Contribution),
    Import(ImportReport),
    Export(ExportPage),
    Subscribe(()),
}

#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub enum Event {
    /// This node has stored a new entry, or a new version of one.
    #[serde(rename = "entry")]
    Entry(Box<Entry>),
    #[serde(rename = "peer:connected", rename_all = "camelCase")]
    PeerConnected { peer_id: String },
    #[serde(rename = "peer:disconnected", rename_all = "camelCase")]
    PeerDisconnected { peer_id: String },
}

#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Status {
    /// `null` while the node is a private memory.
    pub mesh_id: Option<MeshId>,
    pub peer_id: String,
    pub agent_id: AgentId,
    pub operator_id: OperatorId,
    pub label: Label,
    /// Where this node accepts connections. A client has none.
    pub addresses: Vec<Address>,
    /// How many members it is connected to.
    pub peers: usize,
    /// How many entries wait for a holder.
    pub outbox: usize,
    /// Why it has no server, or why entries wait.
    pub problem: Option<Error>,
}

/// A connected member.
#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Peer {
    pub peer_id: String,
    pub agent_id: AgentId,
    pub operator_id: OperatorId,
    pub label: Label,
    /// Whether it holds entries.
    pub server: bool,
    pub addresses: Vec<Address>,
    /// The round trip of the last ping.
    pub latency_ms: Option<f64>,
}
