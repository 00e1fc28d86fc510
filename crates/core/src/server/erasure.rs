//! Removes from the disk the text that the store no longer has: retracted, expired or replaced entries and messages.
//!
//! The store zeroes a row as it deletes it, but earlier versions of its page stay in the write-ahead log. So the log is
//! emptied within a second of each deletion, and when the node opens, in case it was killed before that. Neither costs
//! more in a large database than in a small one. A database from a release that zeroed nothing is rebuilt, once.

use std::{cell::Cell, rc::Rc, time::Duration};

use nocturne_protocol::{
    Result,
    live_message::MessageBody,
    ports::{Backoff, Runtime, Signal, Store},
};

use crate::{
    registry::{Registry, Services},
    replica::{Batch, Commit, RecordChange, Storage, Table, View},
};

/// This row is `true` once the database has been rebuilt. Stores of releases that erased nothing lack it.
const REBUILT_KEY: &str = "erased";
/// Deletions that come within this time are erased together.
const BATCH_DELAY: Duration = Duration::from_millis(500);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(60);

/// Does nothing for a store whose files the platform manages, as on the edge.
pub async fn open(services: &Services, store: Rc<dyn Store>, registry: &mut Registry) -> Result<()> {
    let Some(disk) = store.disk() else { return Ok(()) };
    let is_rebuilt = services.storage.get_json(Table::Meta, REBUILT_KEY).await? == Some(true);
    let eraser = Rc::new(Eraser {
        store,
        storage: services.storage.clone(),
        is_log_dirty: Cell::new(disk.log > 0 || !is_rebuilt),
        needs_rebuild: Cell::new(!is_rebuilt),
        changed: Signal::default(),
    });
    services.replica.add_view(eraser.clone());
    registry.hooks.tasks.add(eraser.clone().run(services.runtime.clone()));
    registry.hooks.after_stopping.add(async move { eraser.erase_or_warn().await });
    Ok(())
}

/// Notices each deletion, as a [`View`], and has the store erase what it left.
struct Eraser {
    store: Rc<dyn Store>,
    storage: Rc<Storage>,
    /// Whether the log may hold deleted text.
    is_log_dirty: Cell<bool>,
    /// Whether the free pages may hold text that an earlier release deleted.
    needs_rebuild: Cell<bool>,
    changed: Signal,
}

impl Eraser {
    /// Erases after each deletion, for as long as the node runs.
    async fn run(self: Rc<Self>, runtime: Runtime) {
        let mut backoff = Backoff::default();
        loop {
            self.erase_or_warn().await;
            if self.is_log_dirty.get() {
                runtime.sleep(backoff.next(MAX_RETRY_DELAY, &runtime)).await;
            } else {
                backoff = Backoff::default();
                self.changed.until(|| self.is_log_dirty.get()).await;
                runtime.sleep(BATCH_DELAY).await;
            }
        }
    }

    /// After a failure, the log still counts as dirty.
    async fn erase_or_warn(&self) {
        if let Err(error) = self.erase().await {
            tracing::warn!("deleted text is still on the disk: {error}");
        }
    }

    async fn erase(&self) -> Result<()> {
        if !self.is_log_dirty.get() {
            return Ok(());
        }
        if self.needs_rebuild.get() && self.store.rebuild()? && !self.storage.is_sealed() {
            self.storage.put_json(Table::Meta, REBUILT_KEY, &true).await?;
            self.needs_rebuild.set(false);
        }
        self.store.empty_log()?;
        self.is_log_dirty.set(false);
        Ok(())
    }
}

impl View for Eraser {
    fn stage<'a>(&'a self, changes: &'a [RecordChange], _: &mut Batch) -> Result<Commit<'a>> {
        if !changes.iter().any(deletes_text) {
            return Ok(Box::new(|| {}));
        }
        Ok(Box::new(|| {
            self.is_log_dirty.set(true);
            self.changed.notify();
        }))
    }
}

/// Whether the change takes away something that a person or an agent wrote. Tallies, pins and the like are replaced
/// all the time, and say nothing that could be regretted.
fn deletes_text(change: &RecordChange) -> bool {
    let Some(before) = &change.before else { return false };
    if let Some(lesson) = before.lesson() {
        let replacement = change.after.as_ref().and_then(|after| after.lesson());
        return replacement.is_none_or(|replacement| replacement.text_hash != lesson.text_hash);
    }
    before.message().is_some_and(|message| matches!(message.body, MessageBody::Chat(_) | MessageBody::Sealed(_)))
}
