//! The traits through which a host, such as `nocturned` or a browser, gives a node its storage, network, clock,
//! randomness and tasks. The core does no I/O except through these.

mod address;
pub mod conformance;
mod embedder;
mod network;
mod runtime;
mod signal;
pub mod sql;
mod store;
mod timestamp;
mod web;

use std::rc::Rc;

pub use address::Address;
pub use embedder::*;
pub use libp2p_identity::PeerId;
pub use network::*;
pub use runtime::{Backoff, Clock, Random, Runtime, Spawn};
pub use signal::Signal;
pub use store::*;
pub use timestamp::Timestamp;
pub use web::*;

pub struct Ports {
    pub store: Rc<dyn Store>,
    pub network: Box<dyn StartNetwork>,
    pub clock: Rc<dyn Clock>,
    pub random: Rc<dyn Random>,
    pub spawn: Rc<dyn Spawn>,
    /// An HTTP client, for federation and key lookups. A browser has none.
    pub web: Option<Rc<dyn Web>>,
}
