//! A node of Nocturne Mesh. It does no I/O: a host supplies the [ports](nocturne_protocol::ports), opens a [`Node`] and passes
//! client messages to a [`Session`].
//!
//! A node runs on one thread, so the same code serves wasm, the native server and tests. Imports point downward only,
//! in the order of the table in `docs/internals/architecture.md`.

// In wasm a panic ends the whole node.
#![warn(clippy::indexing_slicing, clippy::expect_used, clippy::panic)]
#![cfg_attr(test, allow(clippy::expect_used, clippy::panic))]
// A browser's build has no `server`, which is the only user of some of the lower layers.
#![cfg_attr(not(feature = "server"), allow(dead_code, unused_imports))]

mod content;
mod features;
mod knowledge;
mod live;
mod membership;
mod node;
mod peers;
mod pubsub;
mod registry;
mod replica;
mod replication;
#[cfg_attr(not(feature = "server"), path = "no_server.rs")]
pub mod server;
#[cfg(feature = "testing")]
#[doc(hidden)]
pub mod testing;
mod votes;

/// The arguments and replies of requests, for hosts that are written in Rust.
pub mod api {
    pub use crate::{membership::api::*, registry::NoArguments};
}

pub use features::{ConfigureArguments, ImportKeyArguments, InitArguments, JoinArguments, Status};
pub use node::{Config, Node, Session};
