//! The network port on libp2p: Noise and Yamux over the host's sockets, with requests, ping, circuit relay, Kademlia
//! and GossipSub. It never knows what a request means.
//!
//! A host makes a [`Libp2p`] from its way to [`Dial`], and gives it to the node. One task, the driver, then owns the
//! swarm. The node holds a handle, which sends that task commands through a bounded channel.

// In wasm a panic ends the whole node.
#![warn(clippy::indexing_slicing, clippy::expect_used, clippy::panic)]
#![cfg_attr(test, allow(clippy::expect_used, clippy::panic))]

mod behaviour;
mod boxed_handler;
mod codec;
mod command;
mod connection_limits;
mod connection_table;
mod cork;
mod driver;
mod failure;
mod gate;
mod handle;
#[cfg_attr(not(feature = "server"), path = "no_server.rs")]
mod server;
mod start;
mod timeouts;
mod transport;

pub use failure::DialFailure;
pub use start::{Acceptor, Libp2p};
pub use transport::{Dial, Socket};
