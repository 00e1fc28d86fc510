//! The driver's part for the server's protocols: it carries out their commands, and translates their events.

use futures::channel::oneshot;
use libp2p::{gossipsub, kad};
use nocturne_protocol::{
    hashing::HashMap,
    ports::{Address, Contact, NetworkEvent, NetworkSetup, NetworkStats, PeerId, Standing, StandingLookup},
    simulation,
};

use super::{
    behaviour::{GuestBehaviourEvent, ServerBehaviour, ServerBehaviourEvent},
    gossip::TRUST_TOPIC,
    kademlia::{self, Kademlia},
    relay::{self, CrowdingMonitor},
};
use crate::command::ServerCommand;

pub struct ServerDriver {
    standing: StandingLookup,
    lookups: HashMap<kad::QueryId, oneshot::Sender<Vec<Contact>>>,
    crowding: CrowdingMonitor,
    reservations_granted: u64,
    circuits_carried: u64,
}

impl ServerDriver {
    pub fn new(setup: &NetworkSetup) -> Self {
        Self {
            standing: setup.standing.clone(),
            lookups: HashMap::default(),
            crowding: CrowdingMonitor::new(&setup.serving),
            reservations_granted: 0,
            circuits_carried: 0,
        }
    }

    pub fn on_command(&mut self, behaviour: &mut ServerBehaviour, command: ServerCommand) {
        match (command, behaviour.gossip.as_mut()) {
            (ServerCommand::AddServer(contact), _) => {
                let Some(peer) = contact.peer else { return };
                for dht in behaviour.dhts() {
                    for address in &contact.addresses {
                        kademlia::add_route(dht, &peer, address.with_peer(None).to_multiaddr());
                    }
                }
            }
            (ServerCommand::RemoveFormerServers, _) => {
                for dht in behaviour.dhts() {
                    kademlia::retain_routes(dht, |peer| self.is_server(peer));
                }
            }
            (ServerCommand::SetDhtRecords(records), _) => {
                for dht in behaviour.dhts() {
                    kademlia::set_records(dht, &records);
                }
            }
            (ServerCommand::FindClosest(key, reply), _) => {
                self.lookups.insert(behaviour.kademlia.get_closest_peers(key), reply);
            }
            (ServerCommand::SetRelayEnabled(is_enabled), _) => {
                if let Some(relay) = behaviour.relay.as_mut() {
                    relay::set_enabled(relay, is_enabled);
                }
            }
            (ServerCommand::GetStats(reply), _) => _ = reply.send(self.stats(behaviour)),
            (ServerCommand::PublishTrust(message, reply), Some(gossip)) => {
                _ = reply.send(gossip.publish_trust(message));
            }
            (ServerCommand::Publish { topic, message }, Some(gossip)) => gossip.publish(topic, message),
            (ServerCommand::SetSubscribed { topic, is_subscribed }, Some(gossip)) => {
                gossip.set_subscribed(topic, is_subscribed);
            }
            (ServerCommand::ReportValidation { message, from, validation }, Some(gossip)) => {
                gossip.report_validation(message, &from, validation);
            }
            // The other commands are for gossip, in which a node that does not listen takes no part.
            (_, None) => {}
        }
    }

    /// Returns the event to pass on to the node, if any.
    pub fn on_event(&mut self, behaviour: &mut ServerBehaviour, event: ServerBehaviourEvent) -> Option<NetworkEvent> {
        match event {
            ServerBehaviourEvent::Gossip(gossipsub::Event::Message { propagation_source: from, message, .. }) => {
                let topic = message.topic.into_string();
                return Some(if topic == TRUST_TOPIC {
                    NetworkEvent::TrustMessage { from, message: message.data }
                } else {
                    NetworkEvent::TopicMessage { from, topic, message: message.data }
                });
            }
            ServerBehaviourEvent::Guests(GuestBehaviourEvent::Streams((peer, stream))) => {
                return Some(NetworkEvent::Stream(peer, stream.into()));
            }
            ServerBehaviourEvent::Kademlia(kad::Event::InboundRequest { request })
            | ServerBehaviourEvent::Guests(GuestBehaviourEvent::DhtAlias(kad::Event::InboundRequest { request })) => {
                if let kad::InboundRequest::PutRecord { source, record: Some(record), .. } = request {
                    return Some(NetworkEvent::DhtPut { from: source, key: record.key.to_vec(), value: record.value });
                }
            }
            ServerBehaviourEvent::Kademlia(event) => self.on_dht_event(&mut behaviour.kademlia, event),
            ServerBehaviourEvent::Relay(libp2p::relay::Event::ReservationReqAccepted { renewed: false, .. }) => {
                self.reservations_granted += 1;
            }
            ServerBehaviourEvent::Relay(libp2p::relay::Event::CircuitReqAccepted { .. }) => self.circuits_carried += 1,
            _ => {}
        }
        None
    }

    /// Returns the peers that should now be asked to close their idle circuits.
    pub fn peers_to_warn_of_crowding(&mut self, event: &ServerBehaviourEvent) -> Vec<PeerId> {
        match event {
            ServerBehaviourEvent::Relay(event) => self.crowding.on_event(event),
            _ => Vec::new(),
        }
    }

    fn on_dht_event(&mut self, dht: &mut Kademlia, event: kad::Event) {
        match event {
            kad::Event::RoutablePeer { peer, address } if self.is_server(&peer) => {
                kademlia::add_route(dht, &peer, address);
            }
            kad::Event::OutboundQueryProgressed { id, result: kad::QueryResult::GetClosestPeers(result), .. } => {
                self.finish_lookup(id, result);
            }
            // Refreshing each bucket would connect a client to much of the mesh, for a table that nobody else reads.
            kad::Event::OutboundQueryProgressed { id, result: kad::QueryResult::Bootstrap(_), .. }
                if dht.mode() == kad::Mode::Client || simulation::is_enabled() =>
            {
                kademlia::end_query(dht, &id);
            }
            _ => {}
        }
    }

    fn finish_lookup(&mut self, id: kad::QueryId, result: kad::GetClosestPeersResult) {
        let Some(reply) = self.lookups.remove(&id) else { return };
        let (Ok(kad::GetClosestPeersOk { peers, .. }) | Err(kad::GetClosestPeersError::Timeout { peers, .. })) = result;
        let mut servers = Vec::new();
        for server in peers.iter().filter(|peer| self.is_server(&peer.peer_id)).take(kad::K_VALUE.get()) {
            let addresses = server.addrs.iter().filter_map(Address::from_multiaddr);
            let addresses = addresses.map(|address| address.with_peer(None)).collect();
            servers.push(Contact { peer: Some(server.peer_id), addresses });
        }
        _ = reply.send(servers);
    }

    fn stats(&self, behaviour: &mut ServerBehaviour) -> NetworkStats {
        let gossip = behaviour.gossip.as_ref();
        NetworkStats {
            routes: behaviour.kademlia.kbuckets().map(|bucket| bucket.num_entries()).sum(),
            gossip_peers: gossip.map_or(0, |gossip| gossip.trust_subscribers().len()),
            topics: gossip.map_or(0, |gossip| gossip.topic_count()),
            reservations: self.reservations_granted,
            circuits: self.circuits_carried,
        }
    }

    fn is_server(&self, peer: &PeerId) -> bool {
        (self.standing)(peer) == Standing::Server
    }
}
