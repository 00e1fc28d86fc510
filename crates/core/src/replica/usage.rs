//! How much a server stores, and whether it has room for more. A client keeps no count, and pays nothing for one.

use std::cell::Cell;

use serde::{Deserialize, Serialize};

use super::{Batch, Change, Commit, Storage, Table, Version};
use crate::{Code, Result, ports::Serving, record::Signed};

const KEY: &str = "usage";

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Totals {
    /// With retractions.
    pub records: u64,
    /// Of their JSON. The index comes on top.
    pub bytes: u64,
}

#[derive(Default)]
pub struct Usage {
    totals: Cell<Option<Totals>>,
    quota: Option<u64>,
    overflowed: Cell<bool>,
    /// Whether a count from when this home last served is stored. It goes with the next write.
    is_stale: Cell<bool>,
}

impl Usage {
    pub(super) async fn load(storage: &Storage, serving: &Serving) -> Result<Self> {
        let stored: Option<Totals> = storage.get_json(Table::Meta, KEY).await?;
        if !serving.listens() {
            return Ok(Self { is_stale: Cell::new(stored.is_some()), ..Self::default() });
        }
        let mut totals = stored.unwrap_or_default();
        if stored.is_none() {
            let count = |(_, row): (_, Vec<u8>)| Signed::from_stored(&row).map(|signed| totals.add(&signed));
            storage.for_each(Table::Entry, 512, count).await?;
        }
        Ok(Self { totals: Cell::new(Some(totals)), quota: serving.max_storage, ..Self::default() })
    }

    pub fn totals(&self) -> Totals {
        self.totals.get().unwrap_or_default()
    }

    pub fn quota(&self) -> Option<u64> {
        self.quota
    }

    /// Whether it has turned an entry away since it started, and so cannot give a complete answer.
    pub fn has_overflowed(&self) -> bool {
        self.overflowed.get()
    }

    /// Counts one more version into a batch that has `taken` bytes so far. A retraction is always let in.
    pub(super) fn make_room(&self, taken: &mut u64, version: &Version, replaced: Option<&Version>) -> Result<()> {
        let size = |version: &Version| version.signed.text().len() as u64;
        let growth = size(version).saturating_sub(replaced.map_or(0, size));
        match self.quota {
            Some(quota)
                if growth > 0 && version.lesson().is_some() && self.totals().bytes + *taken + growth > quota =>
            {
                self.overflowed.set(true);
                Err(Code::StorageFull.error(format!(
                    "the server has reached its storage quota of {quota} bytes; raise the quota, or add a server"
                )))
            }
            _ => {
                *taken += growth;
                Ok(())
            }
        }
    }

    pub(super) fn stage(&self, changes: &[Change], batch: &mut Batch) -> Result<Commit<'_>> {
        let mut totals = self.totals.get();
        if let Some(totals) = totals.as_mut().filter(|_| !changes.is_empty()) {
            changes.iter().flat_map(|change| &change.after).for_each(|version| totals.add(&version.signed));
            changes.iter().flat_map(|change| &change.before).for_each(|version| totals.remove(&version.signed));
            batch.put_json(Table::Meta, KEY, totals)?;
        }
        if self.is_stale.get() {
            batch.delete(Table::Meta, KEY);
        }
        Ok(Box::new(move || {
            self.totals.set(totals);
            self.is_stale.set(false);
        }))
    }
}

impl Totals {
    fn add(&mut self, record: &Signed) {
        (self.records, self.bytes) = (self.records + 1, self.bytes + record.text().len() as u64);
    }

    fn remove(&mut self, record: &Signed) {
        (self.records, self.bytes) =
            (self.records.saturating_sub(1), self.bytes.saturating_sub(record.text().len() as u64));
    }
}
