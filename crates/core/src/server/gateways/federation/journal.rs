//! The public lessons and retractions as a feed that can be resumed: first all that are stored, in order of id, and
//! then those that have changed since.
//!
//! Changes are written to the journal only once somebody has read the feed, so a mesh that does not federate pays
//! nothing.

use std::{cell::Cell, rc::Rc};

use data_encoding::BASE64URL_NOPAD;
use nocturne_protocol::{
    Error, Result,
    ports::Signal,
    record::{EntryId, Hash, Visibility, json},
};
use serde::{Deserialize, Serialize};

use crate::{
    replica::{Batch, Commit, RecordChange, Storage, StoredRecord, Table, View, key_after},
    server::gateways::context::GatewayContext,
};

const LAST_POSITION_KEY: &str = "journal";
/// Older rows are deleted, and a reader that is further behind starts again.
const MAX_ROWS: u64 = 100_000;
const PAGE_SIZE: usize = 256;

/// A reader's place in the feed. It is stored, and given to outside nodes.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Checkpoint {
    position: u64,
    /// The hash of that row. It tells this journal from another server's, and from one that was restored from a backup.
    #[serde(rename = "mark")]
    row_hash: Hash,
    /// While the stored records are being read, the last id that was read.
    scanned: Option<EntryId>,
}

impl Checkpoint {
    pub fn encode(&self) -> Result<String> {
        Ok(BASE64URL_NOPAD.encode(json::to_string(self)?.as_bytes()))
    }

    pub fn decode(text: &str) -> Result<Self> {
        let bytes = BASE64URL_NOPAD.decode(text.as_bytes()).unwrap_or_default();
        Storage::read_json(&bytes).map_err(|_| Error::invalid("that is no checkpoint of this node's; leave it out"))
    }
}

pub struct FeedPage {
    pub start: Checkpoint,
    /// Each record, with the checkpoint after it.
    pub records: Vec<(Rc<StoredRecord>, Checkpoint)>,
    pub end: Checkpoint,
    pub has_more: bool,
}

/// The end of the journal. It appends a row for each public record that is stored.
#[derive(Default)]
pub struct JournalWriter {
    /// The position of the last row, or `None` while nobody has read the feed.
    last_position: Cell<Option<u64>>,
    retraction_count: Cell<usize>,
    changed: Signal,
}

impl JournalWriter {
    fn advance_to(&self, position: u64) {
        self.last_position.set(Some(position));
        self.changed.notify();
    }
}

impl View for JournalWriter {
    fn stage<'a>(&'a self, changes: &'a [RecordChange], batch: &mut Batch) -> Result<Commit<'a>> {
        let Some(before) = self.last_position.get() else { return Ok(Box::new(|| {})) };
        let mut position = before;
        let mut retractions = 0;
        for record in changes.iter().filter_map(|change| change.after.as_ref()).filter(|record| is_public(record)) {
            position += 1;
            retractions += usize::from(record.is_retraction());
            batch.put(Table::Journal, position.to_be_bytes(), [record.id().0, record.signed.hash().0].concat());
            if let Some(oldest) = position.checked_sub(MAX_ROWS) {
                batch.delete(Table::Journal, oldest.to_be_bytes());
            }
        }
        if position != before {
            batch.put_json(Table::Meta, LAST_POSITION_KEY, &position)?;
        }
        Ok(Box::new(move || {
            self.retraction_count.update(|count| count + retractions);
            self.advance_to(position);
        }))
    }
}

/// Reads the feed.
pub struct Journal {
    context: Rc<GatewayContext>,
    writer: Rc<JournalWriter>,
}

impl Journal {
    /// A journal that has begun goes on even while its node is only a client, or it would have a hole.
    pub async fn open(context: Rc<GatewayContext>) -> Result<Self> {
        let writer = Rc::new(JournalWriter {
            last_position: Cell::new(context.storage.get_json(Table::Meta, LAST_POSITION_KEY).await?),
            ..JournalWriter::default()
        });
        context.replica.add_view(writer.clone());
        Ok(Self { context, writer })
    }

    pub fn last_position(&self) -> Option<u64> {
        self.writer.last_position.get()
    }

    /// Counts the retractions that have been appended since the node opened.
    pub fn retraction_count(&self) -> usize {
        self.writer.retraction_count.get()
    }

    /// Fires when the last position or the count of retractions changes.
    pub fn changed(&self) -> &Signal {
        &self.writer.changed
    }

    /// Returns the record under an id, if outside nodes may have it now.
    pub async fn get(&self, id: EntryId) -> Result<Option<Rc<StoredRecord>>> {
        Ok(self.context.replica.record(id).await?.filter(|record| self.is_in_feed(record)))
    }

    /// Reads the page after a checkpoint. With none, or with one that this journal does not have, it reads the first.
    pub async fn read(&self, from: Option<Checkpoint>) -> Result<FeedPage> {
        let start = match from {
            Some(from) if self.row_hash_at(from.position).await? == Some(from.row_hash) => from,
            _ => self.first_checkpoint().await?,
        };
        let mut page = FeedPage { start, records: Vec::new(), end: start, has_more: false };
        match start.scanned {
            Some(last_id) => self.read_stored_records(last_id, &mut page).await?,
            None => self.read_changes(&mut page).await?,
        }
        page.records.retain(|(record, _)| self.is_in_feed(record));
        page.has_more = page.end.scanned.is_some() || Some(page.end.position) < self.last_position();
        Ok(page)
    }

    async fn read_stored_records(&self, after: EntryId, page: &mut FeedPage) -> Result<()> {
        let records = self.context.replica.scan_records(&key_after(&after.0), PAGE_SIZE).await?;
        page.end.scanned = records.get(PAGE_SIZE - 1).map(|last| last.id());
        for record in records {
            let checkpoint = Checkpoint { scanned: Some(record.id()), ..page.start };
            page.records.push((record, checkpoint));
        }
        Ok(())
    }

    async fn read_changes(&self, page: &mut FeedPage) -> Result<()> {
        let mut ids = Vec::new();
        let mut checkpoints = Vec::new();
        for (key, row) in
            self.context.storage.scan(Table::Journal, &(page.start.position + 1).to_be_bytes(), PAGE_SIZE).await?
        {
            let (Some(position), Some(id)) = (key.first_chunk(), row.first_chunk()) else {
                return Err(Error::damaged("a bad journal"));
            };
            page.end =
                Checkpoint { position: u64::from_be_bytes(*position), row_hash: Hash::of(&[&row]), scanned: None };
            ids.push(EntryId(*id));
            checkpoints.push(page.end);
        }
        for (record, checkpoint) in self.context.replica.records(&ids).await?.into_iter().zip(checkpoints) {
            if let Some(record) = record {
                page.records.push((record, checkpoint));
            }
        }
        Ok(())
    }

    /// Begins the journal if need be. Its first row is random, so that no two journals have the same checkpoints.
    async fn first_checkpoint(&self) -> Result<Checkpoint> {
        if self.last_position().is_none() {
            let _lock = self.context.storage.lock().await;
            // Another reader may have begun it meanwhile.
            if self.last_position().is_none() {
                let mut batch = Batch::default();
                batch.put(Table::Journal, 0_u64.to_be_bytes(), self.context.runtime.random::<32>().to_vec());
                batch.put_json(Table::Meta, LAST_POSITION_KEY, &0)?;
                self.context.storage.write(batch).await?;
                self.writer.advance_to(0);
            }
        }
        let position = self.last_position().unwrap_or_default();
        let row_hash = self.row_hash_at(position).await?;
        let row_hash = row_hash.ok_or_else(|| Error::damaged("the journal lacks its last row"))?;
        Ok(Checkpoint { position, row_hash, scanned: Some(EntryId([0; 32])) })
    }

    async fn row_hash_at(&self, position: u64) -> Result<Option<Hash>> {
        Ok(self.context.storage.get(Table::Journal, position.to_be_bytes()).await?.map(|row| Hash::of(&[&row])))
    }

    /// Outside nodes get every public retraction, and the public lessons that have not expired and whose authors are
    /// trusted.
    fn is_in_feed(&self, record: &StoredRecord) -> bool {
        let is_in_force = || {
            record.unexpired_lesson(self.context.runtime.now()).is_some() && self.context.trust.trusts(&record.author())
        };
        is_public(record) && (record.is_retraction() || is_in_force())
    }
}

/// Whether the record is a public lesson, or the retraction of one.
fn is_public(record: &StoredRecord) -> bool {
    record.entry_author().is_some() && record.visibility() == Visibility::Public
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[test]
    fn beginning_the_journal_wakes_those_who_wait_for_a_change() {
        let writer = JournalWriter::default();
        let changed = writer.changed.next();
        writer.advance_to(0);
        assert_eq!(writer.last_position.get(), Some(0));
        assert!(changed.now_or_never().is_some());
    }
}
