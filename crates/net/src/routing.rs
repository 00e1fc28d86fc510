//! Kademlia, gossip, the relay's side of circuits, and what guests can speak. Browsers are built with `no_routing.rs` in its place.

use std::{num::NonZeroU32, rc::Rc, time::Duration};

use futures::channel::oneshot;
use libp2p::{
    Multiaddr, StreamProtocol, gossipsub, identify,
    identity::Keypair,
    kad::{
        self,
        store::{MemoryStore, MemoryStoreConfig, RecordStore},
    },
    relay,
    swarm::{NetworkBehaviour, behaviour::toggle::Toggle},
};
use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    limits,
    ports::{Address, Contact, NetworkEvent, NetworkFigures, NetworkSetup, PeerId, Standing, Standings},
};

use super::{
    LOOKUP_TIMEOUT,
    crowding::CrowdingMonitor,
    driver::Errand,
    gate::Gate,
    gossip::{self, Gossip},
    guests::Guests,
    timers,
};

const KADEMLIA: StreamProtocol = StreamProtocol::new("/nexus/kad/1.0.0");
/// For one request of a lookup.
const STREAM_TIMEOUT: Duration = Duration::from_secs(10);
const REFRESH_INTERVAL: Duration = Duration::from_secs(15 * 60);

const CIRCUITS_PER_PEER: usize = 64;
const CIRCUIT_TIME: Duration = Duration::from_secs(24 * 3600);
const CIRCUIT_BYTES: u64 = 4 << 30;
/// A peer may open this many circuits at once, and then one a second.
const CIRCUIT_BURST: NonZeroU32 = NonZeroU32::MIN.saturating_add(127);

#[derive(NetworkBehaviour)]
pub struct Routing {
    kademlia: Kademlia,
    relay: Toggle<relay::Behaviour>,
    gossip: Toggle<Gossip>,
    guests: Gate<ForGuests>,
}

#[derive(NetworkBehaviour)]
pub struct ForGuests {
    /// A stock peer speaks only the protocols that it learns of by this.
    identify: identify::Behaviour,
    streams: Guests,
    /// The DHT under a second name.
    alias: Toggle<Kademlia>,
}

type Kademlia = kad::Behaviour<MemoryStore>;

impl Routing {
    pub fn new(key: &Keypair, setup: &NetworkSetup) -> Result<Self> {
        let (peer, serving) = (key.public().to_peer_id(), &setup.serving);
        let gossip = serving.listens().then(|| gossip::behaviour(setup)).transpose()?;
        let mut relay = serving.listens().then(|| relay(peer, serving.connection_quota()));
        relay.iter_mut().for_each(|relay| switch(relay, serving.relays));
        let kademlia = kademlia(peer, KADEMLIA, serving.listens());
        Ok(Self { kademlia, relay: relay.into(), gossip: gossip.into(), guests: for_guests(key, setup)? })
    }
}

fn for_guests(
    key: &Keypair,
    NetworkSetup { serving, standing, runtime, .. }: &NetworkSetup,
) -> Result<Gate<ForGuests>> {
    let identify = identify::Config::new("/nexus/1.0.0".into(), key.public())
        .with_agent_version(format!("nocturne-mesh/{}", env!("CARGO_PKG_VERSION")))
        .with_cache_size(0);
    let name = serving.nexus_dht.clone().filter(|name| name != KADEMLIA.as_ref()).map(StreamProtocol::try_from_owned);
    let name = name.transpose().map_err(|_| Error::invalid("the DHT's name must be such as /nexus/kad/1.1.0"))?;
    let behaviour = ForGuests {
        identify: identify::Behaviour::new(identify),
        streams: Guests::new(serving.listens()),
        alias: name.map(|name| kademlia(key.public().to_peer_id(), name, true)).into(),
    };
    let standing = standing.clone();
    let guests_only =
        move |peer: &PeerId| if standing(peer) == Standing::Guest { Standing::Guest } else { Standing::Stranger };
    Ok(Gate::new(behaviour, Rc::new(guests_only), runtime.clone()))
}

/// It stores no record but those that the node offers, and takes a peer into its table only once that is a certified server. A
/// full bucket takes a newcomer only in place of a server that does not answer.
fn kademlia(peer: PeerId, name: StreamProtocol, answers: bool) -> Kademlia {
    let mut config = kad::Config::new(name);
    config
        .set_max_packet_size(limits::WIRE_BYTES)
        .set_query_timeout(timers::real(LOOKUP_TIMEOUT))
        .set_substreams_timeout(timers::real(STREAM_TIMEOUT))
        .disjoint_query_paths(true)
        .set_kbucket_inserts(kad::BucketInserts::Manual)
        .set_periodic_bootstrap_interval(Some(timers::real(REFRESH_INTERVAL)))
        .set_record_filtering(kad::StoreInserts::FilterBoth)
        .set_replication_interval(None)
        .set_publication_interval(None)
        .set_provider_publication_interval(None);
    let room = MemoryStoreConfig { max_records: usize::MAX, ..MemoryStoreConfig::default() };
    let mut kademlia = kad::Behaviour::with_config(peer, MemoryStore::with_config(peer, room), config);
    kademlia.set_mode(Some(if answers { kad::Mode::Server } else { kad::Mode::Client }));
    kademlia
}

fn add_route(table: &mut Kademlia, server: &PeerId, address: Multiaddr) {
    table.add_address(server, address);
    // A new route makes Kademlia refresh its table after half a second of real time, which cannot be switched off. Starting
    // a refresh cancels that timer, and this one is ended before it has asked anyone.
    if nocturne_protocol::simulation::is_enabled()
        && let Ok(refresh) = table.bootstrap()
        && let Some(mut refresh) = table.query_mut(&refresh)
    {
        refresh.finish();
    }
}

/// Only members get this far, so limits go by peer. By IP address, all behind one proxy or NAT would share an allowance.
fn relay(peer: PeerId, clients: usize) -> relay::Behaviour {
    let config = relay::Config {
        // There is at most one for each connection, and those are limited.
        max_reservations: usize::MAX,
        reservation_rate_limiters: Vec::new(),
        max_circuits: max_circuits(clients),
        max_circuits_per_peer: CIRCUITS_PER_PEER,
        max_circuit_duration: CIRCUIT_TIME,
        max_circuit_bytes: CIRCUIT_BYTES,
        circuit_src_rate_limiters: Vec::new(),
        ..relay::Config::default()
    };
    relay::Behaviour::new(peer, config.circuit_src_per_peer(CIRCUIT_BURST, Duration::from_secs(1)))
}

fn max_circuits(clients: usize) -> usize {
    clients.saturating_mul(2)
}

fn switch(relay: &mut relay::Behaviour, on: bool) {
    relay.set_status(Some(if on { relay::Status::Enable } else { relay::Status::Disable }));
}

pub struct Router {
    standing: Standings,
    lookups: HashMap<kad::QueryId, oneshot::Sender<Vec<Contact>>>,
    figures: NetworkFigures,
    crowding: CrowdingMonitor,
    crowding_peers: Vec<PeerId>,
}

impl Router {
    pub fn new(setup: &NetworkSetup) -> Self {
        Self {
            standing: setup.standing.clone(),
            lookups: HashMap::default(),
            figures: NetworkFigures::default(),
            crowding: CrowdingMonitor::new(max_circuits(setup.serving.connection_quota())),
            crowding_peers: Vec::new(),
        }
    }

    /// The peers that this relay wants to close their idle circuits.
    pub fn take_crowding_peers(&mut self) -> Vec<PeerId> {
        std::mem::take(&mut self.crowding_peers)
    }

    pub fn carry_out(&mut self, Routing { kademlia, gossip, relay, guests }: &mut Routing, errand: Errand) {
        match errand {
            Errand::AddServer(Contact { peer, addresses }) => {
                for (peer, address) in peer.into_iter().cycle().zip(addresses) {
                    for table in guests.inner.alias.as_mut().into_iter().chain([&mut *kademlia]) {
                        add_route(table, &peer, address.with_peer(None).to_multiaddr());
                    }
                }
            }
            Errand::RemoveFormerServers => {
                for table in guests.inner.alias.as_mut().into_iter().chain([kademlia]) {
                    let mut routed = Vec::new();
                    for bucket in table.kbuckets() {
                        routed.extend(bucket.iter().map(|route| *route.node.key.preimage()));
                    }
                    for peer in routed.iter().filter(|peer| !self.is_server(peer)) {
                        table.remove_peer(peer);
                    }
                }
            }
            Errand::OfferRecords(records) => {
                for store in guests.inner.alias.as_mut().into_iter().chain([kademlia]).map(Kademlia::store_mut) {
                    store.retain(|_, _| false);
                    for (key, value) in &records {
                        _ = store.put(kad::Record::new(kad::RecordKey::new(key), value.clone().into_bytes()));
                    }
                }
            }
            Errand::Closest(key, reply) => _ = self.lookups.insert(kademlia.get_closest_peers(key), reply),
            Errand::Figures(reply) => {
                let routes = kademlia.kbuckets().map(|bucket| bucket.num_entries()).sum();
                let gossip_peers = gossip.as_ref().map_or(0, |gossip| gossip.hearers().len());
                let topics = gossip.as_ref().map_or(0, |gossip| gossip.inner.topics().count());
                _ = reply.send(NetworkFigures { routes, gossip_peers, topics, ..self.figures });
            }
            Errand::Gossip(message, reply) => {
                _ = reply.send(gossip.as_mut().map(|it| it.publish(message)).unwrap_or_default())
            }
            Errand::Carry(topic, carries) => gossip.as_mut().into_iter().for_each(|it| it.carry(&topic, carries)),
            Errand::Publish(topic, message) => {
                // It fails when no other server carries the topic.
                _ = gossip.as_mut().map(|it| it.inner.publish(gossipsub::IdentTopic::new(topic), message));
            }
            Errand::Relay(on) => relay.as_mut().into_iter().for_each(|relay| switch(relay, on)),
            Errand::Judge(message, from, verdict) => {
                gossip.as_mut().into_iter().for_each(|it| it.judge(message, &from, verdict))
            }
        }
    }

    pub fn on_event(&mut self, Routing { kademlia, .. }: &mut Routing, event: RoutingEvent) -> Option<NetworkEvent> {
        if let RoutingEvent::Relay(event) = &event {
            self.crowding_peers = self.crowding.on_event(event);
        }
        match event {
            RoutingEvent::Gossip(gossipsub::Event::Message { propagation_source, message, .. }) => {
                let (from, topic, message) = (propagation_source, message.topic.into_string(), message.data);
                return Some(match topic.as_str() {
                    gossip::TOPIC => NetworkEvent::Gossip { from, message },
                    _ => NetworkEvent::Published { from, topic, message },
                });
            }
            RoutingEvent::Guests(ForGuestsEvent::Streams((peer, opened))) => {
                return Some(NetworkEvent::Stream(peer, opened.into()));
            }
            RoutingEvent::Kademlia(kad::Event::InboundRequest { request })
            | RoutingEvent::Guests(ForGuestsEvent::Alias(kad::Event::InboundRequest { request })) => {
                let kad::InboundRequest::PutRecord { source, record: Some(record), .. } = request else { return None };
                return Some(NetworkEvent::Put { from: source, key: record.key.to_vec(), value: record.value });
            }
            RoutingEvent::Kademlia(kad::Event::RoutablePeer { peer, address }) if self.is_server(&peer) => {
                add_route(kademlia, &peer, address);
            }
            RoutingEvent::Kademlia(kad::Event::OutboundQueryProgressed {
                id,
                result: kad::QueryResult::GetClosestPeers(result),
                ..
            }) => self.on_found(id, result),
            // Refreshing each bucket would connect a client to much of the mesh, for a table that nobody else reads.
            RoutingEvent::Kademlia(kad::Event::OutboundQueryProgressed {
                id,
                result: kad::QueryResult::Bootstrap(_),
                ..
            }) if kademlia.mode() == kad::Mode::Client || nocturne_protocol::simulation::is_enabled() => {
                kademlia.query_mut(&id).into_iter().for_each(|mut next| next.finish());
            }
            RoutingEvent::Relay(relay::Event::ReservationReqAccepted { renewed: false, .. }) => {
                self.figures.reservations += 1
            }
            RoutingEvent::Relay(relay::Event::CircuitReqAccepted { .. }) => self.figures.circuits += 1,
            _ => {}
        }
        None
    }

    fn on_found(&mut self, lookup: kad::QueryId, result: kad::GetClosestPeersResult) {
        let Some(reply) = self.lookups.remove(&lookup) else { return };
        let (Ok(kad::GetClosestPeersOk { peers, .. }) | Err(kad::GetClosestPeersError::Timeout { peers, .. })) = result;
        let servers = peers.into_iter().filter(|found| self.is_server(&found.peer_id)).map(|found| {
            let addresses = found.addrs.iter().filter_map(Address::from_multiaddr);
            Contact { peer: Some(found.peer_id), addresses: addresses.map(|it| it.with_peer(None)).collect() }
        });
        _ = reply.send(servers.take(kad::K_VALUE.get()).collect());
    }

    fn is_server(&self, peer: &PeerId) -> bool {
        (self.standing)(peer) == Standing::Server
    }
}
