//! Spares servers from each sending every grant to every other.
//!
//! The server that first gets a grant sends it over all its links. The others only gossip its hash. A server that the
//! first is not linked to hears that, and fetches the grant from whoever passed the hash on.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    order::sorted,
    ports::{GossipValidation, PeerId},
    record::Hash,
};

use crate::{registry::Services, replica::RecordSource};

/// More grants than this are sent directly.
const MAX_HASHES: usize = 256;
/// In case gossip was lost, a server compares its ledger with this many others at each interval.
const SERVERS_COMPARED: usize = 3;
const COMPARISON_INTERVAL: Duration = Duration::from_secs(3600);

pub struct GrantGossip {
    services: Rc<Services>,
}

impl GrantGossip {
    pub fn new(services: &Rc<Services>) -> Self {
        Self { services: services.clone() }
    }

    /// Gossips the hashes of the grants from this position in the log on, if they all came from servers. Those who hear
    /// the gossip then need not be sent the grants.
    pub async fn announce(&self, first_new: usize) {
        let Services { links, network, trust, .. } = &*self.services;
        let Some(ledger) = trust.ledger() else { return };
        let length = ledger.log.len();
        let new = ledger.log.get(first_new..).unwrap_or_default();
        if !links.is_server() || new.len() > MAX_HASHES || !new.iter().all(|entry| self.is_server(entry.source)) {
            return;
        }
        let message = sorted(new.iter().map(|entry| entry.grant.hash().0), Ord::cmp).concat();
        drop(ledger);
        for link in network.publish_trust(message).await.iter().filter_map(|hearer| links.get(hearer)) {
            link.note_gossiped_grants(first_new..length);
        }
    }

    fn is_server(&self, source: RecordSource) -> bool {
        let RecordSource::Peer(peer) = source else { return false };
        self.services.links.get(&peer).is_some_and(|link| self.services.links.serves(&peer, &link))
    }

    /// Fetches the grants that a message names before it is passed on, since whoever passes a hash on must have its
    /// grant.
    pub async fn on_gossip(self: Rc<Self>, from: PeerId, message: Vec<u8>) {
        let (hashes, rest) = message.as_chunks();
        let hashes: Vec<Hash> = hashes.iter().copied().map(Hash).collect();
        if !rest.is_empty() || hashes.len() > MAX_HASHES {
            return self.services.network.report_validation(&message, from, GossipValidation::Reject).await;
        }
        let did_sender_have_them = self.services.grant_sync.fetch(from, &hashes).await;
        if self.services.trust.ledger().is_some_and(|ledger| hashes.iter().all(|hash| ledger.get(hash).is_some())) {
            return self.services.network.report_validation(&message, from, GossipValidation::Accept).await;
        }
        let verdict =
            if did_sender_have_them == Ok(false) { GossipValidation::Reject } else { GossipValidation::Ignore };
        self.services.network.report_validation(&message, from, verdict).await;
        // The same message from another server would be taken for a repeat, so the grants have to come another way.
        self.compare_ledgers().await;
    }

    pub async fn run_ledger_comparisons(self: Rc<Self>) {
        loop {
            self.services.runtime.sleep(COMPARISON_INTERVAL).await;
            self.compare_ledgers().await;
        }
    }

    async fn compare_ledgers(&self) {
        for server in self.services.links.linked_servers().into_iter().take(SERVERS_COMPARED) {
            if let Err(error) = self.services.grant_sync.catch_up_with(server).await {
                tracing::debug!(%server, "could not compare ledgers: {error}");
            }
        }
    }
}
