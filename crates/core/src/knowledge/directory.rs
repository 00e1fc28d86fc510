//! The top-level domains that have entries, so that in a large mesh a question about everything can go to a few holders of
//! each.
//!
//! The holders of the directory's key keep it in memory only. Each server tells the first two of them what it knows, when
//! a link to one comes up and when it has a new domain. Those two tell the other holders.

use std::{
    cell::{Cell, RefCell},
    collections::BTreeSet,
    rc::{Rc, Weak},
    time::Duration,
};

use async_lock::Mutex;
use futures::future::join_all;
use nocturne_protocol::{
    Code, Result,
    ports::{PeerId, Standing},
    record::Domain,
};
use serde::{Deserialize, Serialize};

use super::Knowledge;
use crate::{
    peers::{Key, Link, Panel, Rpc},
    replica::{Batch, Change, Class, Commit, Rate, View},
};

/// As many as are sure to fit in one message.
const DOMAINS: usize = 900;
const LEADERS: usize = 2;
/// How long a write of a new domain waits for the directory to hear of it.
const PATIENCE: Duration = Duration::from_millis(500);
const PACE: Duration = Duration::from_millis(250);

/// As a request, the domains that a server knows of.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Catalogue {
    domains: BTreeSet<Domain>,
    /// Whether there are more than these.
    cut: bool,
}

impl Rpc for Catalogue {
    const OP: &str = "catalogue";
    const CALLER: Standing = Standing::Server;
    const RATE: Rate = Rate::Exempt("only servers send it");
    type Reply = ();
}

#[derive(Serialize, Deserialize)]
pub struct ReadDirectory {}

impl Rpc for ReadDirectory {
    const OP: &str = "directory";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Sync);
    type Reply = Catalogue;
}

impl Catalogue {
    /// Says whether that changed anything.
    fn add(&mut self, domain: &Domain) -> bool {
        let domain = domain.root();
        if self.domains.len() < DOMAINS || self.domains.contains(&domain) {
            return self.domains.insert(domain);
        }
        !std::mem::replace(&mut self.cut, true)
    }

    fn absorb(&mut self, other: &Self) -> bool {
        let is_cut_now = other.cut && !std::mem::replace(&mut self.cut, true);
        other.domains.iter().fold(is_cut_now, |changed, domain| self.add(domain) | changed)
    }
}

#[derive(Default)]
pub struct Directory {
    known: RefCell<Catalogue>,
    has_news: Cell<bool>,
    /// The links that have carried all of `known`.
    told: Mutex<Vec<Weak<Link>>>,
}

impl View for Directory {
    fn stage<'a>(&'a self, changes: &'a [Change], _: &mut Batch) -> Result<Commit<'a>> {
        Ok(Box::new(move || {
            for domain in changes.iter().filter_map(|change| change.after.as_ref()?.public_domain()) {
                self.has_news.update(|has_news| self.known.borrow_mut().add(domain) | has_news);
            }
        }))
    }
}

impl Knowledge {
    /// The servers to ask about a domain, or about all.
    pub async fn panel(&self, domain: Option<&Domain>) -> Panel {
        self.peers.ready().await;
        match domain {
            Some(domain) => self.peers.panel(Key::domain(domain)).await,
            None if self.peers.is_small_mesh() => self.peers.nearby_panel().await,
            None => self.panel_for_everything().await,
        }
    }

    async fn panel_for_everything(&self) -> Panel {
        let holders = self.peers.panel(Key::directory()).await;
        let replies = self.peers.ask(&holders, &ReadDirectory {}, |listed| !listed.domains.is_empty()).await;
        let mut listed = Catalogue { cut: replies.is_empty(), ..Catalogue::default() };
        replies.iter().for_each(|(_, theirs)| _ = listed.absorb(theirs));
        let panel = self.peers.panel_across(&listed.domains.iter().map(Key::domain).collect::<Vec<_>>()).await;
        if listed.cut { panel.leaving_a_gap() } else { panel }
    }

    pub fn on_catalogue(&self, server: PeerId, theirs: &Catalogue) -> Result<()> {
        if self.replica.standing(&server) != Standing::Server {
            return Err(Code::UntrustedNode.error("only a server can add to the directory"));
        }
        if self.directory.known.borrow_mut().absorb(theirs) {
            self.directory.has_news.set(true);
            self.replica.changed.notify();
        }
        Ok(())
    }

    pub fn on_read_directory(&self) -> Catalogue {
        self.directory.known.borrow().clone()
    }

    /// So that whoever is told that an entry is stored can find it.
    pub async fn list_new_domains(self: &Rc<Self>) {
        if self.directory.has_news.get() && !self.peers.is_small_mesh() {
            let (runtime, knowledge) = (&self.replica.runtime, self.clone());
            let told = runtime.detach(async move {
                knowledge.tell_the_directory().await;
                Ok(())
            });
            runtime.timeout(PATIENCE, told).await;
        }
    }

    pub async fn keep_listing_domains(self: Rc<Self>) {
        self.index.for_each_public_domain(&mut |domain| _ = self.directory.known.borrow_mut().add(domain));
        let changed = &self.replica.changed;
        loop {
            changed.until(|| self.peers.holds() && !self.peers.is_small_mesh()).await;
            let before = self.peers.server_changes();
            self.tell_the_directory().await;
            changed.until(|| self.directory.has_news.get() || self.peers.server_changes() != before).await;
            self.replica.runtime.sleep(PACE).await;
        }
    }

    async fn tell_the_directory(&self) {
        let mut told = self.directory.told.lock().await;
        let has_news = self.directory.has_news.take();
        told.retain(|link| !has_news && link.strong_count() > 0);
        let known = self.directory.known.borrow().clone();
        if known.domains.is_empty() {
            return;
        }
        let mut holders =
            self.peers.link_chosen(&|placement| placement.holders(Key::directory())).await.holders(Key::directory());
        if !holders.iter().take(LEADERS).any(|leader| *leader == self.peers.own) {
            holders.truncate(LEADERS);
        }
        let mut links = self.peers.holder_links();
        links
            .retain(|(server, link)| holders.contains(server) && told.iter().all(|it| it.as_ptr() != Rc::as_ptr(link)));
        told.extend(links.iter().map(|(_, link)| Rc::downgrade(link)));
        // A slow holder must not keep the next news from the others.
        drop(told);
        join_all(links.iter().map(|(server, _)| self.peers.call(*server, &known))).await;
    }
}
