//! Keeps connections in step with the ledger.
//!
//! A peer that has lost trust is disconnected. A connection gets its protocols by the peer's standing when it opens, so
//! a member that starts serving would have no gossip, and one that stops would keep it. Such a peer is connected anew.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::ports::{Network, PeerId, Runtime, Standing};

use super::{connectivity::Connectivity, handshake::DISCONNECT_DELAY, link::REQUESTS_AT_ONCE, links::Links};
use crate::replica::TrustState;

/// How long this node's requests to a peer get to finish before it is connected anew.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) struct StandingWatch {
    pub runtime: Runtime,
    pub trust: Rc<TrustState>,
    pub network: Rc<dyn Network>,
    pub links: Rc<Links>,
    pub connectivity: Rc<Connectivity>,
}

impl StandingWatch {
    /// Disconnects peers that have lost trust. Their requests are refused at once, and the delay lets them hear why.
    pub async fn run_disconnects(self: Rc<Self>) {
        let mut handled = self.trust.revision();
        loop {
            self.trust.changed().until(|| self.trust.revision() != handled).await;
            self.runtime.sleep(DISCONNECT_DELAY).await;
            handled = self.trust.revision();
            for peer in self.network.admitted_peers() {
                if self.trust.standing(&peer) == Standing::Stranger {
                    self.network.disconnect(peer).await;
                }
            }
        }
    }

    /// Connects anew to the peers whose standing has changed.
    pub async fn run_reconnects(self: Rc<Self>) {
        let state = || (self.trust.ledger().map(|ledger| ledger.log.len()), self.trust.revision());
        let mut handled = state();
        loop {
            self.trust.changed().until(|| state() != handled).await;
            // The delay lets the grants reach the peer, and has many of them handled at once.
            self.runtime.sleep(DISCONNECT_DELAY).await;
            handled = state();
            for peer in self.network.review_standings().await {
                self.runtime.spawn(self.clone().reconnect(peer));
            }
        }
    }

    async fn reconnect(self: Rc<Self>, peer: PeerId) {
        let link = self.links.get(&peer);
        // Holding all permits means that no request is running, and that none can start.
        let mut permits = Vec::new();
        if let Some(link) = &link {
            let drain = async {
                while permits.len() < REQUESTS_AT_ONCE {
                    permits.push(link.request_permits.acquire().await);
                }
            };
            self.runtime.timeout(DRAIN_TIMEOUT, drain).await;
            // The peer does the same, and may have been quicker.
            if !self.links.is_current(&peer, link) {
                return;
            }
        }
        self.network.disconnect(peer).await;
        self.runtime.timeout(DISCONNECT_DELAY, self.links.changed().until(|| !self.links.is_linked(&peer))).await;
        if self.links.is_certified_server(&peer) {
            self.connectivity.dial_now().await;
        }
    }
}
