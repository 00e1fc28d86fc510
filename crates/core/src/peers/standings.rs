//! Keeps connections and routes in step with the ledger.
//!
//! A connection gets its protocols by the peer's standing when it opens, so a member that starts serving would have no
//! gossip, and one that stops would keep it. Such a peer is connected anew.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::ports::PeerId;

use super::{Peers, REQUESTS_AT_ONCE, handshake::LAST_WORD};

/// How long this node's requests to the peer get to finish.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(5);

impl Peers {
    pub(super) async fn run_standing_reviews(self: Rc<Self>) {
        let revision = || (self.replica.ledger().map(|ledger| ledger.log.len()), self.replica.upheavals());
        let mut reviewed = revision();
        loop {
            self.replica.changed.until(|| revision() != reviewed).await;
            // The pause lets the news reach the peer, and makes one review of many grants.
            self.replica.runtime.sleep(LAST_WORD).await;
            reviewed = revision();
            for peer in self.network.review_standings().await {
                self.replica.runtime.spawn(self.clone().reconnect(peer));
            }
        }
    }

    async fn reconnect(self: Rc<Self>, peer: PeerId) {
        let link = self.link_to(&peer);
        let mut permits = Vec::new();
        if let Some(link) = &link {
            let drain = async {
                while permits.len() < REQUESTS_AT_ONCE {
                    permits.push(link.requests.acquire().await);
                }
            };
            self.replica.runtime.timeout(DRAIN_TIMEOUT, drain).await;
            // The peer makes the same review, and may have been quicker.
            if self.link_to(&peer).is_none_or(|current| !Rc::ptr_eq(&current, link)) {
                return;
            }
        }
        self.network.disconnect(peer).await;
        self.replica.runtime.timeout(LAST_WORD, self.replica.changed.until(|| !self.is_linked(&peer))).await;
        if self.is_certified_server(&peer) {
            self.link_now().await;
        }
    }
}
