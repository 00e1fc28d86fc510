//! The DHT's settings, and the changes that the node makes to its routing table and its records.

use std::time::Duration;

use libp2p::{
    Multiaddr, PeerId, StreamProtocol,
    kad::{
        self,
        store::{MemoryStore, MemoryStoreConfig, RecordStore},
    },
};
use nocturne_protocol::{limits, simulation};

use crate::timeouts::{LOOKUP_TIMEOUT, unless_simulated};

pub const PROTOCOL: StreamProtocol = StreamProtocol::new("/nexus/kad/1.0.0");
/// The timeout of one request within a lookup.
const STREAM_TIMEOUT: Duration = Duration::from_secs(10);
const REFRESH_INTERVAL: Duration = Duration::from_secs(15 * 60);

pub type Kademlia = kad::Behaviour<MemoryStore>;

/// Makes a DHT that stores only the records that the node sets, and routes only to the peers that the node adds. A full
/// bucket takes a newcomer only in place of a server that does not answer.
pub fn new(peer: PeerId, protocol: StreamProtocol, mode: kad::Mode) -> Kademlia {
    let mut config = kad::Config::new(protocol);
    config
        .set_max_packet_size(limits::WIRE_BYTES)
        .set_query_timeout(unless_simulated(LOOKUP_TIMEOUT))
        .set_substreams_timeout(unless_simulated(STREAM_TIMEOUT))
        .disjoint_query_paths(true)
        .set_kbucket_inserts(kad::BucketInserts::Manual)
        .set_periodic_bootstrap_interval(Some(unless_simulated(REFRESH_INTERVAL)))
        .set_record_filtering(kad::StoreInserts::FilterBoth)
        .set_replication_interval(None)
        .set_publication_interval(None)
        .set_provider_publication_interval(None);
    let store_config = MemoryStoreConfig { max_records: usize::MAX, ..MemoryStoreConfig::default() };
    let mut dht = kad::Behaviour::with_config(peer, MemoryStore::with_config(peer, store_config), config);
    dht.set_mode(Some(mode));
    dht
}

pub fn add_route(dht: &mut Kademlia, server: &PeerId, address: Multiaddr) {
    dht.add_address(server, address);
    // A new route makes Kademlia refresh its table after half a second of real time, which cannot be switched off.
    // Starting a refresh cancels that timer, and this one is ended before it has asked anyone.
    if simulation::is_enabled()
        && let Ok(refresh) = dht.bootstrap()
    {
        end_query(dht, &refresh);
    }
}

pub fn retain_routes(dht: &mut Kademlia, is_kept: impl Fn(&PeerId) -> bool) {
    let mut routed = Vec::new();
    for bucket in dht.kbuckets() {
        routed.extend(bucket.iter().map(|route| *route.node.key.preimage()));
    }
    for peer in routed.iter().filter(|peer| !is_kept(peer)) {
        dht.remove_peer(peer);
    }
}

pub fn set_records(dht: &mut Kademlia, records: &[(String, String)]) {
    let store = dht.store_mut();
    store.retain(|_, _| false);
    for (key, value) in records {
        _ = store.put(kad::Record::new(kad::RecordKey::new(key), value.clone().into_bytes()));
    }
}

pub fn end_query(dht: &mut Kademlia, id: &kad::QueryId) {
    if let Some(mut query) = dht.query_mut(id) {
        query.finish();
    }
}
