//! Where each feature says what it does, before the node opens.
//!
//! A feature's `open` takes the [`Services`] that it builds on, and adds its client requests, peer requests, background
//! tasks and hooks to the [`Registry`]. The node then runs what was registered, and knows nothing else of the feature.

mod arguments;
mod client;
mod context;
mod hooks;
mod queue;
mod requests;
mod rpcs;
mod services;
#[cfg(feature = "typescript")]
mod typescript;

pub use arguments::{AnyJson, ById, ByName, JsonObject, NoArguments};
pub use client::{Client, ClientMessage, HostMessage, NamedJson, PROTOCOL};
pub use context::{RequestContext, RequestToken};
pub use hooks::Hooks;
pub use requests::RequestTable;
#[cfg(feature = "testing")]
pub use rpcs::RpcKind;
pub use rpcs::{RpcCounts, RpcTable, ServedBy};
pub use services::Services;
#[cfg(feature = "typescript")]
pub use typescript::Declarations;

/// What the features have registered. A handler must not hold the node, or the node would never be freed.
pub struct Registry {
    /// The requests of this node's own clients: the SDK, the CLI and the MCP server.
    pub requests: RequestTable,
    /// The requests of other nodes.
    pub rpcs: RpcTable,
    pub hooks: Hooks,
}

impl Registry {
    pub fn new(services: &Services) -> Self {
        Self { requests: RequestTable::default(), rpcs: RpcTable::new(services), hooks: Hooks::default() }
    }
}
