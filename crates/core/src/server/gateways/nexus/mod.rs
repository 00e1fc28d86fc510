//! Nexus, for a stock libp2p peer. Such a peer is a _guest_ of an open mesh, and the network hands over no other peer's
//! streams.

mod dht_records;
mod direct;
mod gateway;
mod gossip;
mod guests;
mod messages;
mod requests;

pub use dht_records::DhtPublisher;
pub use gateway::NexusGateway;
