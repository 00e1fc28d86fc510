//! A server's side of the directory of top-level domains, which only a large mesh needs.
//!
//! Each server announces the domains that it knows of to the first two holders of the directory, its _leaders_. It does
//! so when a link to one comes up, and when it learns of a new domain. The leaders tell the other holders.

use std::{
    cell::{Cell, RefCell},
    rc::{Rc, Weak},
    time::Duration,
};

use async_lock::Mutex;
use futures::future::join_all;
use nocturne_protocol::{
    Code, Result,
    ports::{PeerId, Signal, Standing},
};

use crate::{
    knowledge::{AnnounceDomains, DomainSet, KeywordIndex},
    peers::Link,
    registry::Services,
    replica::{Batch, Commit, PlacementKey, RecordChange, View},
};

const LEADERS: usize = 2;
/// The write of an entry in a new domain waits this long for the directory to learn of it.
const ANNOUNCE_TIMEOUT: Duration = Duration::from_millis(500);
/// The pause between two announcements in the background.
const ANNOUNCE_INTERVAL: Duration = Duration::from_millis(250);

/// The domains that this server has stored entries of, or has been told about.
#[derive(Default)]
pub struct KnownDomains {
    set: RefCell<DomainSet>,
    /// Whether the set has grown since it was last announced.
    has_grown: Cell<bool>,
    changed: Signal,
}

impl KnownDomains {
    /// `change` returns whether it has added anything.
    fn update(&self, change: impl FnOnce(&mut DomainSet) -> bool) {
        if change(&mut self.set.borrow_mut()) {
            self.has_grown.set(true);
            self.changed.notify();
        }
    }
}

impl View for KnownDomains {
    fn stage<'a>(&'a self, changes: &'a [RecordChange], _: &mut Batch) -> Result<Commit<'a>> {
        Ok(Box::new(move || {
            for domain in changes.iter().filter_map(|change| change.after.as_ref()?.public_domain()) {
                self.update(|set| set.insert(domain));
            }
        }))
    }
}

pub struct DomainDirectory {
    services: Rc<Services>,
    known: Rc<KnownDomains>,
    /// The links over which all known domains have been announced.
    up_to_date: Mutex<Vec<Weak<Link>>>,
}

impl DomainDirectory {
    pub(super) fn new(services: &Rc<Services>, known: &Rc<KnownDomains>) -> Self {
        Self { services: services.clone(), known: known.clone(), up_to_date: Mutex::default() }
    }

    pub(super) fn on_read(&self) -> DomainSet {
        self.known.set.borrow().clone()
    }

    pub(super) fn on_announcement(&self, server: PeerId, announcement: &AnnounceDomains) -> Result<()> {
        if self.services.trust.standing(&server) != Standing::Server {
            return Err(Code::UntrustedNode.error("only a server can add to the directory"));
        }
        self.known.update(|set| set.merge(&announcement.0));
        Ok(())
    }

    /// Announces any new domains at once. A holder calls this before it confirms a write, so that whoever is told that
    /// an entry is stored can find it.
    pub async fn announce_new_domains(self: &Rc<Self>) {
        if !self.known.has_grown.get() || self.services.links.is_small_mesh() {
            return;
        }
        let directory = self.clone();
        let announcement = self.services.runtime.detach(async move {
            directory.announce().await;
            Ok(())
        });
        self.services.runtime.timeout(ANNOUNCE_TIMEOUT, announcement).await;
    }

    /// Announces the known domains whenever they grow or the servers change.
    pub(super) async fn run_announcements(self: Rc<Self>, index: Rc<KeywordIndex>) {
        let Services { links, runtime, .. } = &*self.services;
        for segment in index.public_segments().segments() {
            for group in segment.groups() {
                self.known.set.borrow_mut().insert(&group.domain);
            }
        }
        loop {
            links.changed().until(|| links.is_holder() && !links.is_small_mesh()).await;
            let servers_before = links.server_revision();
            self.announce().await;
            let is_outdated = || self.known.has_grown.get() || links.server_revision() != servers_before;
            Signal::until_any(&[&self.known.changed, links.changed()], is_outdated).await;
            runtime.sleep(ANNOUNCE_INTERVAL).await;
        }
    }

    /// Sends the known domains to each recipient that has not had all of them over its present link.
    async fn announce(&self) {
        let mut up_to_date = self.up_to_date.lock().await;
        if self.known.has_grown.take() {
            up_to_date.clear();
        }
        up_to_date.retain(|link| link.strong_count() > 0);
        let announcement = AnnounceDomains(self.known.set.borrow().clone());
        if announcement.0.domains().is_empty() {
            return;
        }
        let recipients = self.recipients().await;
        let mut links = self.services.links.holder_links();
        links.retain(|(server, link)| {
            recipients.contains(server) && up_to_date.iter().all(|known| known.as_ptr() != Rc::as_ptr(link))
        });
        up_to_date.extend(links.iter().map(|(_, link)| Rc::downgrade(link)));
        // A slow holder must not delay the next announcement to the others.
        drop(up_to_date);
        join_all(links.iter().map(|(server, _)| self.services.rpc.call(*server, &announcement))).await;
    }

    /// The leaders, or if this server is one, all holders of the directory.
    async fn recipients(&self) -> Vec<PeerId> {
        let placement =
            self.services.holders.link_chosen(&|placement| placement.holders(PlacementKey::directory())).await;
        let mut holders = placement.holders(PlacementKey::directory());
        if !holders.iter().take(LEADERS).any(|leader| *leader == self.services.links.own) {
            holders.truncate(LEADERS);
        }
        holders
    }
}
