//! Keeps connections in step with the ledger.
//!
//! A peer that has lost trust is disconnected. A connection gets its protocols by the peer's standing when it opens, so
//! a member that starts serving would have no gossip, and one that stops would keep it. Such a peer is connected anew.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::ports::{PeerId, Standing};

use super::{handshake::DISCONNECT_DELAY, link::REQUESTS_AT_ONCE, parts::PeerParts};

/// How long this node's requests to a peer get to finish before it is connected anew.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(5);

/// Disconnects peers that have lost trust. Their requests are refused at once, and the delay lets them hear why.
pub async fn run_disconnects(peers: Rc<PeerParts>) {
    let mut handled = peers.trust.revision();
    loop {
        peers.trust.changed().until(|| peers.trust.revision() != handled).await;
        peers.runtime.sleep(DISCONNECT_DELAY).await;
        handled = peers.trust.revision();
        for peer in peers.network.admitted_peers() {
            if peers.trust.standing(&peer) == Standing::Stranger {
                peers.network.disconnect(peer).await;
            }
        }
    }
}

/// Connects anew to the peers whose standing has changed.
pub async fn run_reconnects(peers: Rc<PeerParts>) {
    let state = || (peers.trust.ledger().map(|ledger| ledger.log.len()), peers.trust.revision());
    let mut handled = state();
    loop {
        peers.trust.changed().until(|| state() != handled).await;
        // The delay lets the grants reach the peer, and has many of them handled at once.
        peers.runtime.sleep(DISCONNECT_DELAY).await;
        handled = state();
        for peer in peers.network.review_standings().await {
            peers.runtime.spawn(reconnect(peers.clone(), peer));
        }
    }
}

async fn reconnect(peers: Rc<PeerParts>, peer: PeerId) {
    let link = peers.links.get(&peer);
    // Holding all permits means that no request is running, and that none can start.
    let mut permits = Vec::new();
    if let Some(link) = &link {
        let drain = async {
            while permits.len() < REQUESTS_AT_ONCE {
                permits.push(link.request_permits.acquire().await);
            }
        };
        peers.runtime.timeout(DRAIN_TIMEOUT, drain).await;
        // The peer does the same, and may have been quicker.
        if !peers.links.is_current(&peer, link) {
            return;
        }
    }
    peers.network.disconnect(peer).await;
    peers.runtime.timeout(DISCONNECT_DELAY, peers.links.changed().until(|| !peers.links.is_linked(&peer))).await;
    if peers.links.is_certified_server(&peer) {
        peers.connectivity.dial_now().await;
    }
}
