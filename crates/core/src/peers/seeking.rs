//! Reaches a server that the ledger names: at an address that is remembered, one that other servers know, or one that the
//! DHT finds.
//!
//! A server that none of these brings is *absent*, and is not looked up in the DHT again for a while. Other servers are
//! still asked for it in each round, since two that start together can each take the other for absent.

use std::{rc::Rc, time::Duration};

use futures::{StreamExt, stream};
use nocturne_protocol::{
    Code, Error, Result, limits,
    ports::{Contact, OWN_ADDRESS, PeerId, Standing},
};
use serde::{Deserialize, Serialize};

use super::{Key, Panel, Peers, Rpc, contacts::ADDRESSES, reconnect::SERVER_LINKS};
use crate::replica::{Class, Rate};

/// No server tells a client of its return, so a client looks again sooner.
const ABSENT_FOR_CLIENTS: Duration = Duration::from_secs(60);
const ABSENT_FOR_SERVERS: Duration = Duration::from_secs(600);
const DIALS_AT_ONCE: usize = 16;
/// So many fit in a reply, with the longest addresses.
const LOCATED_AT_ONCE: usize = 48;
const SERVERS_ASKED: usize = 3;

/// Asks for the addresses of those of the servers that the peer is linked to.
#[derive(Serialize, Deserialize)]
pub struct Locate {
    servers: Vec<PeerId>,
}

impl Rpc for Locate {
    const OP: &str = "locate";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Transfer);
    type Reply = Vec<Contact>;
}

impl Peers {
    pub(super) fn is_absent(&self, server: &PeerId) -> bool {
        let lasts = if self.is_server() { ABSENT_FOR_SERVERS } else { ABSENT_FOR_CLIENTS };
        self.absent_since.borrow().get(server).is_some_and(|since| since.distance(self.replica.runtime.now()) < lasts)
    }

    /// With no server in reach, it is this node that is away.
    pub(super) fn note_absent(&self, servers: &[PeerId]) {
        let (now, mut absent) = (self.replica.runtime.now(), self.absent_since.borrow_mut());
        absent.extend(servers.iter().filter(|server| !self.is_linked(server)).map(|server| (*server, now)));
        if self.server_links().is_empty() {
            absent.clear();
        }
        self.replica.changed.notify();
    }

    pub async fn reach(self: Rc<Self>, servers: Vec<PeerId>) {
        self.link_each(servers.iter().filter_map(|server| self.contacts.get(server)).collect(), &|_| true).await;
        self.seek(servers).await;
    }

    pub(super) async fn seek(self: &Rc<Self>, mut servers: Vec<PeerId>) {
        servers.retain(|server| !self.is_linked(server));
        for some in servers.chunks(LOCATED_AT_ONCE) {
            self.link_each(self.locate(some).await, &|_| true).await;
        }
        servers.retain(|server| self.is_small_mesh() || !self.is_absent(server));
        loop {
            servers.retain(|server| !self.is_linked(server));
            let Some(&target) = servers.first().filter(|_| !self.server_links().is_empty()) else { return };
            let mut found = self.network.closest(target.to_bytes()).await;
            // A lookup settles all that lie as near to its target as those that it found. Where each server is linked
            // to every other, those that were asked have named all there are, and one lookup is only a second opinion.
            let distance = |server: &PeerId| Key::peer(&target).distance(Key::peer(server));
            let radius = found.iter().filter_map(|contact| contact.peer.as_ref()).map(distance).max().unwrap_or(0);
            let is_settled = |server: &mut PeerId| self.server_count() <= SERVER_LINKS || distance(server) <= radius;
            let settled: Vec<PeerId> = servers.extract_if(.., is_settled).collect();
            found.retain(|contact| contact.peer.is_some_and(|peer| settled.contains(&peer)));
            self.link_each(found, &|_| true).await;
            self.note_absent(&settled);
        }
    }

    /// Returns the last failure, but prefers one that asks for an upgrade, since no later try will mend that.
    /// `is_wanted` is asked just before each dial.
    pub(super) async fn link_each(
        self: &Rc<Self>,
        contacts: Vec<Contact>,
        is_wanted: &dyn Fn(&Contact) -> bool,
    ) -> Option<Error> {
        let link = async |contact: Contact| {
            if !is_wanted(&contact) {
                return None;
            }
            let error = self.link(&contact).await.err()?;
            tracing::debug!("could not link: {error}");
            // One list of servers is often handed to all of them.
            if contact.peer.is_none() && error.message.contains(OWN_ADDRESS) {
                self.contacts.forget(&[contact]).await;
                self.server_changes.update(|count| count + 1);
                return None;
            }
            Some(error)
        };
        stream::iter(contacts)
            .map(link)
            .buffer_unordered(DIALS_AT_ONCE)
            .fold(None, async |last: Option<Error>, failure| match last {
                Some(Error { code: Code::UpgradeRequired, .. }) => last,
                _ => failure.or(last),
            })
            .await
    }

    /// Of the linked servers, those nearest to the first are the likeliest to know. Each address that any of them names is
    /// tried, so a wrong one hides nobody.
    async fn locate(self: &Rc<Self>, servers: &[PeerId]) -> Vec<Contact> {
        let linked = self.server_links().into_iter().map(|(server, _)| server);
        let nearest = Key::peer(servers.first().unwrap_or(&self.own)).nearest(linked);
        let panel = Panel::of(nearest.into_iter().take(SERVERS_ASKED).collect());
        let replies = self.ask(&panel, &Locate { servers: servers.to_vec() }, |found| !found.is_empty()).await;
        let contact = |server: &PeerId| {
            let mut addresses = Vec::new();
            let named = replies.iter().filter_map(|(_, found)| found.iter().find(|it| it.peer == Some(*server)));
            for address in named.flat_map(|contact| contact.addresses.iter().take(ADDRESSES)) {
                addresses.extend((!addresses.contains(address)).then(|| address.clone()));
            }
            (!addresses.is_empty()).then(|| Contact::of(*server, &addresses))
        };
        servers.iter().filter_map(contact).collect()
    }

    pub fn on_locate(&self, Locate { servers }: Locate) -> Result<Vec<Contact>> {
        limits::check_items("the list of servers", &servers, LOCATED_AT_ONCE)?;
        Ok(servers
            .iter()
            .filter(|server| self.is_linked(server))
            .filter_map(|server| self.contacts.get(server))
            .collect())
    }
}
