//! What a client can ask of a node, and what it hears back. The TypeScript types in `web/src/api.ts` are generated
//! from these.

mod messages;
mod shared;

pub use messages::{ClientMessage, EmbedRequest, Embedded, HostMessage, PROTOCOL};
use nocturne_protocol::{
    Error,
    notice::{Capability, MessageId, Pin, PresenceStatus, RoomId, RoomType},
    ports::Address,
    record::{AgentId, Cid, Domain, EntryId, Hash, MeshId, OperatorId, Visibility},
    review::Choice,
    trust::Label,
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, value::RawValue};

use crate::{
    knowledge::{
        BatchReport, Contribution, DomainCount, Draft, Entry, Export, ExportPage, Import, Page, Query, SemanticStatus,
    },
    live::{
        About, Agent, Answer, AnswerDraft, AskOptions, CallOptions, DirectMessage, DirectQuery, HistoryQuery, Interest,
        Joined, Message, OfferOptions, Offered, Outcome, Piece, PinOptions, Pinned, RetractionReceipt, RoomInfo,
        RoomOptions, Saying, Who,
    },
    membership::{
        AmendOptions, AttestOptions, Effect, Endorsed, FederateOptions, FederatedNode, Invite, InviteOptions, Member,
        NewKey, RecoverOptions, ResolveOptions, ResolvedKey, RevokeOptions, Rules,
    },
    peers::NetworkSize,
    votes::{Anomalies, Awareness, Provenance, Receipted, Reputation, Task, TaskFilter, VoteOptions, Voted},
};

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Request {
    /// Sets the label, remembers addresses of servers, and checks that a key file is this agent's.
    Configure {
        label: Option<Label>,
        bootstrap: Option<Vec<Address>>,
        key_file: Option<Vec<u8>>,
    },
    Init {
        preset: Option<String>,
        set: Option<Vec<String>>,
        /// The operator keys of the other founders.
        founders: Option<Vec<String>>,
    },
    Invite(InviteOptions),
    AwaitRedemption {
        ticket: String,
    },
    Join {
        /// Invitations and endorsements, or the address of a server.
        ticket: String,
    },
    Status {},
    Peers {},
    Network {},
    Doctor(DoctorOptions),
    Members {
        /// Also those who are revoked, or lack endorsements.
        all: Option<bool>,
    },
    Endorse {
        /// An operator key, or the id of an operator that the mesh knows.
        operator: String,
    },
    Revoke(RevokeOptions),
    Federation {},
    Federate(FederateOptions),
    Defederate {
        /// Its key, URL or label, or the start of its node id.
        node: String,
    },
    Policy {},
    Amend(AmendOptions),
    RotateKey {},
    RecoverKey(RecoverOptions),
    RecoveryKey {},
    /// Deletes the recovery key from the store, given the text of its copy.
    ForgetRecoveryKey {
        copy: String,
    },
    ResolveKey(ResolveOptions),
    AttestKey(AttestOptions),
    PublishKey {
        endpoints: Vec<String>,
    },
    ExportKey {
        passphrase: String,
    },
    ImportKey {
        backup: String,
        passphrase: String,
    },
    Domains {},
    /// With no domain, everything.
    Follow {
        domain: Option<Domain>,
    },
    Unfollow {
        domain: Option<Domain>,
    },
    Provision {
        label: Option<Label>,
    },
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
        visibility: Option<Visibility>,
    },
    Retract {
        /// Of an entry, or of a room message.
        id: String,
        reason: Option<String>,
    },
    Import(Import),
    /// The node then asks this client for vectors, for as long as the session lasts.
    LendModel {
        english_only: bool,
    },
    Embedded(Embedded),
    Export(Export),
    Vote(VoteOptions),
    Provenance {
        id: String,
    },
    Tasks(TaskFilter),
    ClaimTask(TaskFilter),
    Awareness {},
    Reflect {
        /// JSON.
        snapshot: String,
    },
    Reputation {},
    Rate(VoteOptions),
    Anomalies {},
    Quarantine(VoteOptions),
    Reinstate(VoteOptions),
    /// Starts the events, for as long as the session lasts.
    Subscribe {},
    /// Starts or stops one kind of live event.
    Attend {
        interest: Interest,
        attends: bool,
    },
    CreateRoom(RoomOptions),
    JoinRoom {
        room_id: RoomId,
        /// Its type, if it turns out not to exist.
        presumed: Option<RoomType>,
    },
    LeaveRoom {
        room_id: RoomId,
    },
    ListRooms {},
    SetStatus {
        room_id: RoomId,
        status: PresenceStatus,
    },
    Say(Saying),
    RetractMessage {
        room_id: RoomId,
        id: MessageId,
        reason: Option<String>,
    },
    History(HistoryQuery),
    SetProfile(About),
    /// Finds the one agent with this label, name or start of an id. Every request that takes a peer id does the same.
    ResolveAgent {
        name: String,
    },
    FindAgent {
        peer_id: String,
    },
    FindAgents {
        capability: Option<String>,
    },
    Provide(Capability),
    Withdraw {
        name: String,
    },
    Invoke(CallOptions),
    Cancel {
        id: Hash,
    },
    Settle(Outcome),
    SendDirect {
        peer_id: String,
        content: String,
    },
    DirectMessages(DirectQuery),
    Ask(AskOptions),
    Answer {
        question: Hash,
        answer: AnswerDraft,
    },
    RateAnswer {
        #[cfg_attr(feature = "typescript", ts(type = "object"))]
        record: Box<RawValue>,
        vote: Choice,
        reason: Option<String>,
    },
    PutChunk {
        base64: String,
    },
    PutJson {
        json: String,
    },
    LinkChunks {
        chunks: Vec<Cid>,
    },
    ReadPiece {
        root: Cid,
        cid: Cid,
    },
    Pin(PinOptions),
    Unpin {
        cid: Cid,
    },
    Pins {},
    Offer(OfferOptions),
}

impl Request {
    /// Whether other requests may be waiting for it, or it for them, so that it takes none of their places.
    pub(crate) fn is_urgent(&self) -> bool {
        matches!(self, Self::Invoke(_) | Self::Cancel { .. } | Self::Settle(_) | Self::Embedded(_))
    }
}

/// Each has the name of the request that it answers.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub enum Response {
    Configure(()),
    Init(Status),
    Invite(Invite),
    AwaitRedemption(()),
    Join(Status),
    Status(Status),
    Peers(Vec<Peer>),
    Network(NetworkSize),
    Doctor(Diagnosis),
    Members(Vec<Member>),
    Endorse(Endorsed),
    Revoke(Effect),
    Federation(Vec<FederatedNode>),
    Federate(FederatedNode),
    Defederate(FederatedNode),
    Policy(Rules),
    Amend(Effect),
    RotateKey(NewKey),
    RecoverKey(NewKey),
    RecoveryKey(String),
    ForgetRecoveryKey(()),
    ResolveKey(ResolvedKey),
    AttestKey(#[cfg_attr(feature = "typescript", ts(type = "object"))] Box<RawValue>),
    PublishKey(#[cfg_attr(feature = "typescript", ts(type = "object"))] Box<RawValue>),
    ExportKey(String),
    ImportKey(Status),
    Domains(Vec<DomainCount>),
    Follow(Following),
    Unfollow(()),
    Provision(Provisioned),
    Flush(()),
    Contribute(Contribution),
    Query(Page),
    Get(Option<Box<Entry>>),
    Publish(Contribution),
    Retract(Retracted),
    Import(BatchReport),
    LendModel(()),
    Embedded(()),
    Export(ExportPage),
    Vote(Voted),
    Provenance(Option<Provenance>),
    Tasks(Vec<Task>),
    ClaimTask(Option<Task>),
    Awareness(Awareness),
    Reflect(Receipted),
    Reputation(Vec<Reputation>),
    Rate(Receipted),
    Anomalies(Anomalies),
    Quarantine(Voted),
    Reinstate(Voted),
    Subscribe(()),
    Attend(()),
    CreateRoom(()),
    JoinRoom(Joined),
    LeaveRoom(()),
    ListRooms(Vec<RoomInfo>),
    SetStatus(()),
    Say(MessageId),
    RetractMessage(RetractionReceipt),
    History(Vec<Message>),
    SetProfile(Agent),
    ResolveAgent(Who),
    FindAgent(Option<Agent>),
    FindAgents(Vec<Agent>),
    Provide(()),
    Withdraw(()),
    Invoke(#[cfg_attr(feature = "typescript", ts(type = "unknown"))] Value),
    Cancel(()),
    Settle(()),
    SendDirect(MessageId),
    DirectMessages(Vec<DirectMessage>),
    Ask(Vec<Answer>),
    Answer(()),
    RateAnswer(Receipted),
    PutChunk(Cid),
    PutJson(Cid),
    LinkChunks(Cid),
    ReadPiece(Piece),
    Pin(Pinned),
    Unpin(()),
    Pins(Vec<Pin>),
    Offer(Offered),
}

/// The answer to a retraction. Only a room message's has a `roomId`.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(untagged)]
pub enum Retracted {
    Entry(Contribution),
    Message(RetractionReceipt),
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub enum Event {
    /// An entry was written or published, by this agent or, if it is public, by any member.
    #[serde(rename = "entry")]
    Entry(Box<Entry>),
    #[serde(rename = "retracted")]
    Retracted { id: EntryId },
    /// Votes were counted on the public entry, or about the operator, with this id.
    #[serde(rename = "tally")]
    Tally { id: Hash },
    /// Trust records have come in, so the members may have changed.
    #[serde(rename = "trust")]
    Trust {},
    #[serde(rename = "peer:connected", rename_all = "camelCase")]
    PeerConnected { peer_id: String },
    #[serde(rename = "peer:disconnected", rename_all = "camelCase")]
    PeerDisconnected { peer_id: String },
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Status {
    /// `null` while the node is a private memory.
    pub mesh_id: Option<MeshId>,
    pub peer_id: String,
    pub agent_id: AgentId,
    pub operator_id: OperatorId,
    /// What others need in order to endorse this operator, or to name it as a founder. It is no secret.
    pub operator_key: String,
    pub label: Label,
    /// Whether the mesh takes this agent as a member. In an open mesh, one that it does not is a guest.
    pub member: bool,
    /// Whether it can invite, endorse, revoke and rotate.
    pub holds_operator_key: bool,
    /// True until the recovery key has been moved off this device.
    pub holds_recovery_key: bool,
    /// Where this node accepts connections. A client has none.
    pub addresses: Vec<Address>,
    /// Whether it carries circuits between other members.
    pub relay: bool,
    /// How many members it is connected to.
    pub peers: usize,
    /// How many entries wait for a holder.
    pub outbox: usize,
    /// How many copies of other people's entries it keeps for searching offline.
    pub cached: usize,
    /// `null` unless this node has a model of its own.
    pub semantic: Option<SemanticStatus>,
    /// Why it has no server, why entries wait, or that its clock is wrong.
    pub problem: Option<Error>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Following {
    /// False if no server was in reach. The copy is then made when one is.
    pub synced: bool,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Provisioned {
    /// It has the new server's key: keep it secret, and use it for one server.
    pub ticket: String,
}

/// A connected member.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Peer {
    pub peer_id: String,
    pub agent_id: AgentId,
    pub operator_id: OperatorId,
    pub label: Label,
    /// Whether it accepts connections, and is certified to.
    pub server: bool,
    /// Whether it is reached through a relay.
    pub relayed: bool,
    pub addresses: Vec<Address>,
    /// The round trip of the last ping.
    pub latency_ms: Option<f64>,
}

#[derive(Debug, Default, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
pub struct DoctorOptions {
    /// An address, or a member's label, peer id or agent id. With none, this node and its servers are checked.
    pub target: Option<String>,
    /// Also sends the target so many megabytes, to measure the link.
    pub megabytes: Option<u32>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Diagnosis {
    /// Whether all findings are.
    pub ok: bool,
    pub findings: Vec<Finding>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Finding {
    pub ok: bool,
    pub subject: String,
    /// What was found, and what to do if something is wrong.
    pub message: String,
}
