//! Stands in for `routing.rs` in browsers, which relay nothing and find servers by asking the ones that they have.

use libp2p::{
    identity::Keypair,
    swarm::{NetworkBehaviour, dummy},
};
use nocturne_protocol::{
    Result,
    ports::{NetworkEvent, NetworkSetup, PeerId},
};

use super::driver::Errand;

#[derive(NetworkBehaviour)]
pub struct Routing {
    nothing: dummy::Behaviour,
}

impl Routing {
    pub fn new(_: &Keypair, _: &NetworkSetup) -> Result<Self> {
        Ok(Self { nothing: dummy::Behaviour })
    }
}

pub struct Router;

impl Router {
    pub fn new(_: &NetworkSetup) -> Self {
        Self
    }

    pub fn take_crowding_peers(&mut self) -> Vec<PeerId> {
        Vec::new()
    }

    pub fn carry_out(&mut self, _: &mut Routing, _: Errand) {}

    pub fn on_event(&mut self, _: &mut Routing, _: RoutingEvent) -> Option<NetworkEvent> {
        None
    }
}
