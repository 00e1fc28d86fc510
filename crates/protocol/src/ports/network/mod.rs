//! The network port. A [`Network`] is four traits: [`Connections`] for requests between authenticated peers, [`PubSub`]
//! for gossip between servers, [`Relay`] for circuits between clients, and [`Routing`] for the DHT.
//!
//! `nocturne-net` implements it on libp2p, and the simulator in memory.

mod connections;
mod contact;
mod events;
mod pubsub;
mod relay;
mod routing;
mod setup;
mod start;

pub use connections::{ConnectError, Connection, Connections};
pub use contact::Contact;
pub use events::{ByteStream, GuestStream, NetworkEvent};
pub use pubsub::{GossipValidation, PubSub};
pub use relay::Relay;
pub use routing::Routing;
pub use setup::{NetworkSetup, Serving, Standing, StandingLookup};
pub use start::{Network, NetworkStats, StartNetwork};
