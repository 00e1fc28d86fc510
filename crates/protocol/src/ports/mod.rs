//! What a host must supply: storage, a network, a clock, randomness and a way to run tasks.

mod address;
pub mod conformance;
mod embedder;
mod network;
mod runtime;
pub mod sql;
mod store;
mod web;

use std::rc::Rc;

pub use address::Address;
pub use embedder::{Embedder, MODEL, MODEL_FOLDER, Purpose};
pub use libp2p_identity::PeerId;
pub use network::*;
pub use runtime::{Backoff, Clock, Random, Runtime, Signal, Spawn, Timestamp};
pub use store::*;
pub use web::*;

pub struct Ports {
    pub store: Rc<dyn Store>,
    pub network: Box<dyn StartNetwork>,
    pub clock: Rc<dyn Clock>,
    pub random: Rc<dyn Random>,
    pub spawn: Rc<dyn Spawn>,
    pub web: Option<Rc<dyn Web>>,
}
