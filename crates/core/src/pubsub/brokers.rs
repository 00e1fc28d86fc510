//! Chooses the servers that act as a node's brokers for a topic.
//!
//! Publishers and subscribers each use the two of their servers that are nearest to the topic. Where all are linked to
//! the same servers they meet there, so a message reaches whoever has finished subscribing. Otherwise gossip between
//! the servers carries it across.

use nocturne_protocol::{
    live_message::{CollectionId, Topic},
    ports::PeerId,
};

use crate::{peers::Links, replica::PlacementKey};

const BROKERS_PER_TOPIC: usize = 2;

/// Returns the nearest responsive servers. A server is always one of its own brokers.
pub fn brokers_for(links: &Links, topic: &Topic) -> Vec<PeerId> {
    let mut candidates = links.linked_servers();
    candidates.retain(|server| !links.is_overdue(server));
    if links.is_server() {
        candidates.push(links.own);
    }
    let mut brokers = PlacementKey::collection(CollectionId::topic(topic)).nearest(candidates);
    brokers.truncate(BROKERS_PER_TOPIC);
    if links.is_server() && !brokers.contains(&links.own) {
        brokers.push(links.own);
    }
    brokers
}
