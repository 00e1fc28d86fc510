//! What the nodes of a Nocturne Mesh agree on: the signed records, the rules of trust and of votes, and the limits.
//!
//! Everything here is plain data and pure functions. The [`ports`] are the traits through which a host gives a node its
//! storage, network and clock.

// In wasm a panic ends the whole node.
#![warn(clippy::indexing_slicing, clippy::expect_used, clippy::panic)]
#![cfg_attr(test, allow(clippy::expect_used, clippy::panic))]

pub mod duration;
mod error;
pub mod hashing;
pub mod home;
pub mod limits;
pub mod live_message;
pub mod order;
pub mod ports;
pub mod privacy;
pub mod rate_window;
pub mod recent;
pub mod record;
pub mod review;
pub mod secrets;
pub mod simulation;
#[cfg(any(test, feature = "testing"))]
pub mod testing;
pub mod text;
pub mod trust;

pub use error::{Code, Error, Result};
pub use text::is_invisible;
