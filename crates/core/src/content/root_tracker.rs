//! Tracks the roots whose pins and blocks may be out of step, so that the pin monitor need not look at every root.

use std::cell::RefCell;

use nocturne_protocol::{Result, hashing::HashSet, live_message::MessageBody, ports::Signal, record::Cid};

use crate::replica::{Batch, Commit, RecordChange, View};

#[derive(Default)]
pub struct RootTracker {
    /// The roots that have to be checked against their pins.
    dirty: RefCell<HashSet<Cid>>,
    /// The roots that are being stored and get their pins next. A root is here once for each task that does so.
    being_pinned: RefCell<Vec<Cid>>,
    changed: Signal,
}

impl RootTracker {
    pub fn mark_dirty(&self, root: Cid) {
        self.dirty.borrow_mut().insert(root);
        self.changed.notify();
    }

    pub fn has_dirty(&self) -> bool {
        !self.dirty.borrow().is_empty()
    }

    pub fn take_dirty(&self) -> HashSet<Cid> {
        self.dirty.take()
    }

    /// Fires when a root becomes dirty.
    pub fn changed(&self) -> &Signal {
        &self.changed
    }

    /// Runs work that stores a root and then pins it. In between, the root is not deleted for its lack of a pin.
    pub async fn while_pinning<T>(&self, root: Cid, work: impl Future<Output = T>) -> T {
        self.being_pinned.borrow_mut().push(root);
        let result = work.await;
        let mut being_pinned = self.being_pinned.borrow_mut();
        if let Some(index) = being_pinned.iter().position(|other| *other == root) {
            being_pinned.swap_remove(index);
        }
        self.mark_dirty(root);
        result
    }

    pub fn is_being_pinned(&self, root: Cid) -> bool {
        self.being_pinned.borrow().contains(&root)
    }
}

/// A root becomes dirty when a pin of it is stored or deleted.
impl View for RootTracker {
    fn stage<'a>(&'a self, changes: &'a [RecordChange], _: &mut Batch) -> Result<Commit<'a>> {
        Ok(Box::new(move || {
            for change in changes {
                if let Some(record) = change.after.as_ref().or(change.before.as_ref())
                    && let Some(message) = record.message()
                    && let MessageBody::Pin(pin) = message.body
                {
                    self.mark_dirty(pin.cid);
                }
            }
        }))
    }
}
