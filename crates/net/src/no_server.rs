//! Stands in for `server/` in browsers, which relay nothing and find servers by asking the ones that they have.

use libp2p::{
    identity::Keypair,
    swarm::{NetworkBehaviour, dummy},
};
use nocturne_protocol::{
    Result,
    ports::{NetworkEvent, NetworkSetup, PeerId},
};

use crate::command::ServerCommand;

#[derive(NetworkBehaviour)]
pub struct ServerBehaviour {
    nothing: dummy::Behaviour,
}

impl ServerBehaviour {
    pub fn new(_: &Keypair, _: &NetworkSetup) -> Result<Self> {
        Ok(Self { nothing: dummy::Behaviour })
    }
}

pub struct ServerDriver;

impl ServerDriver {
    pub fn new(_: &NetworkSetup) -> Self {
        Self
    }

    /// Dropping a command's sender gives its caller an empty result.
    pub fn on_command(&mut self, _: &mut ServerBehaviour, _: ServerCommand) {}

    pub fn on_event(&mut self, _: &mut ServerBehaviour, _: ServerBehaviourEvent) -> Option<NetworkEvent> {
        None
    }

    pub fn peers_to_warn_of_crowding(&mut self, _: &ServerBehaviourEvent) -> Vec<PeerId> {
        Vec::new()
    }
}
