//! This node's records: reading them, and the one path by which they are written.
//!
//! [`Replica::admit`] decides what is stored. [`Replica::apply`] then writes the records in one atomic batch with their
//! outbox rows and every view, and updates memory only once that batch is on the disk.

use std::rc::Rc;

use nocturne_protocol::{
    Code, Error, Result,
    notice::{Place, Shelf},
    ports::{PeerId, Runtime},
    record::EntryId,
    trust::Grant,
};

use super::{
    admission::{Admission, Outcome},
    authorization::authorize,
    cache::Cache,
    collections,
    dates::DateTracker,
    expiry,
    ledger::Ledger,
    outbox::Outbox,
    rate_limiter::RateLimiter,
    record::{Record, Version},
    source::Source,
    storage::{Pages, Storage, WriteGuard},
    summaries::Summaries,
    table::{Batch, Table},
    trust_state::TrustState,
    usage::StorageUsage,
    view::{Change, View, Views},
};

/// Its fields are set by `ReplicaParts::open`, and used only in this file.
pub struct Replica {
    pub(super) runtime: Runtime,
    pub(super) storage: Rc<Storage>,
    pub(super) trust: Rc<TrustState>,
    pub(super) rates: Rc<RateLimiter>,
    pub(super) usage: Rc<StorageUsage>,
    pub(super) outbox: Rc<Outbox>,
    pub(super) cache: Cache,
    pub(super) summaries: Rc<Summaries>,
    pub(super) dates: Rc<DateTracker>,
    pub(super) views: Rc<Views>,
}

impl Replica {
    /// Has the view updated with every later change to the records.
    pub fn add_view(&self, view: Rc<dyn View>) {
        self.views.add(view);
    }

    /// Reads the record that is stored under each id.
    // RENAME: records
    pub async fn versions(&self, ids: &[EntryId]) -> Result<Vec<Option<Rc<Version>>>> {
        let rows = self.storage.get_all(Table::Entry, ids.iter().map(|id| id.0)).await?;
        rows.iter().map(|row| row.as_deref().map(Version::from_stored).transpose()).collect()
    }

    /// Reads those of the records that are stored, in the order of the ids.
    pub async fn existing_records(&self, ids: &[EntryId]) -> Result<Vec<Rc<Version>>> {
        Ok(self.versions(ids).await?.into_iter().flatten().collect())
    }

    /// Reads the records in order of id, `size` at a time, from the first whose id is not below `from`.
    pub fn record_pages(&self, from: &[u8], size: usize) -> Pages<'_, Rc<Version>> {
        self.storage.pages(Table::Entry, from, size).decoded(|(_, row)| Version::from_stored(&row))
    }

    /// Reads the first of the [`record_pages`](Self::record_pages).
    // RENAME: scan_records
    pub async fn scan_versions(&self, from: &[u8], limit: usize) -> Result<Vec<Rc<Version>>> {
        Ok(self.record_pages(from, limit).next().await?.unwrap_or_default())
    }

    /// Lists the messages of a collection that stand before a position, `size` at a time and the newest first.
    pub fn collection_pages(&self, collection: Shelf, before: Place, size: usize) -> Pages<'_, (Place, EntryId)> {
        collections::pages(&self.storage, collection, before, size)
    }

    /// Lists the first of the [`collection_pages`](Self::collection_pages).
    // RENAME: list_collection
    pub async fn listing(&self, collection: Shelf, before: Place, limit: usize) -> Result<Vec<(Place, EntryId)>> {
        Ok(self.collection_pages(collection, before, limit).next().await?.unwrap_or_default())
    }

    /// Reads the messages that a listing of a collection names.
    // RENAME: read_listed
    pub async fn listed(&self, listing: &[(Place, EntryId)]) -> Result<Vec<Rc<Version>>> {
        self.existing_records(&Vec::from_iter(listing.iter().map(|(_, id)| *id))).await
    }

    /// Reads up to `limit` of the messages of a collection that stand before a position, the newest first.
    // RENAME: read_collection
    pub async fn shelved(&self, collection: Shelf, before: Place, limit: usize) -> Result<Vec<Rc<Version>>> {
        self.listed(&self.listing(collection, before, limit).await?).await
    }

    /// Makes admission's check of trust alone, for a record that is only shown and not stored.
    // RENAME: authorize
    pub fn vouch(&self, record: &Version, source: Source) -> Result<()> {
        authorize(&self.trust, record, source, self.runtime.now())
    }

    /// Stores those of the records that pass admission, and returns an outcome for each. An outer error means that none
    /// of them was stored.
    pub async fn admit(self: &Rc<Self>, records: Vec<Result<Record>>, source: Source) -> Result<Vec<Result<Outcome>>> {
        let this = self.clone();
        self.runtime.detach(async move { this.admit_batch(records, source).await }).await
    }

    /// Admits one record that this node has just signed.
    pub async fn admit_own(self: &Rc<Self>, record: Record) -> Result<()> {
        for outcome in self.admit(vec![Ok(record)], Source::Local).await? {
            outcome?;
        }
        Ok(())
    }

    async fn admit_batch(&self, records: Vec<Result<Record>>, source: Source) -> Result<Vec<Result<Outcome>>> {
        let lock = self.storage.lock().await;
        // Grants go first, since the other records may depend on them.
        let new_grants = self.trust.add_grants(&lock, &Record::grants_among(&records), source).await?;

        let mut ids = Vec::new();
        for record in &records {
            if let Ok(Record::Version(record)) = record {
                ids.push(record.id());
            }
        }
        let current = self.deletions(&ids).await?;
        let mut admission = Admission::new(&self.trust, &self.rates, &self.usage, source, self.runtime.now(), current);
        let decide = |record: Result<Record>| match record? {
            Record::Grant(grant) => self.grant_outcome(&grant, &new_grants),
            Record::Version(record) => admission.decide(record),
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
            Err(error) if error.code == Code::StorageFull && source == Source::Local && self.cache.count() > 0 => {
                self.evict_while(&lock, |cache| cache.count() > 0).await?;
                self.apply(&lock, &admitted.changes, Batch::default()).await?;
            }
            Err(error) => return Err(error),
        }
        Ok(outcomes)
    }

    fn grant_outcome(&self, grant: &Rc<Grant>, new_grants: &[Rc<Grant>]) -> Result<Outcome> {
        if new_grants.contains(grant) {
            Ok(Outcome::Stored)
        } else if self.trust.ledger().is_some_and(|ledger| ledger.get(&grant.hash()).is_some()) {
            Ok(Outcome::Unchanged)
        } else {
            Err(Error::untrusted("the grant is not from a member of this mesh"))
        }
    }

    /// Writes changes that have been decided on, together with the batch and all that is derived from them.
    pub async fn apply(&self, _lock: &WriteGuard<'_>, changes: &[Change], mut batch: Batch) -> Result<()> {
        for change in changes {
            match &change.after {
                Some(record) => batch.put(Table::Entry, change.id.0, record.signed.to_stored()?),
                None => batch.delete(Table::Entry, change.id.0),
            }
            expiry::stage(change, &mut batch);
            collections::stage(change, &mut batch);
        }
        let now = self.runtime.now();
        let views = self.views.all();
        let mut commits = vec![
            self.outbox.stage(changes, self.trust.ledger().is_some(), &mut batch)?,
            self.cache.stage(changes, self.trust.own_agent(), &mut batch)?,
            self.usage.stage(changes, now, &mut batch)?,
            self.summaries.stage(changes, &mut batch),
            self.dates.stage(changes, now, &mut batch)?,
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

    /// Returns the changes that would delete what is stored under these ids.
    async fn deletions(&self, ids: &[EntryId]) -> Result<Vec<Change>> {
        let stored = ids.iter().zip(self.versions(ids).await?);
        Ok(stored.map(|(&id, before)| Change { id, source: Source::Local, before, after: None }).collect())
    }

    async fn delete(&self, lock: &WriteGuard<'_>, ids: &[EntryId], batch: Batch) -> Result<()> {
        self.apply(lock, &self.deletions(ids).await?, batch).await
    }

    /// Deletes these records, but none that has replaced one of them meanwhile.
    // RENAME: delete_unchanged
    pub async fn release(&self, records: &[Rc<Version>]) -> Result<()> {
        let lock = self.storage.lock().await;
        let stored = self.versions(&Vec::from_iter(records.iter().map(|record| record.id()))).await?;
        let mut unchanged = Vec::new();
        for (record, stored) in records.iter().zip(stored) {
            if stored.is_some_and(|stored| stored.rank() == record.rank()) {
                unchanged.push(record.id());
            }
        }
        self.delete(&lock, &unchanged, Batch::default()).await
    }

    /// Writes what has been left for the next write, such as the deletion of the outbox rows of delivered records.
    // RENAME: save_pending
    pub async fn tidy(&self) -> Result<()> {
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
    // RENAME: cache_records
    pub fn keep_copies(self: &Rc<Self>, holder: PeerId, records: Vec<Rc<Version>>) {
        if records.is_empty() || !self.cache.begin_write() {
            return;
        }
        let this = self.clone();
        self.runtime.spawn(async move {
            let records = records.into_iter().map(Record::Version).map(Ok).collect();
            match this.admit(records, Source::Seen(holder)).await {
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
    // RENAME: replace_identity
    pub async fn replace(&self, mut identity: Batch, ledger: Option<Ledger>) -> Result<()> {
        let _lock = self.storage.lock().await;
        let has_entries = self.scan_versions(&[], 1000).await?.iter().any(|record| record.lesson().is_some());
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
