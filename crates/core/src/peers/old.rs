// OLD: use the parts. This file goes with its last user.

#![allow(dead_code)]

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Error, Result,
    ports::{Address, Contact, Network, NetworkFigures, PeerId, Serving, Signal, Timestamp},
    record::Hash,
    review::Motion,
};
use serde_json::value::RawValue;

use super::{Contacts, Exhibit, Link, NetworkSize, Outgoing, Panel, PeerParts, Rpc};
use crate::replica::{Class, Jury, Key, Placement, Replica, Version};

pub struct Peers {
    pub replica: Rc<Replica>,
    pub own: PeerId,
    pub serving: Serving,
    pub contacts: Rc<Contacts>,
    pub network: Rc<dyn Network>,
    parts: PeerParts,
}

impl Peers {
    pub fn new(replica: Rc<Replica>, parts: PeerParts) -> Self {
        let (old, links) = (replica.clone(), parts.links.clone());
        replica.runtime.spawn(async move {
            loop {
                old.changed.notify();
                Signal::next_of_any(&[
                    links.changed(),
                    old.trust.changed(),
                    old.outbox.changed(),
                    old.storage.changed(),
                ])
                .await;
            }
        });
        Self {
            replica,
            own: parts.links.own,
            serving: parts.links.serving.clone(),
            contacts: parts.contacts.clone(),
            network: parts.network.clone(),
            parts,
        }
    }

    pub async fn reach(self: Rc<Self>, servers: Vec<PeerId>) {
        self.parts.holders.link_in_background(servers)
    }

    pub async fn figures(&self) -> NetworkFigures {
        self.network.figures().await
    }

    pub async fn network_size(&self) -> NetworkSize {
        NetworkSize::measure(&self.replica.trust, &self.parts).await
    }

    pub fn on_latency(&self, peer: PeerId, latency: Duration) {
        self.parts.links.on_latency(peer, latency)
    }

    pub fn is_server(&self) -> bool {
        self.parts.links.is_server()
    }

    pub fn holds(&self) -> bool {
        self.parts.links.is_holder()
    }

    pub fn holds_everything(&self) -> bool {
        self.parts.links.holds_everything()
    }

    pub fn is_only_holder(&self) -> bool {
        self.parts.links.is_only_holder()
    }

    pub fn has_holder(&self) -> bool {
        self.parts.links.has_holder()
    }

    pub fn is_small_mesh(&self) -> bool {
        self.parts.links.is_small_mesh()
    }

    pub fn server_count(&self) -> usize {
        self.parts.links.server_count()
    }

    pub fn other_servers(&self) -> Vec<PeerId> {
        self.parts.links.other_servers()
    }

    pub fn server_changes(&self) -> u64 {
        self.parts.links.server_revision()
    }

    pub fn links(&self) -> Vec<(PeerId, Rc<Link>)> {
        self.parts.links.all()
    }

    pub fn link_count(&self) -> usize {
        self.parts.links.count()
    }

    pub fn link_to(&self, peer: &PeerId) -> Option<Rc<Link>> {
        self.parts.links.get(peer)
    }

    pub fn is_linked(&self, peer: &PeerId) -> bool {
        self.parts.links.is_linked(peer)
    }

    pub fn serves(&self, peer: &PeerId, link: &Link) -> bool {
        self.parts.links.serves(peer, link)
    }

    pub fn server_links(&self) -> Vec<(PeerId, Rc<Link>)> {
        self.parts.links.server_links()
    }

    pub fn holder_links(&self) -> Vec<(PeerId, Rc<Link>)> {
        self.parts.links.holder_links()
    }

    pub fn holders(&self) -> Vec<PeerId> {
        self.parts.links.holders()
    }

    pub fn latency(&self, peer: &PeerId) -> Option<Duration> {
        self.parts.links.latency(peer)
    }

    pub fn is_overdue(&self, peer: &PeerId) -> bool {
        self.parts.links.is_overdue(peer)
    }

    pub fn placement(&self) -> Placement {
        self.parts.links.placement()
    }

    pub fn likely_placement(&self) -> Placement {
        self.parts.links.likely_placement()
    }

    pub fn panel_at_hand(&self) -> Panel {
        self.parts.links.linked_targets()
    }

    pub fn mesh_time(&self) -> Timestamp {
        self.parts.links.mesh_time()
    }

    pub fn clock_problem(&self) -> Option<Error> {
        self.parts.links.clock_problem()
    }

    pub fn check_pace(&self, class: Class) -> Result<()> {
        self.parts.links.check_rate_limit(class)
    }

    pub fn heed(&self, server: &PeerId, class: Class, refusal: &Error) {
        self.parts.links.note_rate_limit(server, class, refusal)
    }

    pub fn relays(&self) -> bool {
        self.parts.links.is_relaying()
    }

    pub fn estimate_online(&self) -> usize {
        self.parts.links.estimate_online()
    }

    pub async fn ready(&self) {
        self.parts.connectivity.ready().await
    }

    pub async fn ready_after_a_fresh_dial(&self) {
        self.parts.connectivity.ready_after_redial().await
    }

    pub async fn informed(&self) {
        self.parts.connectivity.wait_for_first_round().await
    }

    pub async fn link_now(&self) {
        self.parts.connectivity.dial_now().await
    }

    pub async fn add_bootstrap(&self, address: &Address) -> Result<()> {
        self.parts.connectivity.add_bootstrap(address).await
    }

    pub fn problem(&self) -> Option<Error> {
        self.parts.connectivity.problem()
    }

    pub fn is_cut_off(&self) -> bool {
        self.parts.connectivity.is_cut_off()
    }

    pub fn expects_servers(&self) -> bool {
        self.parts.connectivity.expects_servers()
    }

    pub fn servers_to_name(&self) -> Vec<Contact> {
        self.parts.connectivity.recommended_servers()
    }

    pub async fn call<R: Rpc>(&self, peer: PeerId, request: &R) -> Result<R::Reply> {
        self.parts.rpc.call(peer, request).await
    }

    pub async fn call_within<R: Rpc>(self: &Rc<Self>, limit: Duration, peer: PeerId, request: &R) -> Result<R::Reply> {
        self.parts.rpc.call_within(limit, peer, request).await
    }

    pub async fn call_as_stranger(&self, contact: &Contact, request: &Outgoing) -> Result<(PeerId, Box<RawValue>)> {
        self.parts.rpc.call_as_stranger(contact, request).await
    }

    pub async fn ask<R: Rpc>(
        self: &Rc<Self>,
        panel: &Panel,
        request: &R,
        is_useful: impl Fn(&R::Reply) -> bool,
    ) -> Vec<(PeerId, R::Reply)> {
        self.parts.rpc.ask(panel, request, is_useful).await
    }

    pub async fn ask_jury<R: Rpc>(
        self: &Rc<Self>,
        jury: &Jury,
        request: &R,
        agrees: impl Fn(&PeerId, &R::Reply) -> bool,
    ) -> Vec<(PeerId, R::Reply)> {
        self.parts.rpc.ask_majority(jury, request, agrees).await
    }

    pub fn probe(&self, peer: PeerId) {
        self.parts.rpc.note_timeout(peer)
    }

    pub async fn holders_of(self: &Rc<Self>, key: Key) -> Vec<PeerId> {
        self.parts.holders.holders_of(key).await
    }

    pub async fn link_chosen(self: &Rc<Self>, choose: &dyn Fn(&Placement) -> Vec<PeerId>) -> Placement {
        self.parts.holders.link_chosen(choose).await
    }

    pub async fn panel(self: &Rc<Self>, key: Key) -> Panel {
        self.parts.holders.targets_for(key).await
    }

    pub async fn nearby_panel(self: &Rc<Self>) -> Panel {
        self.parts.holders.nearby_targets().await
    }

    pub async fn panel_across(self: &Rc<Self>, keys: &[Key]) -> Panel {
        self.parts.holders.targets_across(keys).await
    }

    pub async fn jury(self: &Rc<Self>, key: Key) -> Jury {
        self.parts.holders.holder_set(key).await
    }

    pub async fn jury_on(self: &Rc<Self>, motion: &Motion) -> Jury {
        self.parts.holders.holder_set_for(motion).await
    }

    pub async fn link(self: &Rc<Self>, contact: &Contact) -> Result<PeerId> {
        self.parts.handshaker.link(contact).await.map_err(Into::into)
    }

    pub async fn link_at(self: &Rc<Self>, address: &Address) -> Result<PeerId> {
        self.parts.handshaker.link_address(address).await.map_err(Into::into)
    }

    pub async fn deliver_grants(&self) -> Result<()> {
        self.parts.grant_sync.deliver().await
    }

    pub async fn refresh_trust(&self) {
        self.parts.grant_sync.refresh().await
    }

    pub async fn catch_up_on_trust(&self, peer: PeerId) -> Result<()> {
        self.parts.grant_sync.catch_up_with(peer).await
    }

    pub async fn consult(self: &Rc<Self>, subjects: Vec<Hash>, panel: &Panel) -> bool {
        self.parts.review_sync.fetch_reviews(subjects, panel).await
    }

    pub async fn learn(&self, holder: PeerId, exhibits: &[Exhibit]) {
        self.parts.review_sync.fetch_missing(holder, exhibits).await
    }

    pub async fn check_author(self: &Rc<Self>, holder: PeerId, version: Result<Rc<Version>>) -> Option<Rc<Version>> {
        self.parts.review_sync.check_author(holder, version).await
    }

    pub async fn link_member(self: &Rc<Self>, peer: PeerId) -> Result<()> {
        self.parts.relays.link_member(peer).await
    }

    pub fn reserved_at(&self) -> Vec<PeerId> {
        self.parts.relays.reserved_at()
    }

    pub fn is_reserved(&self) -> bool {
        self.parts.relays.is_reserved()
    }

    pub async fn offer_relay(&self, offered: bool) {
        self.parts.relays.set_relaying(offered).await
    }

    pub async fn keep_in_use<Never>(&self, peer: PeerId) -> Never {
        self.parts.relays.keep_alive(peer).await
    }
}
