//! Stores the records that this node signs, and sends them to their holders.

use std::rc::Rc;

use async_lock::Mutex;
use nocturne_protocol::{
    Result,
    ports::{PeerId, Standing},
    record::EntryId,
};

use super::{batch::WriteBatch, contribution::Contribution};
use crate::{
    registry::Services,
    replica::{RecordSource, StoredRecord, VerifiedRecord},
};

pub struct EntryStore {
    services: Rc<Services>,
    own_peer_id: PeerId,
    write_lock: Mutex<()>,
}

impl EntryStore {
    pub fn new(services: &Rc<Services>) -> Self {
        Self { services: services.clone(), own_peer_id: services.links.own, write_lock: Mutex::new(()) }
    }

    /// Waits until no other request is writing drafts, and keeps the others waiting until the batch is dropped.
    pub(super) async fn begin_batch(&self) -> WriteBatch<'_> {
        WriteBatch::new(self.write_lock.lock().await)
    }

    /// Writes the records to disk in one transaction, with their index rows and, if they are shared, their outbox rows.
    pub(super) async fn save(&self, records: &[Rc<StoredRecord>]) -> Result<()> {
        if records.is_empty() {
            return Ok(());
        }
        let records = records.iter().map(|record| Ok(VerifiedRecord::Stored(record.clone()))).collect();
        for outcome in self.services.replica.admit(records, RecordSource::Local).await? {
            outcome?;
        }
        Ok(())
    }

    /// Sends saved records to their holders, except private ones. What no holder confirms in time stays in the outbox.
    pub(super) async fn send(&self, records: Vec<Rc<StoredRecord>>) {
        if !records.is_empty() {
            self.services.replicator.deliver(records).await;
        }
    }

    /// Sends one saved record likewise, and reports how far it has got.
    pub(super) async fn send_and_report(&self, record: Rc<StoredRecord>) -> Result<Contribution> {
        let id = record.id();
        let visibility = record.visibility();
        let replicas = self.services.replicator.deliver(vec![record]).await.pop().unwrap_or_default();
        let queued = replicas == 0 && self.is_queued(id);
        // A node that has only just connected may have learnt meanwhile that it was revoked.
        if queued && self.services.trust.standing(&self.own_peer_id) == Standing::Stranger {
            return Err(self.services.trust.refusal_of(&self.own_peer_id));
        }
        Ok(Contribution::new(id, visibility, replicas, queued))
    }

    /// Whether the entry's record has yet to reach a holder.
    pub(super) fn is_queued(&self, id: EntryId) -> bool {
        self.services.outbox.contains(&id)
    }
}
