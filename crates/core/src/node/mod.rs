//! The node: it opens every feature, and passes the requests of clients and peers to the handlers that they registered.

mod config;
mod handle;
mod layers;
mod services;
mod session;

pub use config::Config;
pub use handle::Node;
pub use session::Session;
