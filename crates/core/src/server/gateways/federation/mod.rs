//! The MESH protocol over HTTP, by which meshes exchange public lessons with outside nodes.
//!
//! [`gateway`] answers the routes that other nodes call. [`outbound`] runs what this server does by itself towards its
//! _partners_, the nodes and directories that its operator has given a URL for. It contacts no others.

mod activity;
mod announcer;
mod client;
mod directory;
mod envelope;
mod filters;
mod gateway;
mod intake;
mod journal;
mod outbound;
mod partner;
mod route;
mod search;
mod sync;

pub use gateway::FederationGateway;
