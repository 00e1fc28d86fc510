//! Keeps the node linked to the mesh's servers, in rounds of dialling with growing, jittered pauses between them.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::ports::{Backoff, Contact, Runtime};

use super::{connectivity::Connectivity, contacts::Contacts, links::Links, locator::Locator};
use crate::replica::{HOLDERS, PlacementKey, TrustState};

const MAX_PAUSE: Duration = Duration::from_secs(60);
const MAX_PAUSE_OFFLINE: Duration = Duration::from_secs(10);

pub(super) struct Dialer {
    pub runtime: Runtime,
    pub trust: Rc<TrustState>,
    pub links: Rc<Links>,
    pub contacts: Rc<Contacts>,
    pub connectivity: Rc<Connectivity>,
    pub locator: Rc<Locator>,
}

impl Dialer {
    pub async fn run(self) {
        let changed = self.links.changed();
        let is_round_requested = || self.connectivity.is_round_requested();
        let mut backoff = Backoff::default();
        loop {
            self.connectivity.run_round(self.round()).await;

            let missing = self.connectivity.missing_servers();
            let has_lost_a_server = || self.connectivity.missing_servers() > missing;
            let max_pause = if self.connectivity.is_offline() { MAX_PAUSE_OFFLINE } else { MAX_PAUSE };
            let needs_round = changed.until(|| is_round_requested() || has_lost_a_server());
            if missing == 0 {
                needs_round.await;
            } else {
                self.runtime.timeout(backoff.next(max_pause, &self.runtime), needs_round).await;
            }
            if has_lost_a_server() {
                backoff = Backoff::default();
                self.runtime.timeout(backoff.next(max_pause, &self.runtime), changed.until(is_round_requested)).await;
            }
        }
    }

    async fn round(&self) {
        if self.trust.ledger().is_none() {
            return;
        }
        let mut nearest = PlacementKey::peer(&self.links.own).nearest(self.links.other_servers());
        nearest.truncate(self.links.server_link_quota());
        let is_wanted = |contact: &Contact| match contact.peer.filter(|peer| self.links.is_certified_server(peer)) {
            Some(server) if self.links.is_server() => nearest.contains(&server),
            Some(_) => self.links.server_links().len() < HOLDERS,
            None => true,
        };
        let tried = self.contacts.all();
        let server_count = self.links.server_count();
        self.connectivity.set_last_failure(self.locator.link_each(tried.clone(), &is_wanted).await);
        self.forget_useless(&tried).await;

        // The handshakes may have named further servers.
        let is_new = |contact: &Contact| {
            tried.iter().all(|other| other.peer != contact.peer) && !self.contacts.is_linked(contact)
        };
        if self.links.server_count() != server_count || self.contacts.all().iter().any(is_new) {
            self.connectivity.request_further_round();
        } else if self.connectivity.missing_servers() > 0 || self.links.is_server() {
            self.locator.find_and_link(nearest).await;
        }
    }

    /// Forgets the addresses that have led to no member, but only once some server answers, since that knows the
    /// others.
    async fn forget_useless(&self, tried: &[Contact]) {
        if self.links.server_links().is_empty() {
            return;
        }
        let known = self.contacts.all();
        let is_useless = |contact: &&Contact| {
            let is_server = contact.peer.is_some_and(|peer| self.links.is_certified_server(&peer));
            known.contains(contact) && !is_server && !self.contacts.is_linked(contact)
        };
        self.contacts.forget(&Vec::from_iter(tried.iter().filter(is_useless).cloned())).await;
    }
}
