//! The entries that no holder has yet. A row is written with its entry, so an acknowledged write is never forgotten.
//!
//! Rows of delivered entries are deleted with the next write, which saves a disk sync. If the host dies first they are
//! sent once more, to no effect.

use std::{cell::RefCell, rc::Rc};

use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashMap,
    limits,
    order::sorted_by_key,
    ports::{Signal, Timestamp},
    record::{EntryId, Hash, Visibility},
};

use super::{
    Batch, Change, Commit, Replica, Source, Storage, Table, Version,
    summaries::{Summary, summary_of},
};

const REQUEUED_AT_ONCE: usize = 512;

pub struct Outbox {
    waiting: RefCell<HashMap<EntryId, (Hash, Timestamp)>>,
    delivered: RefCell<Vec<EntryId>>,
    changed: Signal,
}

impl Outbox {
    pub(super) async fn load(storage: &Storage) -> Result<Self> {
        let mut waiting = HashMap::default();
        let read = |(id, row): (Vec<u8>, Vec<u8>)| {
            let (id, (version, time)) = id
                .first_chunk()
                .zip(row.first_chunk().zip(row.get(32..).and_then(<[u8]>::first_chunk)))
                .ok_or_else(|| Error::damaged("an outbox row is too short"))?;
            waiting.insert(EntryId(*id), (Hash(*version), Timestamp(u64::from_be_bytes(*time))));
            Ok(())
        };
        storage.for_each(Table::Outbox, 4096, read).await?;
        Ok(Self { waiting: RefCell::new(waiting), delivered: RefCell::default(), changed: Signal::default() })
    }

    #[allow(dead_code, reason = "its users are still moving over")]
    pub fn changed(&self) -> &Signal {
        &self.changed
    }

    pub fn count(&self) -> usize {
        self.waiting.borrow().len()
    }

    pub fn contains(&self, id: &EntryId) -> bool {
        self.waiting.borrow().contains_key(id)
    }

    /// The summary of the versions that wait.
    pub(super) fn summary(&self) -> Summary {
        self.waiting.borrow().values().fold(0, |summary, (hash, _)| summary ^ summary_of(*hash))
    }

    pub(super) fn last_signed_at(&self) -> Timestamp {
        self.waiting.borrow().values().map(|(_, signed_at)| *signed_at).max().unwrap_or_default()
    }

    /// The oldest first.
    pub(super) fn ids(&self) -> Vec<EntryId> {
        sorted_by_key(&*self.waiting.borrow(), |(_, (_, time))| *time).into_iter().map(|(id, _)| *id).collect()
    }

    /// A newer version that was queued meanwhile stays.
    pub(super) fn settle(&self, version: &Version) {
        let mut waiting = self.waiting.borrow_mut();
        if waiting.get(&version.id()).is_some_and(|(hash, _)| *hash == version.signed.hash()) {
            waiting.remove(&version.id());
            self.delivered.borrow_mut().push(version.id());
            self.changed.notify();
        }
    }

    pub(super) fn is_tidy(&self) -> bool {
        self.delivered.borrow().is_empty()
    }

    /// In a mesh, queues the shared versions from this node's user. Any other change ends its entry's wait.
    pub(super) fn stage<'a>(&'a self, changes: &'a [Change], in_a_mesh: bool, batch: &mut Batch) -> Result<Commit<'a>> {
        let queued = move |change: &Change| {
            let send = in_a_mesh && matches!(change.source, Source::Local | Source::Outside);
            let shared = change.after.as_ref().filter(|version| send && version.visibility() != Visibility::Private);
            shared.map(|version| (version.signed.hash(), version.signed_at()))
        };
        let added = changes.iter().filter(|change| queued(change).is_some() && !self.contains(&change.id)).count();
        if added > 0 && self.count() + added > limits::OUTBOX_RECORDS {
            return Err(Code::StorageFull.error(format!(
                "{} entries wait for a server, which is the limit; reconnect before sharing more",
                limits::OUTBOX_RECORDS
            )));
        }

        let tidied = self.delivered.borrow().len();
        for id in self.delivered.borrow().iter().filter(|id| !self.contains(id)) {
            batch.delete(Table::Outbox, id.0);
        }
        for change in changes {
            match queued(change) {
                Some((hash, time)) => {
                    batch.put(Table::Outbox, change.id.0, [&hash.0[..], &time.0.to_be_bytes()].concat())
                }
                None if self.contains(&change.id) => batch.delete(Table::Outbox, change.id.0),
                None => {}
            }
        }
        Ok(Box::new(move || {
            self.delivered.borrow_mut().drain(..tidied);
            self.changed.notify();
            let mut waiting = self.waiting.borrow_mut();
            for change in changes {
                match queued(change) {
                    Some(version) => waiting.insert(change.id, version),
                    None => waiting.remove(&change.id),
                };
            }
        }))
    }
}

impl Replica {
    /// Queues again what this agent has shared since then.
    pub(super) async fn requeue(&self, since: Timestamp) -> Result<()> {
        let mut from = Some(EntryId([0; 32]));
        while let Some(start) = from {
            let _turn = self.storage.lock().await;
            let mut versions = self.scan_versions(&start.0, REQUEUED_AT_ONCE + 1).await?;
            from = versions.get(REQUEUED_AT_ONCE).map(|next| next.id());
            versions.retain(|it| it.author() == self.agent() && it.signed_at() >= since);
            self.queue(versions).await?;
        }
        Ok(())
    }

    /// Queues again what is stored under these ids.
    pub(super) async fn requeue_ids(&self, ids: &[EntryId]) -> Result<()> {
        for ids in ids.chunks(REQUEUED_AT_ONCE) {
            let _turn = self.storage.lock().await;
            self.queue(self.versions(ids).await?.into_iter().flatten().collect()).await?;
        }
        Ok(())
    }

    /// Queues versions that are stored already. The caller holds the turn.
    async fn queue(&self, versions: Vec<Rc<Version>>) -> Result<()> {
        let again = |version: Rc<Version>| Change {
            id: version.id(),
            source: Source::Local,
            before: None,
            after: Some(version),
        };
        let changes: Vec<Change> = versions.into_iter().map(again).collect();
        let mut batch = Batch::default();
        let commit = self.outbox.stage(&changes, true, &mut batch)?;
        self.storage.write(batch).await.map(|()| commit())
    }

    /// Waits for any write in progress, and deletes the rows of delivered entries.
    pub async fn tidy(self: &Rc<Self>) -> Result<()> {
        let _turn = self.storage.lock().await;
        self.apply(&[]).await
    }
}
