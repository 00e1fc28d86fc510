//! This node's links to other members, and requests over them.
//!
//! | Part | Does |
//! |---|---|
//! | [`Links`] | Knows who is linked, and which of them are servers and holders |
//! | [`Connectivity`] | Waits for servers, and says why there is none |
//! | [`RpcClient`] | Sends a request to one peer, or a question to several |
//! | [`HolderFinder`] | Links the holders of a key, and picks whom to ask |
//! | [`Handshaker`] | Turns a connection into a link |
//! | [`Contacts`] | Remembers the servers' addresses |
//! | [`GrantSync`], [`ReviewSync`] | Exchange grants, and fetch tallies and corrections |
//! | [`Relays`] | Reaches members that accept no connections |

mod connectivity;
mod contacts;
mod dialer;
mod grant_sync;
mod handshake;
mod holder_finder;
mod link;
mod link_sender;
mod links;
mod locator;
mod network_size;
mod parts;
mod relays;
mod review_sync;
mod rpc;
mod rpc_client;
mod stalls;
mod standing_watch;
mod targets;

use std::rc::Rc;

pub use connectivity::Connectivity;
pub use contacts::Contacts;
pub use grant_sync::{FetchGrants, GrantSync, ListGrants, ShareGrants};
pub use handshake::{DISCONNECT_DELAY, Handshaker, Hello, StrangerHandler};
pub use holder_finder::HolderFinder;
pub use link::Link;
pub use link_sender::Echo;
pub use links::Links;
#[cfg(feature = "testing")]
pub use links::SERVER_LINKS;
pub use locator::Locate;
pub use network_size::{CountOnline, NetworkSize};
pub use parts::PeerParts;
pub use relays::{RESERVATIONS, Relays};
pub use review_sync::{FetchRecords, ListReviews, RecordRef, ReviewSync};
#[cfg(feature = "testing")]
pub use rpc::WIRE_VERSION;
pub use rpc::{IncomingRequest, OutgoingRequest, Rpc, answer_with, holds_nothing};
pub use rpc_client::RpcClient;
pub use targets::QueryTargets;

/// Starts the background tasks.
pub fn start(peers: &Rc<PeerParts>, relays: &Rc<Relays>) {
    let runtime = &peers.runtime;
    runtime.spawn(peers.links.clone().run_signal_forwarding());
    runtime.spawn(dialer::run(peers.clone()));
    runtime.spawn(peers.grant_sync.clone().run_sharing());
    runtime.spawn(standing_watch::run_disconnects(peers.clone()));
    runtime.spawn(standing_watch::run_reconnects(peers.clone()));
    if !peers.links.serving.listens() {
        runtime.spawn(relays.clone().run_reservations());
    }
}
