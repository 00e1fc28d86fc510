//! The handles that features hold.

#![allow(dead_code, reason = "their users are still moving over")]

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Error, Result,
    ports::{Address, Contact, Network, PeerId, Serving, Signal, Timestamp},
    record::Hash,
    review::Motion,
};
use serde_json::value::RawValue;

use super::{Contacts, Exhibit, Jury, Key, Link, Outgoing, Panel, Peers, Placement, Rpc};
use crate::replica::{Class, Version};

#[derive(Clone)]
pub struct PeerParts {
    pub contacts: Rc<Contacts>,
    pub network: Rc<dyn Network>,
    pub links: Rc<Links>,
    pub connectivity: Rc<Connectivity>,
    pub rpc: Rc<RpcClient>,
    pub holders: Rc<HolderFinder>,
    pub handshaker: Rc<Handshaker>,
    pub grant_sync: Rc<GrantSync>,
    pub review_sync: Rc<ReviewSync>,
    pub relays: Rc<Relays>,
}

impl Peers {
    pub fn parts(self: &Rc<Self>) -> PeerParts {
        PeerParts {
            contacts: self.contacts.clone(),
            network: self.network.clone(),
            links: Rc::new(Links { whole: self.clone(), own: self.own, serving: self.serving.clone() }),
            connectivity: Rc::new(Connectivity { whole: self.clone() }),
            rpc: Rc::new(RpcClient { whole: self.clone() }),
            holders: Rc::new(HolderFinder { whole: self.clone() }),
            handshaker: Rc::new(Handshaker { whole: self.clone() }),
            grant_sync: Rc::new(GrantSync { whole: self.clone() }),
            review_sync: Rc::new(ReviewSync { whole: self.clone() }),
            relays: Rc::new(Relays { whole: self.clone() }),
        }
    }
}

pub struct Links {
    whole: Rc<Peers>,
    pub own: PeerId,
    pub serving: Serving,
}

impl Links {
    pub fn is_server(&self) -> bool {
        self.whole.is_server()
    }

    pub fn is_holder(&self) -> bool {
        self.whole.holds()
    }

    pub fn holds_everything(&self) -> bool {
        self.whole.holds_everything()
    }

    pub fn is_only_holder(&self) -> bool {
        self.whole.is_only_holder()
    }

    pub fn has_holder(&self) -> bool {
        self.whole.has_holder()
    }

    pub fn is_small_mesh(&self) -> bool {
        self.whole.is_small_mesh()
    }

    pub fn server_count(&self) -> usize {
        self.whole.server_count()
    }

    pub fn other_servers(&self) -> Vec<PeerId> {
        self.whole.other_servers()
    }

    pub fn server_revision(&self) -> u64 {
        self.whole.server_changes()
    }

    pub fn all(&self) -> Vec<(PeerId, Rc<Link>)> {
        self.whole.links()
    }

    pub fn count(&self) -> usize {
        self.whole.link_count()
    }

    pub fn get(&self, peer: &PeerId) -> Option<Rc<Link>> {
        self.whole.link_to(peer)
    }

    pub fn is_linked(&self, peer: &PeerId) -> bool {
        self.whole.is_linked(peer)
    }

    pub fn serves(&self, peer: &PeerId, link: &Link) -> bool {
        self.whole.serves(peer, link)
    }

    pub fn server_links(&self) -> Vec<(PeerId, Rc<Link>)> {
        self.whole.server_links()
    }

    pub fn holder_links(&self) -> Vec<(PeerId, Rc<Link>)> {
        self.whole.holder_links()
    }

    pub fn holders(&self) -> Vec<PeerId> {
        self.whole.holders()
    }

    pub fn latency(&self, peer: &PeerId) -> Option<Duration> {
        self.whole.latency(peer)
    }

    pub fn is_overdue(&self, peer: &PeerId) -> bool {
        self.whole.is_overdue(peer)
    }

    pub fn placement(&self) -> Placement {
        self.whole.placement()
    }

    pub fn likely_placement(&self) -> Placement {
        self.whole.likely_placement()
    }

    pub fn linked_targets(&self) -> Panel {
        self.whole.panel_at_hand()
    }

    pub fn mesh_time(&self) -> Timestamp {
        self.whole.mesh_time()
    }

    pub fn clock_problem(&self) -> Option<Error> {
        self.whole.clock_problem()
    }

    pub fn check_rate_limit(&self, class: Class) -> Result<()> {
        self.whole.check_pace(class)
    }

    pub fn note_rate_limit(&self, server: &PeerId, class: Class, refusal: &Error) {
        self.whole.heed(server, class, refusal)
    }

    pub fn is_relaying(&self) -> bool {
        self.whole.relays()
    }

    pub fn estimate_online(&self) -> usize {
        self.whole.estimate_online()
    }

    pub fn changed(&self) -> &Signal {
        &self.whole.replica.changed
    }
}

pub struct Connectivity {
    whole: Rc<Peers>,
}

impl Connectivity {
    pub async fn ready(&self) {
        self.whole.ready().await
    }

    pub async fn ready_after_redial(&self) {
        self.whole.ready_after_a_fresh_dial().await
    }

    pub async fn wait_for_first_round(&self) {
        self.whole.informed().await
    }

    pub async fn dial_now(&self) {
        self.whole.link_now().await
    }

    pub async fn add_bootstrap(&self, address: &Address) -> Result<()> {
        self.whole.add_bootstrap(address).await
    }

    pub fn problem(&self) -> Option<Error> {
        self.whole.problem()
    }

    pub fn is_cut_off(&self) -> bool {
        self.whole.is_cut_off()
    }

    pub fn expects_servers(&self) -> bool {
        self.whole.expects_servers()
    }

    pub fn recommended_servers(&self) -> Vec<Contact> {
        self.whole.servers_to_name()
    }
}

pub struct RpcClient {
    whole: Rc<Peers>,
}

impl RpcClient {
    pub async fn call<R: Rpc>(&self, peer: PeerId, request: &R) -> Result<R::Reply> {
        self.whole.call(peer, request).await
    }

    pub async fn call_within<R: Rpc>(self: &Rc<Self>, limit: Duration, peer: PeerId, request: &R) -> Result<R::Reply> {
        self.whole.call_within(limit, peer, request).await
    }

    pub async fn call_as_stranger(&self, contact: &Contact, request: &Outgoing) -> Result<(PeerId, Box<RawValue>)> {
        self.whole.call_as_stranger(contact, request).await
    }

    pub async fn ask<R: Rpc>(
        self: &Rc<Self>,
        panel: &Panel,
        request: &R,
        is_useful: impl Fn(&R::Reply) -> bool,
    ) -> Vec<(PeerId, R::Reply)> {
        self.whole.ask(panel, request, is_useful).await
    }

    pub async fn ask_majority<R: Rpc>(
        self: &Rc<Self>,
        jury: &Jury,
        request: &R,
        agrees: impl Fn(&PeerId, &R::Reply) -> bool,
    ) -> Vec<(PeerId, R::Reply)> {
        self.whole.ask_jury(jury, request, agrees).await
    }

    pub fn note_timeout(&self, peer: PeerId) {
        self.whole.probe(peer)
    }
}

pub struct HolderFinder {
    whole: Rc<Peers>,
}

impl HolderFinder {
    pub async fn holders_of(self: &Rc<Self>, key: Key) -> Vec<PeerId> {
        self.whole.holders_of(key).await
    }

    pub async fn link_chosen(self: &Rc<Self>, choose: &dyn Fn(&Placement) -> Vec<PeerId>) -> Placement {
        self.whole.link_chosen(choose).await
    }

    pub async fn targets_for(self: &Rc<Self>, key: Key) -> Panel {
        self.whole.panel(key).await
    }

    pub async fn nearby_targets(self: &Rc<Self>) -> Panel {
        self.whole.nearby_panel().await
    }

    pub async fn targets_across(self: &Rc<Self>, keys: &[Key]) -> Panel {
        self.whole.panel_across(keys).await
    }

    pub async fn holder_set(self: &Rc<Self>, key: Key) -> Jury {
        self.whole.jury(key).await
    }

    pub async fn holder_set_for(self: &Rc<Self>, motion: &Motion) -> Jury {
        self.whole.jury_on(motion).await
    }
}

pub struct Handshaker {
    whole: Rc<Peers>,
}

impl Handshaker {
    pub async fn link(self: &Rc<Self>, contact: &Contact) -> Result<PeerId> {
        self.whole.link(contact).await
    }

    pub async fn link_address(self: &Rc<Self>, address: &Address) -> Result<PeerId> {
        self.whole.link_at(address).await
    }
}

pub struct GrantSync {
    whole: Rc<Peers>,
}

impl GrantSync {
    pub async fn deliver(&self) -> Result<()> {
        self.whole.deliver_grants().await
    }

    pub async fn refresh(&self) {
        self.whole.refresh_trust().await
    }

    pub async fn catch_up_with(&self, peer: PeerId) -> Result<()> {
        self.whole.catch_up_on_trust(peer).await
    }
}

pub struct ReviewSync {
    whole: Rc<Peers>,
}

impl ReviewSync {
    pub async fn fetch_reviews(self: &Rc<Self>, subjects: Vec<Hash>, panel: &Panel) -> bool {
        self.whole.consult(subjects, panel).await
    }

    pub async fn fetch_missing(&self, holder: PeerId, exhibits: &[Exhibit]) {
        self.whole.learn(holder, exhibits).await
    }

    pub async fn check_author(self: &Rc<Self>, holder: PeerId, version: Result<Rc<Version>>) -> Option<Rc<Version>> {
        self.whole.check_author(holder, version).await
    }
}

pub struct Relays {
    whole: Rc<Peers>,
}

impl Relays {
    pub async fn link_member(self: &Rc<Self>, peer: PeerId) -> Result<()> {
        self.whole.link_member(peer).await
    }

    pub fn reserved_at(&self) -> Vec<PeerId> {
        self.whole.reserved_at()
    }

    pub fn is_reserved(&self) -> bool {
        self.whole.is_reserved()
    }

    pub async fn set_relaying(&self, offered: bool) {
        self.whole.offer_relay(offered).await
    }

    pub async fn keep_alive<Never>(&self, peer: PeerId) -> Never {
        self.whole.keep_in_use(peer).await
    }
}
