//! What the handle asks of the driver. Each command mirrors a method of the network port, and a sender takes its
//! result.

use futures::channel::oneshot::{Receiver, Sender};
use nocturne_protocol::{
    Result,
    ports::{Connection, Contact, GossipValidation, NetworkStats, PeerId},
    record::Hash,
};

use crate::failure::FailedDial;

pub type DialReply = Sender<Result<Connection, FailedDial>>;

pub enum Command {
    Connect(Contact, DialReply),
    ConnectThrough {
        relay: PeerId,
        peer: PeerId,
        reply: DialReply,
    },
    /// The reply resolves when the reservation ends. A refusal drops the sender.
    Reserve(PeerId, Sender<Receiver<()>>),
    /// The sender is dropped once the peer's connections have closed.
    Disconnect(PeerId, Sender<()>),
    Request(PeerId, Vec<u8>, Sender<Result<Vec<u8>>>),
    /// Lists the peers whose standing now calls for other protocols than their connections have. Strangers are left
    /// out.
    ListOutdated(Sender<Vec<PeerId>>),
    Server(ServerCommand),
}

/// A command for the protocols that a browser's build leaves out.
#[allow(dead_code, reason = "in a browser's build nothing reads the fields")]
pub enum ServerCommand {
    AddServer(Contact),
    RemoveFormerServers,
    FindClosest(Vec<u8>, Sender<Vec<Contact>>),
    SetDhtRecords(Vec<(String, String)>),
    PublishTrust(Vec<u8>, Sender<Vec<PeerId>>),
    Publish { topic: String, message: Vec<u8> },
    SetSubscribed { topic: String, is_subscribed: bool },
    ReportValidation { message: Hash, from: PeerId, validation: GossipValidation },
    SetRelayEnabled(bool),
    GetStats(Sender<NetworkStats>),
}
