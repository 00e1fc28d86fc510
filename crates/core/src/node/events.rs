//! Tells the clients that have subscribed what happens.

use std::{
    cell::RefCell,
    collections::VecDeque,
    rc::{Rc, Weak},
    time::Duration,
};

use nocturne_protocol::{
    Result,
    record::{Hash, Visibility},
};

use super::session::Client;
use crate::{
    api::{Event, HostMessage},
    knowledge::Entry,
    replica::{Batch, Change, Commit, Replica, Source, Version, View},
};

/// Each server tells of the same version, so this many are remembered.
const RECENT: usize = 1024;
const TRUST_PACE: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct Events {
    subscribers: RefCell<Vec<Weak<Client>>>,
    replica: RefCell<Weak<Replica>>,
    recent: RefCell<VecDeque<Hash>>,
}

impl Events {
    pub fn attach(&self, replica: &Rc<Replica>) {
        self.replica.replace(Rc::downgrade(replica));
    }

    pub(super) fn subscribe(&self, client: &Rc<Client>) {
        let mut subscribers = self.subscribers.borrow_mut();
        subscribers.retain(|other| other.upgrade().is_some_and(|other| !Rc::ptr_eq(&other, client)));
        subscribers.push(Rc::downgrade(client));
    }

    pub fn emit(&self, event: &Event) {
        self.clients().iter().for_each(|client| client.send(&HostMessage::Event { event }));
    }

    pub fn announce(&self, version: &Version) {
        let Some(replica) = self.replica.borrow().upgrade().filter(|_| !self.clients().is_empty()) else { return };
        let is_listed = version.visibility() == Visibility::Public || version.writer() == Some(replica.agent());
        if !is_listed || !self.is_new(version.signed.hash()) {
            return;
        }
        if let Some(remark) = version.remark() {
            return remark.as_tally().iter().for_each(|tally| self.emit(&Event::Tally { id: tally.motion.subject }));
        }
        match version.lesson().map(|lesson| Entry::new(lesson, 0.0, &replica)) {
            Some(Some(entry)) => self.emit(&Event::Entry(Box::new(entry))),
            Some(None) => {}
            None => self.emit(&Event::Retracted { id: version.id() }),
        }
    }

    /// A burst of grants is told of once.
    pub async fn keep_announcing_trust(self: Rc<Self>, replica: Rc<Replica>) {
        let grants = || replica.ledger().map(|ledger| ledger.log.len());
        loop {
            let before = grants();
            replica.changed.until(|| grants() != before).await;
            replica.runtime.sleep(TRUST_PACE).await;
            self.emit(&Event::Trust {});
        }
    }

    fn is_new(&self, hash: Hash) -> bool {
        let mut recent = self.recent.borrow_mut();
        if recent.contains(&hash) {
            return false;
        }
        recent.truncate(RECENT);
        recent.push_front(hash);
        true
    }

    fn clients(&self) -> Vec<Rc<Client>> {
        self.subscribers.borrow().iter().filter_map(Weak::upgrade).collect()
    }
}

impl View for Events {
    fn stage<'a>(&'a self, changes: &'a [Change], _: &mut Batch) -> Result<Commit<'a>> {
        // A copy of what a query found is no news.
        let news = changes.iter().filter(|change| !matches!(change.source, Source::Seen(_)));
        Ok(Box::new(move || news.filter_map(|change| change.after.as_ref()).for_each(|version| self.announce(version))))
    }
}
