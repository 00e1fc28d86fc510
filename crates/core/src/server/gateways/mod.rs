//! Gateways speak open protocols to software that knows nothing of ours: MESH ([`federation`]), Elmnet, Nexus and
//! Nobulex.
//!
//! Each translates between its protocol's messages and this node's records, which go through the same admission as any
//! other. One rule, in [`context`], decides for all of them who is let in. They reach the node's features only through
//! the traits in [`interfaces`].

mod adapter;
mod context;
mod elmnet;
mod federation;
mod http;
mod interfaces;
mod json;
mod line_reader;
mod nexus;
mod nobulex;
mod open;
mod send_queue;

pub use elmnet::ElmnetConfig;
pub use http::HttpRequest;
pub use open::{Gateways, open};
