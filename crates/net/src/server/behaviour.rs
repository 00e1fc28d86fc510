//! Puts the server's protocols together, each for the peers that may use it.

use libp2p::{
    StreamProtocol, identify,
    identity::Keypair,
    kad,
    swarm::{NetworkBehaviour, behaviour::toggle::Toggle},
};
use nocturne_protocol::{
    Error, Result,
    ports::{NetworkSetup, Standing},
};

use super::{
    gossip::Gossip,
    guests::GuestStreams,
    kademlia::{self, Kademlia},
    relay,
};
use crate::gate::Gate;

#[derive(NetworkBehaviour)]
pub struct ServerBehaviour {
    pub kademlia: Kademlia,
    /// Only a node that listens has a relay and gossip.
    pub relay: Toggle<libp2p::relay::Behaviour>,
    pub gossip: Toggle<Gossip>,
    guests: Gate<GuestBehaviour>,
}

/// The protocols that only guests get.
#[derive(NetworkBehaviour)]
pub struct GuestBehaviour {
    /// A stock peer speaks only the protocols that it learns of by this.
    identify: identify::Behaviour,
    streams: GuestStreams,
    /// The DHT under a second protocol name.
    dht_alias: Toggle<Kademlia>,
}

impl ServerBehaviour {
    pub fn new(key: &Keypair, setup: &NetworkSetup) -> Result<Self> {
        let peer = key.public().to_peer_id();
        let listens = setup.serving.listens();
        let gossip = if listens { Some(Gossip::for_servers(setup)?) } else { None };
        let relay = if listens { Some(relay::new(peer, &setup.serving)) } else { None };
        let mode = if listens { kad::Mode::Server } else { kad::Mode::Client };
        Ok(Self {
            kademlia: kademlia::new(peer, kademlia::PROTOCOL, mode),
            relay: relay.into(),
            gossip: gossip.into(),
            guests: Gate::only_for(Standing::Guest, GuestBehaviour::new(key, setup)?, setup),
        })
    }

    /// Returns the DHT under each of its names.
    pub fn dhts(&mut self) -> Vec<&mut Kademlia> {
        match self.guests.inner.dht_alias.as_mut() {
            Some(alias) => vec![alias, &mut self.kademlia],
            None => vec![&mut self.kademlia],
        }
    }
}

impl GuestBehaviour {
    fn new(key: &Keypair, setup: &NetworkSetup) -> Result<Self> {
        let identify_config = identify::Config::new("/nexus/1.0.0".into(), key.public())
            .with_agent_version(format!("nocturne-mesh/{}", env!("CARGO_PKG_VERSION")))
            .with_cache_size(0);
        let mut dht_alias = None;
        if let Some(name) = &setup.serving.nexus_dht
            && name != kademlia::PROTOCOL.as_ref()
        {
            let protocol = StreamProtocol::try_from_owned(name.clone())
                .map_err(|_| Error::invalid("the DHT's name must be such as /nexus/kad/1.1.0"))?;
            dht_alias = Some(kademlia::new(key.public().to_peer_id(), protocol, kad::Mode::Server));
        }
        Ok(Self {
            identify: identify::Behaviour::new(identify_config),
            streams: GuestStreams::new(setup.serving.listens()),
            dht_alias: dht_alias.into(),
        })
    }
}
