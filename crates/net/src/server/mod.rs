//! The protocols that a browser's build leaves out: Kademlia, GossipSub, the relay's side of circuits, and what guests
//! speak. Browsers are built with `no_server.rs` in its place.

mod behaviour;
mod driver;
mod gossip;
mod guests;
mod kademlia;
mod relay;

pub use behaviour::ServerBehaviour;
pub use driver::ServerDriver;
