//! This node's records: reading them, and the one path by which they are written.
//!
//! [`Replica::admit`] decides what is stored. [`Replica::apply`] then writes the records in one atomic batch with their
//! outbox rows and every view, and updates memory only once that batch is on the disk.

use std::rc::Rc;

use nocturne_protocol::{
    Code, Error, Result,
    live_message::{CollectionId, MessagePosition},
    ports::{PeerId, Runtime},
    record::EntryId,
    trust::Grant,
};

use super::{
    admission::{Admission, AdmissionOutcome},
    authorization::authorize,
    cache::Cache,
    collections, expiry,
    ledger::Ledger,
    outbox::Outbox,
    rate_limiter::RateLimiter,
    record::{StoredRecord, VerifiedRecord},
    source::RecordSource,
    storage::{Pages, Storage, WriteGuard},
    table::{Batch, Table},
    trust_state::TrustState,
    usage::StorageUsage,
    view::{RecordChange, View, Views},
};

pub struct Replica {
    runtime: Runtime,
    storage: Rc<Storage>,
    trust: Rc<TrustState>,
    rates: Rc<RateLimiter>,
    usage: Rc<StorageUsage>,
    outbox: Rc<Outbox>,
    cache: Cache,
    views: Rc<Views>,
}

impl Replica {
    pub(super) async fn load(
        runtime: Runtime,
        storage: Rc<Storage>,
        trust: Rc<TrustState>,
        rates: Rc<RateLimiter>,
        usage: Rc<StorageUsage>,
        outbox: Rc<Outbox>,
        views: Rc<Views>,
    ) -> Result<Self> {
        let cache = Cache::load(&storage).await?;
        Ok(Self { runtime, storage, trust, rates, usage, outbox, cache, views })
    }

    /// Has the view updated with every later change to the records.
    pub fn add_view(&self, view: Rc<dyn View>) {
        self.views.add(view);
    }

    /// Reads the record that is stored under each id.
    pub async fn records(&self, ids: &[EntryId]) -> Result<Vec<Option<Rc<StoredRecord>>>> {
        let rows = self.storage.get_all(Table::Record, ids.iter().map(|id| id.0)).await?;
        rows.iter().map(|row| row.as_deref().map(StoredRecord::from_stored).transpose()).collect()
    }

    /// Reads the record that is stored under the id.
    pub async fn record(&self, id: EntryId) -> Result<Option<Rc<StoredRecord>>> {
        Ok(self.records(&[id]).await?.pop().flatten())
    }

    /// Reads those of the records that are stored, in the order of the ids.
    pub async fn existing_records(&self, ids: &[EntryId]) -> Result<Vec<Rc<StoredRecord>>> {
        Ok(self.records(ids).await?.into_iter().flatten().collect())
    }

    /// Reads the records in order of id, `size` at a time, from the first whose id is not below `from`.
    pub fn record_pages(&self, from: &[u8], size: usize) -> Pages<'_, Rc<StoredRecord>> {
        self.storage.pages(Table::Record, from, size).decoded(|(_, row)| StoredRecord::from_stored(&row))
    }

    /// Reads the first of the [`record_pages`](Self::record_pages).
    pub async fn scan_records(&self, from: &[u8], limit: usize) -> Result<Vec<Rc<StoredRecord>>> {
        Ok(self.record_pages(from, limit).next().await?.unwrap_or_default())
    }

    /// Lists the messages of a collection that stand before a position, `size` at a time and the newest first.
    pub fn collection_pages(
        &self,
        collection: CollectionId,
        before: MessagePosition,
        size: usize,
    ) -> Pages<'_, (MessagePosition, EntryId)> {
        collections::pages(&self.storage, collection, before, size)
    }

    /// Lists the first of the [`collection_pages`](Self::collection_pages).
    pub async fn list_collection(
        &self,
        collection: CollectionId,
        before: MessagePosition,
        limit: usize,
    ) -> Result<Vec<(MessagePosition, EntryId)>> {
        Ok(self.collection_pages(collection, before, limit).next().await?.unwrap_or_default())
    }

    /// Lists the messages of all collections, `size` at a time.
    pub fn all_collection_pages(&self, size: usize) -> Pages<'_, (MessagePosition, EntryId)> {
        collections::all_pages(&self.storage, size)
    }

    /// Reads the messages that a listing of a collection names.
    pub async fn read_listed(&self, listing: &[(MessagePosition, EntryId)]) -> Result<Vec<Rc<StoredRecord>>> {
        self.existing_records(&Vec::from_iter(listing.iter().map(|(_, id)| *id))).await
    }

    /// Reads up to `limit` of the messages of a collection that stand before a position, the newest first.
    pub async fn read_collection(
        &self,
        collection: CollectionId,
        before: MessagePosition,
        limit: usize,
    ) -> Result<Vec<Rc<StoredRecord>>> {
        self.read_listed(&self.list_collection(collection, before, limit).await?).await
    }

    /// Makes admission's check of trust alone, for a record that is only shown and not stored.
    pub fn authorize(&self, record: &StoredRecord, source: RecordSource) -> Result<()> {
        authorize(&self.trust, record, source, self.runtime.now())
    }

    /// Stores those of the records that pass admission, and returns an outcome for each. An outer error means that none
    /// of them was stored.
    pub async fn admit(
        self: &Rc<Self>,
        records: Vec<Result<VerifiedRecord>>,
        source: RecordSource,
    ) -> Result<Vec<Result<AdmissionOutcome>>> {
        let this = self.clone();
        self.runtime.detach(async move { this.admit_batch(records, source).await }).await
    }

    pub async fn admit_one(self: &Rc<Self>, record: VerifiedRecord, source: RecordSource) -> Result<AdmissionOutcome> {
        let mut outcomes = self.admit(vec![Ok(record)], source).await?;
        outcomes.pop().unwrap_or(Ok(AdmissionOutcome::Unchanged))
    }

    /// Admits one record that this node has just signed.
    pub async fn admit_own(self: &Rc<Self>, record: VerifiedRecord) -> Result<()> {
        self.admit_one(record, RecordSource::Local).await.map(drop)
    }

    async fn admit_batch(
        &self,
        records: Vec<Result<VerifiedRecord>>,
        source: RecordSource,
    ) -> Result<Vec<Result<AdmissionOutcome>>> {
        let lock = self.storage.lock().await;
        // Grants go first, since the other records may depend on them.
        let new_grants = self.trust.add_grants(&lock, &VerifiedRecord::grants_among(&records), source).await?;

        let mut ids = Vec::new();
        for record in &records {
            if let Ok(VerifiedRecord::Stored(record)) = record {
                ids.push(record.id());
            }
        }
        let current = self.load_changes(&ids).await?;
        let mut admission = Admission::new(&self.trust, &self.rates, &self.usage, source, self.runtime.now(), current);
        let decide = |record: Result<VerifiedRecord>| match record? {
            VerifiedRecord::Grant(grant) => self.grant_outcome(&grant, &new_grants),
            VerifiedRecord::Stored(record) => admission.decide(record),
        };
        let outcomes = records.into_iter().map(decide).collect();
        let admitted = admission.finish(&ids);
        if admitted.changes.is_empty() && self.usage.is_saved() {
            return Ok(outcomes);
        }

        let mut batch = Batch::default();
        let commit_withdrawn = self.usage.stage_withdrawn(admitted.withdrawn, &mut batch);
        match self.apply(&lock, &admitted.changes, batch).await {
            Ok(()) => commit_withdrawn(),
            // What the user writes matters more than the cache.
            Err(error)
                if error.code == Code::StorageFull && source == RecordSource::Local && self.cache.count() > 0 =>
            {
                self.evict_while(&lock, |cache| cache.count() > 0).await?;
                self.apply(&lock, &admitted.changes, Batch::default()).await?;
            }
            Err(error) => return Err(error),
        }
        Ok(outcomes)
    }

    fn grant_outcome(&self, grant: &Rc<Grant>, new_grants: &[Rc<Grant>]) -> Result<AdmissionOutcome> {
        if new_grants.contains(grant) {
            Ok(AdmissionOutcome::Stored)
        } else if self.trust.ledger().is_some_and(|ledger| ledger.get(&grant.hash()).is_some()) {
            Ok(AdmissionOutcome::Unchanged)
        } else {
            Err(Error::untrusted("the grant is not from a member of this mesh"))
        }
    }

    /// Writes changes that have been decided on, together with the batch and all that is derived from them.
    pub async fn apply(&self, _lock: &WriteGuard<'_>, changes: &[RecordChange], mut batch: Batch) -> Result<()> {
        for change in changes {
            match &change.after {
                Some(record) => batch.put(Table::Record, change.id.0, record.signed.to_stored()?),
                None => batch.delete(Table::Record, change.id.0),
            }
            expiry::stage(change, &mut batch);
            collections::stage(change, &mut batch);
        }
        let views = self.views.all();
        let mut commits = vec![
            self.outbox.stage(changes, self.trust.ledger().is_some(), &mut batch)?,
            self.cache.stage(changes, self.trust.own_agent(), &mut batch)?,
            self.usage.stage(changes, self.runtime.now(), &mut batch)?,
        ];
        for view in &views {
            commits.push(view.stage(changes, &mut batch)?);
        }
        self.storage.write(batch).await?;

        let trust_revision = self.trust.revision();
        for commit in commits {
            commit();
        }
        // A tally may have put an operator in quarantine.
        if self.trust.revision() != trust_revision {
            self.trust.changed().notify();
        }
        Ok(())
    }

    /// Starts a change for each id, with what is stored as `before`. It is a deletion until the caller sets `after`.
    async fn load_changes(&self, ids: &[EntryId]) -> Result<Vec<RecordChange>> {
        let stored = ids.iter().zip(self.records(ids).await?);
        Ok(stored.map(|(&id, before)| RecordChange { id, source: RecordSource::Local, before, after: None }).collect())
    }

    async fn delete(&self, lock: &WriteGuard<'_>, ids: &[EntryId], batch: Batch) -> Result<()> {
        self.apply(lock, &self.load_changes(ids).await?, batch).await
    }

    /// Deletes these records, but none that has replaced one of them meanwhile.
    pub async fn delete_unchanged(&self, records: &[Rc<StoredRecord>]) -> Result<()> {
        let lock = self.storage.lock().await;
        let stored = self.records(&Vec::from_iter(records.iter().map(|record| record.id()))).await?;
        let mut unchanged = Vec::new();
        for (record, stored) in records.iter().zip(stored) {
            if stored.is_some_and(|stored| stored.rank() == record.rank()) {
                unchanged.push(record.id());
            }
        }
        self.delete(&lock, &unchanged, Batch::default()).await
    }

    /// Writes what has been left for the next write, such as the deletion of the outbox rows of delivered records.
    pub async fn save_pending(&self) -> Result<()> {
        self.apply(&self.storage.lock().await, &[], Batch::default()).await
    }

    /// Deletes expired records once their grace period is over.
    pub async fn run_expiry(self: Rc<Self>) {
        loop {
            let deleted = self.delete_expired().await.unwrap_or_else(|error| {
                tracing::warn!("could not delete expired entries: {error}");
                0
            });
            self.runtime.sleep(expiry::pause_after(deleted)).await;
        }
    }

    async fn delete_expired(&self) -> Result<usize> {
        let lock = self.storage.lock().await;
        let mut batch = Batch::default();
        let due = expiry::next_due(&self.storage, self.runtime.now(), &mut batch).await?;
        self.delete(&lock, &due, batch).await?;
        Ok(due.len())
    }

    /// Caches records that a holder has shown. Nobody waits for the write, and a failure costs only the copies.
    pub fn cache_records(self: &Rc<Self>, holder: PeerId, records: Vec<Rc<StoredRecord>>) {
        if records.is_empty() || !self.cache.begin_write() {
            return;
        }
        let this = self.clone();
        self.runtime.spawn(async move {
            let records = records.into_iter().map(VerifiedRecord::Stored).map(Ok).collect();
            match this.admit(records, RecordSource::Seen(holder)).await {
                Ok(_) => this.trim_cache().await,
                Err(error) => tracing::debug!("could not keep copies of entries: {error}"),
            }
            this.cache.end_write();
        });
    }

    pub fn cached_count(&self) -> usize {
        self.cache.count()
    }

    /// Evicts cached records until the cache is within its limits.
    pub async fn trim_cache(&self) {
        if let Err(error) = self.evict_while(&self.storage.lock().await, Cache::is_overfull).await {
            tracing::debug!("could not evict copies of entries: {error}");
        }
    }

    async fn evict_while(&self, lock: &WriteGuard<'_>, is_too_full: fn(&Cache) -> bool) -> Result<()> {
        while is_too_full(&self.cache) {
            self.delete(lock, &self.cache.next_to_evict(), Batch::default()).await?;
        }
        Ok(())
    }

    /// Writes another identity, with its mesh, over that of a node that has neither a mesh nor entries. The store is
    /// then sealed, and the host has to open it again.
    pub async fn replace_identity(&self, mut identity: Batch, ledger: Option<Ledger>) -> Result<()> {
        let _lock = self.storage.lock().await;
        let has_entries = self.scan_records(&[], 1000).await?.iter().any(|record| record.lesson().is_some());
        if self.trust.ledger().is_some() || has_entries {
            return Err(Error::invalid(
                "this node has a mesh or entries of its own, which another identity would lose; use a new home or \
                 browser profile",
            ));
        }
        if let Some(ledger) = ledger {
            ledger.stage_whole(&mut identity)?;
        }
        self.storage.write(identity).await?;
        self.storage.seal();
        Ok(())
    }
}
