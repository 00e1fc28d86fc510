//! A summary of the shared records of each signer, which is kept up with every write.
//!
//! A client and a server that have the same summary of the client's records are in step. Finding that out costs one
//! small request, and neither side has to read its records.

use std::cell::{Cell, RefCell};

use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    ports::Row,
    record::{Hash, PublicKey, Visibility},
};

use super::{
    record::StoredRecord,
    storage::Storage,
    table::{Batch, Table},
    view::{Commit, RecordChange, View},
};

/// The row with this key shows that the table covers all the records. A store of format 3 lacks it.
const COMPLETE_KEY: &[u8] = b"";

/// The XOR of the leading bytes of some records' hashes. A signer can craft two sets that have the same summary, but
/// that only keeps its own records from being restored.
pub type Summary = u128;

pub(super) fn summary_of(hash: Hash) -> Summary {
    hash.0.first_chunk().map_or(0, |leading| Summary::from_be_bytes(*leading))
}

pub struct Summaries {
    by_key: RefCell<HashMap<PublicKey, Summary>>,
    /// This is false while summaries that were worked out at the start wait for the next write.
    is_stored: Cell<bool>,
    /// This is true until a new store has its first record. Nothing needs to be written before that.
    is_blank: Cell<bool>,
}

impl Summaries {
    pub(super) async fn load(storage: &Storage) -> Result<Self> {
        let mut by_key = HashMap::default();
        let mut is_stored = false;
        for (key, value) in storage.read_all(Table::Summary).await? {
            if key == COMPLETE_KEY {
                is_stored = true;
                continue;
            }
            let (Ok(key), Ok(summary)) = (key.try_into(), value.try_into()) else {
                return Err(Error::damaged("a summary has the wrong length"));
            };
            by_key.insert(PublicKey(key), Summary::from_be_bytes(summary));
        }

        let mut is_blank = !is_stored;
        if !is_stored {
            let count = |(_, row): Row| {
                is_blank = false;
                toggle(&mut by_key, &*StoredRecord::from_stored(&row)?);
                Ok(())
            };
            // A damaged record is reported to whoever reads it, and must not keep the others from being read.
            if let Err(error) = storage.for_each(Table::Record, 512, count).await {
                tracing::warn!("could not summarize all records: {error}");
            }
        }
        Ok(Self { by_key: RefCell::new(by_key), is_stored: Cell::new(is_stored), is_blank: Cell::new(is_blank) })
    }

    /// Returns the summary of the shared records that the key has signed or is the author of.
    pub fn get(&self, key: &PublicKey) -> Summary {
        self.by_key.borrow().get(key).copied().unwrap_or_default()
    }

    /// Returns the wanted keys among those that have any shared record.
    pub fn keys(&self, is_wanted: impl Fn(&PublicKey) -> bool) -> Vec<PublicKey> {
        self.by_key.borrow().keys().copied().filter(is_wanted).collect()
    }
}

impl View for Summaries {
    fn stage<'a>(&'a self, changes: &'a [RecordChange], batch: &mut Batch) -> Result<Commit<'a>> {
        if self.is_blank.get() && changes.is_empty() {
            return Ok(Box::new(|| ()));
        }
        let mut updates = HashMap::default();
        if !self.is_stored.get() {
            batch.put(Table::Summary, COMPLETE_KEY, Vec::new());
            updates.extend(self.by_key.borrow().keys().map(|key| (*key, 0)));
        }
        for change in changes {
            if let Some(record) = &change.before {
                toggle(&mut updates, record);
            }
            if let Some(record) = &change.after {
                toggle(&mut updates, record);
            }
        }
        for (key, summary) in &mut updates {
            *summary ^= self.get(key);
            match *summary {
                0 => batch.delete(Table::Summary, key.0),
                summary => batch.put(Table::Summary, key.0, summary.to_be_bytes().to_vec()),
            }
        }
        Ok(Box::new(move || {
            self.is_stored.set(true);
            self.is_blank.set(false);
            let mut by_key = self.by_key.borrow_mut();
            for (key, summary) in updates {
                match summary {
                    0 => by_key.remove(&key),
                    summary => by_key.insert(key, summary),
                };
            }
        }))
    }
}

/// Adds a record to the summaries, or takes it out again. An operator's retraction of its agent's lesson counts for
/// both keys, so that the agent learns of it and stops offering the lesson. A tally belongs to all its signers, and is
/// left to repair.
fn toggle(summaries: &mut HashMap<PublicKey, Summary>, record: &StoredRecord) {
    if record.visibility() == Visibility::Private || record.is_tally() {
        return;
    }
    let signer = record.signed.signer();
    let summary = summary_of(record.signed.hash());
    *summaries.entry(signer).or_default() ^= summary;
    if let Some(author) = record.entry_author()
        && author != signer
    {
        *summaries.entry(author).or_default() ^= summary;
    }
}
