//! Finds and links a server that the ledger names: at an address that is remembered, at one that other servers know, or
//! at one that the DHT finds.
//!
//! A server that none of these brings is *absent*, and is not looked up in the DHT again for a while. Other servers are
//! still asked for it in each round, since two that start together can each take the other for absent.

use std::rc::Rc;

use futures::{StreamExt, stream};
use nocturne_protocol::{
    Code, Error,
    ports::{ConnectError, Contact, Network, PeerId, Standing},
};
use serde::{Deserialize, Serialize};

use super::{
    contacts::{Contacts, MAX_ADDRESSES},
    handshake::Handshaker,
    links::{Links, SERVER_LINKS},
    rpc::Rpc,
    rpc_client::RpcClient,
    targets::QueryTargets,
};
use crate::replica::{PlacementKey, Rate, RateClass};

const DIALS_AT_ONCE: usize = 16;
/// How many linked servers are asked for the addresses of others.
const SERVERS_ASKED: usize = 3;

/// Asks for the addresses of those of the servers that the peer is linked to.
#[derive(Serialize, Deserialize)]
pub struct Locate {
    pub servers: Vec<PeerId>,
}

impl Locate {
    /// This many fit in a reply, even with the longest addresses.
    pub const MAX_SERVERS: usize = 48;
}

impl Rpc for Locate {
    const OP: &str = "locate";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Transfer);
    type Reply = Vec<Contact>;
}

pub(super) struct Locator {
    network: Rc<dyn Network>,
    links: Rc<Links>,
    contacts: Rc<Contacts>,
    rpc: Rc<RpcClient>,
    handshaker: Rc<Handshaker>,
}

impl Locator {
    pub fn new(
        network: Rc<dyn Network>,
        links: Rc<Links>,
        contacts: Rc<Contacts>,
        rpc: Rc<RpcClient>,
        handshaker: Rc<Handshaker>,
    ) -> Self {
        Self { network, links, contacts, rpc, handshaker }
    }

    /// Links the servers, trying their remembered addresses first.
    pub async fn link_servers(self: Rc<Self>, servers: Vec<PeerId>) {
        let remembered = servers.iter().filter_map(|server| self.contacts.get(server)).collect();
        self.link_each(remembered, &|_| true).await;
        self.find_and_link(servers).await;
    }

    /// Links the servers at the addresses that other servers or the DHT give, and marks the rest as absent.
    pub async fn find_and_link(&self, mut servers: Vec<PeerId>) {
        servers.retain(|server| !self.links.is_linked(server));
        for some in servers.chunks(Locate::MAX_SERVERS) {
            self.link_each(self.ask_for_addresses(some).await, &|_| true).await;
        }
        servers.retain(|server| self.links.is_small_mesh() || !self.links.is_absent(server));
        while !self.links.server_links().is_empty() {
            servers.retain(|server| !self.links.is_linked(server));
            let Some(&target) = servers.first() else { return };
            let mut found = self.network.closest_servers(target.to_bytes()).await;
            // A lookup settles all servers that lie as near to its target as those that it found. Where each server is
            // linked to every other, those that were asked have named all there are, so one lookup is enough.
            let distance = |server: &PeerId| PlacementKey::peer(&target).distance(PlacementKey::peer(server));
            let radius = found.iter().filter_map(|contact| contact.peer.as_ref()).map(distance).max().unwrap_or(0);
            let are_all_linked = self.links.server_count() <= SERVER_LINKS;
            let settled: Vec<_> =
                servers.extract_if(.., |server| are_all_linked || distance(server) <= radius).collect();
            found.retain(|contact| contact.peer.is_some_and(|peer| settled.contains(&peer)));
            self.link_each(found, &|_| true).await;
            self.links.mark_absent(&settled);
        }
    }

    /// Dials several contacts at once. `is_wanted` is asked just before each dial.
    ///
    /// Returns the last failure, but prefers one that asks for an upgrade, since no later try will mend that.
    pub async fn link_each(&self, contacts: Vec<Contact>, is_wanted: &dyn Fn(&Contact) -> bool) -> Option<Error> {
        let link = async |contact: Contact| if is_wanted(&contact) { self.try_link(contact).await } else { None };
        let mut results = stream::iter(contacts).map(link).buffer_unordered(DIALS_AT_ONCE);
        let mut last_failure: Option<Error> = None;
        while let Some(failure) = results.next().await {
            if failure.is_some() && last_failure.as_ref().is_none_or(|last| last.code != Code::UpgradeRequired) {
                last_failure = failure;
            }
        }
        last_failure
    }

    /// Returns the failure, if there is one to report.
    async fn try_link(&self, contact: Contact) -> Option<Error> {
        let failure = self.handshaker.link(&contact).await.err()?;
        let is_own_address = matches!(failure, ConnectError::OwnAddress(_));
        let error = Error::from(failure);
        tracing::debug!("could not link: {error}");
        // One list of servers is often handed to all of them, so each finds its own address there.
        if contact.peer.is_none() && is_own_address {
            self.contacts.forget(&[contact]).await;
            self.links.note_server_change();
            return None;
        }
        Some(error)
    }

    /// Asks the linked servers that are nearest to the first of `servers`, since they are the likeliest to know. Every
    /// address that any of them names is returned, so a wrong one hides nobody.
    async fn ask_for_addresses(&self, servers: &[PeerId]) -> Vec<Contact> {
        let mut asked =
            PlacementKey::peer(servers.first().unwrap_or(&self.links.own)).nearest(self.links.linked_servers());
        asked.truncate(SERVERS_ASKED);
        let request = Locate { servers: servers.to_vec() };
        let replies = self.rpc.ask(&QueryTargets::of(asked), &request, |found| !found.is_empty()).await;
        let mut contacts = Vec::new();
        for &server in servers {
            let named = replies.iter().filter_map(|(_, found)| found.iter().find(|found| found.peer == Some(server)));
            let mut addresses = Vec::new();
            for address in named.flat_map(|contact| contact.addresses.iter().take(MAX_ADDRESSES)) {
                if !addresses.contains(address) {
                    addresses.push(address.clone());
                }
            }
            if !addresses.is_empty() {
                contacts.push(Contact { peer: Some(server), addresses });
            }
        }
        contacts
    }
}
