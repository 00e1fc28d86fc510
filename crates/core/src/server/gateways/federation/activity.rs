//! How the exchange with each outside node has gone since this node started. `federation list` shows it.

use std::{cell::RefCell, collections::BTreeMap};

use nocturne_protocol::{hashing::HashMap, ports::Timestamp, record::PublicKey};

use super::route::Route;

#[derive(Clone, Default)]
pub struct NodeActivity {
    pub first_seen: Option<Timestamp>,
    pub last_seen: Option<Timestamp>,
    /// The node has asked not to be searched before this time.
    pub busy_until: Timestamp,
    /// The failure of the latest request to each path, if it failed.
    pub problems: BTreeMap<&'static str, String>,
}

#[derive(Default)]
pub struct ActivityTable(RefCell<HashMap<PublicKey, NodeActivity>>);

impl ActivityTable {
    pub fn get(&self, node: &PublicKey) -> NodeActivity {
        self.0.borrow().get(node).cloned().unwrap_or_default()
    }

    pub fn note_seen(&self, node: PublicKey, now: Timestamp) {
        let mut nodes = self.0.borrow_mut();
        let activity = nodes.entry(node).or_default();
        activity.first_seen.get_or_insert(now);
        activity.last_seen = Some(now);
    }

    pub fn note_busy(&self, node: PublicKey, until: Timestamp) {
        self.0.borrow_mut().entry(node).or_default().busy_until = until;
    }

    /// Returns whether the route had no problem before.
    pub fn note_problem(&self, node: PublicKey, route: Route, problem: String) -> bool {
        self.0.borrow_mut().entry(node).or_default().problems.insert(route.path(), problem).is_none()
    }

    pub fn clear_problem(&self, node: PublicKey, route: Route) {
        self.0.borrow_mut().entry(node).or_default().problems.remove(route.path());
    }

    pub fn clear_all_problems(&self) {
        for activity in self.0.borrow_mut().values_mut() {
            activity.problems.clear();
        }
    }
}
