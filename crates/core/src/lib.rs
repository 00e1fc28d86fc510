//! The protocol logic of Nocturne Mesh. It does no I/O: a host supplies the [`ports`], opens a [`Node`] and passes
//! client messages to a [`Session`].
//!
//! A node runs on one thread, so the same code serves wasm, the native server and tests. Imports point downward only,
//! in the order of the table in `docs/architecture.md`.

// In wasm a panic ends the whole node.
#![warn(clippy::indexing_slicing, clippy::expect_used, clippy::panic)]
#![cfg_attr(test, allow(clippy::expect_used, clippy::panic))]

mod api;
mod error;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod gateway;
mod hashing;
pub mod http;
mod knowledge;
pub mod limits;
mod live;
mod membership;
pub mod net;
mod node;
mod notice;
mod order;
pub mod ports;
mod privacy;
mod recent;
mod record;
mod replica;
mod review;
mod secrets;
#[cfg(any(test, fuzzing))]
mod simulator;
#[cfg(test)]
mod tests;
mod text;
mod trust;
mod verify;

pub use api::{Request, Response, Status};
pub use error::{Code, Error, Result};
pub use gateway::ElmnetTerms;
pub use node::{Config, Node, Session};
pub use text::{decode_text, is_invisible};
pub use trust::is_provisioned;

/// Outside `net`, the one switch between builds. What is behind it is compiled everywhere, and dropped when linking for browsers.
const CAN_SERVE: bool = cfg!(feature = "server");

/// The future, in a build that can serve. It is boxed because the states of one that is awaited in place would be linked
/// even behind a constant `false`.
fn if_serving<'a, T>(future: impl Future<Output = T> + 'a) -> Option<futures::future::LocalBoxFuture<'a, T>> {
    if CAN_SERVE { Some(Box::pin(future)) } else { None }
}
