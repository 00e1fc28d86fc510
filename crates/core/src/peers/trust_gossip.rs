//! Spares servers from each sending every grant to every other.
//!
//! The server that first gets a grant sends it to all its links. The others only gossip its hash, for any server that the first is not
//! linked to, which then fetches it from whoever passed that on.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    order::sorted,
    ports::{PeerId, Verdict},
    record::Hash,
};

use super::Peers;
use crate::replica::Source;

/// More go directly.
const HASHES: usize = 256;
/// For gossip that was lost, a server compares its ledger with so many others, so often.
const SECOND_OPINIONS: usize = 3;
const INTERVAL: Duration = Duration::from_secs(3600);

impl Peers {
    /// If the log from this position on came from servers, those who hear gossip need not be sent it.
    pub(super) async fn gossip_grants(&self, from: usize) {
        let Some(ledger) = self.replica.ledger() else { return };
        let (news, length) = (ledger.log.get(from..).unwrap_or_default(), ledger.log.len());
        let is_a_servers = |source| matches!(source, Source::Peer(peer) if self.link_to(&peer).is_some_and(|it| self.serves(&peer, &it)));
        if news.len() > HASHES || !news.iter().all(|logged| is_a_servers(logged.source)) {
            return;
        }
        let message = sorted(news.iter().map(|logged| logged.grant.hash().0), Ord::cmp).concat();
        drop(ledger);
        for link in self.network.gossip(message).await.iter().filter_map(|hearer| self.link_to(hearer)) {
            if link.shared.get() >= from && !link.sharing.get() {
                link.shared.update(|shared| shared.max(length));
            }
        }
    }

    /// Whoever passes a hash on must have its grant.
    pub async fn on_gossip(self: Rc<Self>, from: PeerId, message: Vec<u8>) {
        let (hashes, rest) = message.as_chunks();
        let hashes: Vec<Hash> = hashes.iter().copied().map(Hash).collect();
        if !rest.is_empty() || hashes.len() > HASHES {
            return self.network.judge(&message, from, Verdict::Punish).await;
        }
        let fetched = self.fetch_grants(from, &hashes).await;
        let has_all = self.replica.ledger().is_some_and(|ledger| hashes.iter().all(|hash| ledger.get(hash).is_some()));
        let verdict = match fetched {
            _ if has_all => Verdict::PassOn,
            Ok(false) => Verdict::Punish,
            _ => Verdict::Drop,
        };
        self.network.judge(&message, from, verdict).await;
        // The same message from another server would be taken for a repeat.
        if !has_all {
            self.compare_ledgers().await;
        }
    }

    pub async fn keep_comparing_ledgers(self: Rc<Self>) {
        loop {
            self.replica.runtime.sleep(INTERVAL).await;
            self.compare_ledgers().await;
        }
    }

    async fn compare_ledgers(&self) {
        for (server, _) in self.server_links().into_iter().take(SECOND_OPINIONS) {
            if let Err(error) = self.catch_up_on_trust(server).await {
                tracing::debug!(%server, "could not compare ledgers: {error}");
            }
        }
    }
}
