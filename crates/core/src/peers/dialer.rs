//! Keeps the node linked to the mesh's servers, in rounds of dialling with growing, jittered pauses between them.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::ports::{Backoff, Contact};

use super::parts::PeerParts;
use crate::replica::{HOLDERS, PlacementKey};

const MAX_PAUSE: Duration = Duration::from_secs(60);
const MAX_PAUSE_OFFLINE: Duration = Duration::from_secs(10);

pub async fn run(peers: Rc<PeerParts>) {
    let changed = peers.links.changed();
    let is_round_requested = || peers.connectivity.is_round_requested();
    let mut backoff = Backoff::default();
    loop {
        peers.connectivity.run_round(round(&peers)).await;

        let missing = peers.connectivity.missing_servers();
        let has_lost_a_server = || peers.connectivity.missing_servers() > missing;
        let max_pause = if peers.connectivity.is_offline() { MAX_PAUSE_OFFLINE } else { MAX_PAUSE };
        let needs_round = changed.until(|| is_round_requested() || has_lost_a_server());
        if missing == 0 {
            needs_round.await;
        } else {
            peers.runtime.timeout(backoff.next(max_pause, &peers.runtime), needs_round).await;
        }
        if has_lost_a_server() {
            backoff = Backoff::default();
            peers.runtime.timeout(backoff.next(max_pause, &peers.runtime), changed.until(is_round_requested)).await;
        }
    }
}

async fn round(peers: &PeerParts) {
    if peers.trust.ledger().is_none() {
        return;
    }
    let mut nearest = PlacementKey::peer(&peers.links.own).nearest(peers.links.other_servers());
    nearest.truncate(peers.links.server_link_quota());
    let is_wanted = |contact: &Contact| match contact.peer.filter(|peer| peers.links.is_certified_server(peer)) {
        Some(server) if peers.links.is_server() => nearest.contains(&server),
        Some(_) => peers.links.server_links().len() < HOLDERS,
        None => true,
    };
    let tried = peers.contacts.all();
    let server_count = peers.links.server_count();
    peers.connectivity.set_last_failure(peers.locator.link_each(tried.clone(), &is_wanted).await);
    forget_useless(peers, &tried).await;

    // The handshakes may have named further servers.
    let is_new =
        |contact: &Contact| tried.iter().all(|other| other.peer != contact.peer) && !peers.contacts.is_linked(contact);
    if peers.links.server_count() != server_count || peers.contacts.all().iter().any(is_new) {
        peers.connectivity.request_further_round();
    } else if peers.connectivity.missing_servers() > 0 || peers.links.is_server() {
        peers.locator.find_and_link(nearest).await;
    }
}

/// Forgets the addresses that have led to no member, but only once some server answers, since that knows the
/// others.
async fn forget_useless(peers: &PeerParts, tried: &[Contact]) {
    if peers.links.server_links().is_empty() {
        return;
    }
    let known = peers.contacts.all();
    let is_useless = |contact: &&Contact| {
        let is_server = contact.peer.is_some_and(|peer| peers.links.is_certified_server(&peer));
        known.contains(contact) && !is_server && !peers.contacts.is_linked(contact)
    };
    peers.contacts.forget(&Vec::from_iter(tried.iter().filter(is_useless).cloned())).await;
}
