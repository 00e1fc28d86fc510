//! Removes from the disk the text that the store no longer has: retracted, expired or replaced entries and messages.
//!
//! Deleting a row leaves its bytes in the database's log, and now and then in a corner of a page that the row once lay
//! in. Emptying the log is cheap, so it follows every deletion within a second. Rebuilding the database takes time in
//! proportion to its size, so a small one is rebuilt soon afterwards, and a large one when the node stops.
//!
//! That an erasure is owed is written in the same batch as the deletion, so a node that is killed makes up for it.

use std::{cell::Cell, rc::Rc, time::Duration};

use nocturne_protocol::{
    Result,
    notice::Body,
    ports::{Backoff, Signal, Store},
};

use crate::replica::{Batch, Change, Commit, Replica, Storage, Table, View};

/// This row says whether the files are free of deleted text. Stores of releases that erased nothing lack it.
const KEY: &str = "erased";
/// Deletions that come within this time are erased together.
const DELAY: Duration = Duration::from_millis(500);
/// A rebuild holds up the node, so while it runs only a database up to this size is rebuilt.
const SMALL_DATABASE: u64 = 32 << 20;
/// After a rebuild, the next one waits this many times as long as it took.
const REST_FACTOR: u32 = 20;
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// Notes each deletion as a [`View`], and has the store erase what it left.
pub struct Eraser {
    store: Rc<dyn Store>,
    /// How many batches have deleted text since the node opened. An erasure that was owed by then counts as one.
    deletions: Cell<u64>,
    /// How many of those have been erased completely.
    erased: Cell<u64>,
    /// Whether the free pages may be full of text that an earlier release deleted.
    was_never_erased: bool,
    changed: Signal,
}

impl Eraser {
    /// There is none for a store whose files are the platform's, as on the edge.
    pub async fn load(store: Rc<dyn Store>, storage: &Storage) -> Result<Option<Rc<Self>>> {
        if store.disk().is_none() {
            return Ok(None);
        }
        let is_erased: Option<bool> = storage.get_json(Table::Meta, KEY).await?;
        Ok(Some(Rc::new(Self {
            store,
            deletions: Cell::new(u64::from(is_erased != Some(true))),
            erased: Cell::new(0),
            was_never_erased: is_erased.is_none(),
            changed: Signal::default(),
        })))
    }

    /// Erases after each deletion, for as long as the node runs.
    pub async fn run(self: Rc<Self>, replica: Rc<Replica>) {
        if self.was_never_erased {
            self.finish(&replica).await;
        }
        futures::join!(self.run_up_to(0, &replica), self.run_up_to(SMALL_DATABASE, &replica));
    }

    /// Erases all that is owed, whatever the size of the database.
    pub async fn finish(&self, replica: &Replica) {
        self.erase(u64::MAX, replica).await;
    }

    async fn run_up_to(&self, largest_rebuild: u64, replica: &Replica) {
        let runtime = &replica.runtime;
        let mut backoff = Backoff::default();
        let mut handled = 0;
        loop {
            self.changed.until(|| self.deletions.get() > handled).await;
            runtime.sleep(DELAY).await;
            let deletions = self.deletions.get();
            let began = runtime.now();
            if self.erase(largest_rebuild, replica).await {
                handled = deletions;
                backoff = Backoff::default();
                if largest_rebuild > 0 {
                    runtime.sleep(began.until(runtime.now()).saturating_mul(REST_FACTOR).min(LONGEST_PAUSE)).await;
                }
            } else {
                runtime.sleep(backoff.next(LONGEST_PAUSE, runtime)).await;
            }
        }
    }

    /// Returns false if it failed, and should be tried again.
    async fn erase(&self, largest_rebuild: u64, replica: &Replica) -> bool {
        let deletions = self.deletions.get();
        if deletions == self.erased.get() {
            return true;
        }
        let outcome = async {
            if self.store.erase(largest_rebuild)? && !replica.storage.is_sealed() {
                let mut batch = Batch::default();
                batch.put_json(Table::Meta, KEY, &true)?;
                let is_still_erased = || self.deletions.get() == deletions;
                replica.write_between_admissions(batch, is_still_erased, || self.erased.set(deletions)).await?;
            }
            Result::<()>::Ok(())
        };
        outcome.await.inspect_err(|error| tracing::warn!("deleted text is still on the disk: {error}")).is_ok()
    }
}

impl View for Eraser {
    fn stage<'a>(&'a self, changes: &'a [Change], batch: &mut Batch) -> Result<Commit<'a>> {
        if !changes.iter().any(deletes_text) {
            return Ok(Box::new(|| {}));
        }
        batch.put_json(Table::Meta, KEY, &false)?;
        Ok(Box::new(|| {
            self.deletions.update(|count| count + 1);
            self.changed.notify();
        }))
    }
}

/// Whether the change takes away something that a person or an agent wrote. Tallies, pins and the like are replaced
/// all the time, and say nothing that could be regretted.
fn deletes_text(change: &Change) -> bool {
    let Some(before) = &change.before else { return false };
    match before.lesson() {
        Some(lesson) => {
            change.after.as_ref().and_then(|after| after.lesson()).is_none_or(|kept| kept.text != lesson.text)
        }
        None => before.notice().is_some_and(|notice| matches!(notice.body, Body::Chat(_) | Body::Letter(_))),
    }
}
