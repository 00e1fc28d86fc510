//! The outbox for grants: those that this node has signed and no server has yet.
//!
//! Every grant is sent over every link anyway, so the queue only remembers which still wait. It is written together
//! with the grants, so a restart forgets none.

use std::{
    cell::{Cell, RefCell},
    ops::Range,
};

use nocturne_protocol::Result;

use super::{
    storage::Storage,
    table::{Batch, Table},
};

const KEY: &str = "queued-grants";

/// Each item is one action of the user, such as a revocation with its pages, given as positions in the ledger's log.
#[derive(Default)]
pub struct GrantQueue {
    waiting: RefCell<Vec<Range<usize>>>,
    /// Whether the store still lists items that have been delivered since.
    is_stale: Cell<bool>,
}

impl GrantQueue {
    pub(super) async fn load(storage: &Storage) -> Result<Self> {
        let waiting = storage.get_json(Table::Meta, KEY).await?.unwrap_or_default();
        Ok(Self { waiting: RefCell::new(waiting), is_stale: Cell::new(false) })
    }

    pub(super) fn items(&self) -> Vec<Range<usize>> {
        self.waiting.borrow().clone()
    }

    pub fn count(&self) -> usize {
        self.waiting.borrow().len()
    }

    /// Returns the position in the log of the first grant that waits.
    pub fn first_position(&self) -> Option<usize> {
        self.waiting.borrow().first().map(|positions| positions.start)
    }

    pub fn push(&self, positions: Range<usize>) {
        self.waiting.borrow_mut().push(positions);
    }

    /// Notes that a server has the log up to this length, and returns whether that took any item off the queue.
    pub(super) fn mark_delivered(&self, length: usize) -> bool {
        let before = self.count();
        self.waiting.borrow_mut().retain(|positions| positions.end > length);
        let has_shrunk = self.count() < before;
        if has_shrunk {
            self.is_stale.set(true);
        }
        has_shrunk
    }

    pub(super) fn is_stale(&self) -> bool {
        self.is_stale.get()
    }

    /// Adds the queue to a batch, with an item that the caller will [`push`](Self::push) once that is written. If the
    /// write fails, the store at worst lists delivered items, which the next link to a server takes off again.
    pub(super) fn stage(&self, next: Option<Range<usize>>, batch: &mut Batch) -> Result<()> {
        self.is_stale.set(false);
        let mut waiting = self.items();
        waiting.extend(next);
        if waiting.is_empty() {
            batch.delete(Table::Meta, KEY);
            return Ok(());
        }
        batch.put_json(Table::Meta, KEY, &waiting)
    }
}
