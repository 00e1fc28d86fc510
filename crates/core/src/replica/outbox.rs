//! The outbox: this node's shared records that no holder has yet. A row is written in one batch with its record, so an
//! acknowledged write is never forgotten.
//!
//! The rows of delivered records are deleted with the next write, which saves a disk sync. If the host dies first they
//! are sent once more, to no effect.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
};

use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashMap,
    limits,
    order::sorted_by_key,
    ports::{Signal, Timestamp},
    record::{EntryId, Hash, Visibility},
};

use super::{
    record::StoredRecord,
    source::RecordSource,
    storage::{Storage, WriteGuard},
    summaries::{Summary, summary_of},
    table::{Batch, Table},
    view::{Commit, RecordChange},
};

/// Which of the records with one id is waiting.
#[derive(Clone, Copy)]
struct Queued {
    hash: Hash,
    signed_at: Timestamp,
}

impl Queued {
    fn to_bytes(self) -> Vec<u8> {
        [self.hash.0.as_slice(), &self.signed_at.0.to_be_bytes()].concat()
    }

    fn from_bytes(row: &[u8]) -> Option<Self> {
        let (hash, rest) = row.split_first_chunk()?;
        Some(Self { hash: Hash(*hash), signed_at: Timestamp(u64::from_be_bytes(*rest.first_chunk()?)) })
    }
}

pub struct Outbox {
    storage: Rc<Storage>,
    waiting: RefCell<HashMap<EntryId, Queued>>,
    /// The records that have been delivered and still have a row.
    delivered: RefCell<Vec<EntryId>>,
    is_send_requested: Cell<bool>,
    changed: Signal,
}

impl Outbox {
    pub(super) async fn load(storage: Rc<Storage>) -> Result<Self> {
        let mut waiting = HashMap::default();
        for (id, row) in storage.read_all(Table::Outbox).await? {
            let (Some(id), Some(queued)) = (id.first_chunk(), Queued::from_bytes(&row)) else {
                return Err(Error::damaged("an outbox row is too short"));
            };
            waiting.insert(EntryId(*id), queued);
        }
        Ok(Self {
            storage,
            waiting: RefCell::new(waiting),
            delivered: RefCell::default(),
            is_send_requested: Cell::new(false),
            changed: Signal::default(),
        })
    }

    /// Fires when a record is queued or delivered, and when sending is requested.
    pub fn changed(&self) -> &Signal {
        &self.changed
    }

    pub fn count(&self) -> usize {
        self.waiting.borrow().len()
    }

    pub fn contains(&self, id: &EntryId) -> bool {
        self.waiting.borrow().contains_key(id)
    }

    /// Returns the ids of the records that wait, the oldest first.
    pub fn ids(&self) -> Vec<EntryId> {
        sorted_by_key(&*self.waiting.borrow(), |(_, queued)| queued.signed_at).into_iter().map(|(id, _)| *id).collect()
    }

    /// Returns the summary of the records that wait.
    pub fn summary(&self) -> Summary {
        self.waiting.borrow().values().fold(0, |summary, queued| summary ^ summary_of(queued.hash))
    }

    pub(super) fn last_signed_at(&self) -> Timestamp {
        self.waiting.borrow().values().map(|queued| queued.signed_at).max().unwrap_or_default()
    }

    /// Takes a record out of the outbox. A newer one with the same id, which was queued meanwhile, stays.
    pub fn mark_delivered(&self, record: &StoredRecord) {
        let mut waiting = self.waiting.borrow_mut();
        if waiting.get(&record.id()).is_some_and(|queued| queued.hash == record.signed.hash()) {
            waiting.remove(&record.id());
            self.delivered.borrow_mut().push(record.id());
            self.changed.notify();
        }
    }

    /// Asks for the outbox to be sent at once, even during the pause after a failed delivery.
    pub fn request_send(&self) {
        self.is_send_requested.set(true);
        self.changed.notify();
    }

    pub fn is_send_requested(&self) -> bool {
        self.is_send_requested.get()
    }

    pub fn clear_send_request(&self) {
        self.is_send_requested.set(false);
    }

    /// Whether the store still has rows of records that have been delivered.
    pub fn has_stale_rows(&self) -> bool {
        !self.delivered.borrow().is_empty()
    }

    /// Queues records again that are stored already.
    pub async fn requeue(&self, _lock: &WriteGuard<'_>, records: Vec<Rc<StoredRecord>>) -> Result<()> {
        let as_new = |record: Rc<StoredRecord>| RecordChange {
            id: record.id(),
            source: RecordSource::Local,
            before: None,
            after: Some(record),
        };
        let changes: Vec<RecordChange> = records.into_iter().map(as_new).collect();
        let mut batch = Batch::default();
        let commit = self.stage(&changes, true, &mut batch)?;
        self.storage.write(batch).await?;
        commit();
        Ok(())
    }

    /// Queues the shared records from this node's user or its gateways, if the node is in a mesh. Any other change
    /// takes its id out of the outbox.
    pub(super) fn stage<'a>(
        &'a self,
        changes: &'a [RecordChange],
        is_in_mesh: bool,
        batch: &mut Batch,
    ) -> Result<Commit<'a>> {
        let to_queue = move |change: &RecordChange| {
            let record = change.after.as_ref()?;
            let is_from_here = matches!(change.source, RecordSource::Local | RecordSource::Gateway);
            if !is_in_mesh || !is_from_here || record.visibility() == Visibility::Private {
                return None;
            }
            Some(Queued { hash: record.signed.hash(), signed_at: record.signed_at() })
        };
        let added = changes.iter().filter(|change| to_queue(change).is_some() && !self.contains(&change.id)).count();
        if added > 0 && self.count() + added > limits::OUTBOX_RECORDS {
            return Err(Code::StorageFull.error(format!(
                "{} entries wait for a server, which is the limit; reconnect before sharing more",
                limits::OUTBOX_RECORDS
            )));
        }

        let stale_rows = self.delivered.borrow().len();
        for id in self.delivered.borrow().iter().filter(|id| !self.contains(id)) {
            batch.delete(Table::Outbox, id.0);
        }
        for change in changes {
            match to_queue(change) {
                Some(queued) => batch.put(Table::Outbox, change.id.0, queued.to_bytes()),
                None if self.contains(&change.id) => batch.delete(Table::Outbox, change.id.0),
                None => {}
            }
        }
        Ok(Box::new(move || {
            self.delivered.borrow_mut().drain(..stale_rows);
            let mut waiting = self.waiting.borrow_mut();
            for change in changes {
                match to_queue(change) {
                    Some(queued) => waiting.insert(change.id, queued),
                    None => waiting.remove(&change.id),
                };
            }
            self.changed.notify();
        }))
    }
}
