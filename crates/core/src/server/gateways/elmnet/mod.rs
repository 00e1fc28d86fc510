//! Elmnet: signed lines of JSON over a connection that the host has accepted. This node answers the peers that connect,
//! passes queries among them, and dials nobody.

mod address_book;
mod envelope;
mod gateway;
mod messages;
mod queries;
mod reputation;
mod session;

pub use gateway::ElmnetGateway;
pub use session::ElmnetConfig;
