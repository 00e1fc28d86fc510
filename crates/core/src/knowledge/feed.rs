//! The live feed: a server tells the members that watch it of each public entry, retraction and tally that it stores.
//!
//! It only hurries things along. A watcher that falls behind misses the older news, and finds them by searching.

use std::{
    cell::{Cell, RefCell},
    collections::VecDeque,
    rc::{Rc, Weak},
    time::Duration,
};

use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    limits,
    ports::{PeerId, Standing},
    record::{Signed, Visibility},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::Knowledge;
use crate::{
    peers::{Link, Rpc},
    replica::{Batch, Budget, Change, Class, Commit, Rate, Source, Version, View},
};

/// For each watcher.
const BACKLOG: usize = 100;
/// Between two messages to one watcher, so that an import elsewhere does not keep it busy verifying.
const PACE: Duration = Duration::from_millis(250);

/// Asks for [`News`] for as long as the link lasts.
#[derive(Serialize, Deserialize)]
pub struct Watch {}

impl Rpc for Watch {
    const OP: &str = "watch";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Sync);
    type Reply = ();
}

#[derive(Serialize, Deserialize)]
pub struct News {
    records: Vec<Box<RawValue>>,
}

impl Rpc for News {
    const OP: &str = "news";
    const CALLER: Standing = Standing::Server;
    const RATE: Rate = Rate::Exempt("only servers send it");
    type Reply = ();
}

#[derive(Default)]
pub struct Feed {
    watchers: RefCell<HashMap<PeerId, VecDeque<Rc<Version>>>>,
    watching: Cell<bool>,
}

impl View for Feed {
    fn stage<'a>(&'a self, changes: &'a [Change], _: &mut Batch) -> Result<Commit<'a>> {
        Ok(Box::new(move || {
            for (watcher, backlog) in self.watchers.borrow_mut().iter_mut() {
                let from_others = changes.iter().filter(|change| {
                    ![Source::Peer, Source::Pulled].iter().any(|from| change.source == from(*watcher))
                });
                let versions = from_others.filter_map(|change| change.after.clone());
                let versions = versions.filter(|version| version.remark().is_none_or(|it| it.as_tally().is_some()));
                backlog.extend(versions.filter(|version| version.visibility() == Visibility::Public));
                backlog.drain(..backlog.len().saturating_sub(BACKLOG));
            }
        }))
    }
}

impl Knowledge {
    /// From now on, watches each server that this node is linked to.
    pub fn watch_servers(self: &Rc<Self>) {
        if !self.feed.watching.replace(true) {
            self.replica.runtime.spawn(self.clone().keep_watching());
        }
    }

    async fn keep_watching(self: Rc<Self>) {
        let mut watched: Vec<Weak<Link>> = Vec::new();
        loop {
            let changed = self.replica.changed.next();
            watched.retain(|link| link.strong_count() > 0);
            for (server, link) in self.peers.holder_links() {
                if !watched.iter().any(|known| known.as_ptr() == Rc::as_ptr(&link)) {
                    watched.push(Rc::downgrade(&link));
                    let peers = self.peers.clone();
                    self.replica.runtime.spawn(async move { _ = peers.call(server, &Watch {}).await });
                }
            }
            changed.await;
        }
    }

    pub fn on_watch(self: &Rc<Self>, watcher: PeerId) {
        self.feed.watchers.borrow_mut().entry(watcher).or_insert_with(|| {
            self.replica.runtime.spawn(self.clone().send_news(watcher));
            VecDeque::new()
        });
    }

    async fn send_news(self: Rc<Self>, watcher: PeerId) {
        let has_news = || self.feed.watchers.borrow().get(&watcher).is_some_and(|backlog| !backlog.is_empty());
        while self.peers.is_linked(&watcher) {
            self.replica.changed.until(|| has_news() || !self.peers.is_linked(&watcher)).await;
            let records = self.feed.watchers.borrow_mut().get_mut(&watcher).map(|backlog| {
                let records = Budget::page(backlog.iter().map(|version| &version.signed));
                backlog.drain(..records.len());
                records
            });
            _ = self.peers.call(watcher, &News { records: records.unwrap_or_default() }).await;
            self.replica.runtime.sleep(PACE).await;
        }
        self.feed.watchers.borrow_mut().remove(&watcher);
    }

    /// Returns those of the versions that are genuine and public.
    pub async fn on_news(&self, server: PeerId, news: News) -> Result<Vec<Rc<Version>>> {
        limits::check_items("the news", &news.records, BACKLOG)?;
        if !self.feed.watching.get() || self.replica.standing(&server) != Standing::Server {
            return Err(Error::invalid("this node did not ask for news"));
        }
        let mut versions = Vec::new();
        for text in &news.records {
            let version = self.peers.check_author(server, Signed::verify(text.get()).and_then(Version::new)).await;
            versions.extend(version.filter(|version| version.visibility() == Visibility::Public));
        }
        if self.keeps_copies {
            self.replica.keep_copies(server, versions.clone());
        }
        Ok(versions)
    }
}
