//! The public lessons and revocations as a feed that can be resumed: first all that are stored, in order of id, and then
//! those that have changed since.
//!
//! Changes are noted only once somebody has read the feed, so a mesh that does not federate pays nothing.

use std::{cell::Cell, rc::Rc};

use data_encoding::BASE64URL_NOPAD;
use nocturne_protocol::{
    Error, Result,
    record::{EntryId, Hash, Visibility, json},
};
use serde::{Deserialize, Serialize};

use crate::replica::{Batch, Change, Commit, Replica, Storage, Table, Version, View};

const KEY: &str = "journal";
/// A reader that is further behind starts again.
const ROWS: u64 = 100_000;
const PAGE: usize = 256;

#[derive(Default)]
pub struct Journal {
    /// The position of the last row.
    last: Cell<Option<u64>>,
    /// How many there have been since the start.
    revocations: Cell<usize>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Checkpoint {
    position: u64,
    /// The hash of that row. It tells this journal from another server's, and from one that was restored from a backup.
    mark: Hash,
    /// While the stored ones are being read, the last id.
    scanned: Option<EntryId>,
}

pub struct Stretch {
    pub start: Checkpoint,
    /// Each with the checkpoint after it.
    pub versions: Vec<(Rc<Version>, Checkpoint)>,
    pub end: Checkpoint,
    pub has_more: bool,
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

fn is_shared(version: &Version) -> bool {
    version.writer().is_some() && version.visibility() == Visibility::Public
}

/// Whether outside nodes get this version: a public retraction, or a public lesson that counts here now.
pub fn is_in_feed(replica: &Replica, version: &Version) -> bool {
    let counts = || version.current(replica.runtime.now()).is_some() && replica.trusts(&version.author());
    is_shared(version) && (version.is_retraction() || counts())
}

impl Journal {
    pub async fn load(storage: &Storage) -> Result<Self> {
        Ok(Self { last: Cell::new(storage.get_json(Table::Meta, KEY).await?), ..Self::default() })
    }

    pub fn last(&self) -> Option<u64> {
        self.last.get()
    }

    pub fn revocations(&self) -> usize {
        self.revocations.get()
    }

    pub async fn read(&self, replica: &Replica, from: Option<Checkpoint>) -> Result<Stretch> {
        let start = match from {
            Some(from) if mark_at(replica, from.position).await? == Some(from.mark) => from,
            _ => self.beginning(replica).await?,
        };
        let (mut versions, mut end) = (Vec::new(), start);
        if let Some(last) = start.scanned {
            let page = replica.scan_versions(&[last.0.as_slice(), &[0]].concat(), PAGE).await?;
            end.scanned = page.get(PAGE - 1).map(|last| last.id());
            versions.extend(page.into_iter().map(|it| (it.clone(), Checkpoint { scanned: Some(it.id()), ..start })));
        } else {
            let (mut ids, mut checkpoints) = (Vec::new(), Vec::new());
            for (key, row) in replica.storage.scan(Table::Journal, &(start.position + 1).to_be_bytes(), PAGE).await? {
                let (key, id) =
                    key.first_chunk().zip(row.first_chunk()).ok_or_else(|| Error::damaged("a bad journal"))?;
                end = Checkpoint { position: u64::from_be_bytes(*key), mark: Hash::of(&[&row]), scanned: None };
                ids.push(EntryId(*id));
                checkpoints.push(end);
            }
            let stored = replica.versions(&ids).await?.into_iter().zip(checkpoints);
            versions.extend(stored.filter_map(|(version, checkpoint)| Some((version?, checkpoint))));
        }
        versions.retain(|(version, _)| is_in_feed(replica, version));
        Ok(Stretch { start, versions, end, has_more: end.scanned.is_some() || Some(end.position) < self.last() })
    }

    async fn beginning(&self, replica: &Replica) -> Result<Checkpoint> {
        if self.last().is_none() {
            let mut batch = Batch::default();
            batch.put(Table::Journal, 0_u64.to_be_bytes(), replica.runtime.random::<32>().to_vec());
            batch.put_json(Table::Meta, KEY, &0)?;
            replica.write_between_admissions(batch, || self.last().is_none(), || self.last.set(Some(0))).await?;
        }
        let position = self.last().unwrap_or_default();
        let mark = mark_at(replica, position).await?.ok_or_else(|| Error::damaged("the journal lacks its last row"))?;
        Ok(Checkpoint { position, mark, scanned: Some(EntryId([0; 32])) })
    }
}

async fn mark_at(replica: &Replica, position: u64) -> Result<Option<Hash>> {
    Ok(replica.storage.get(Table::Journal, position.to_be_bytes()).await?.map(|row| Hash::of(&[&row])))
}

impl View for Journal {
    fn stage<'a>(&'a self, changes: &'a [Change], batch: &mut Batch) -> Result<Commit<'a>> {
        let Some(mut last) = self.last() else { return Ok(Box::new(|| {})) };
        for version in changes.iter().flat_map(|change| &change.after).filter(|version| is_shared(version)) {
            last += 1;
            batch.put(Table::Journal, last.to_be_bytes(), [version.id().0, version.signed.hash().0].concat());
            if let Some(oldest) = last.checked_sub(ROWS) {
                batch.delete(Table::Journal, oldest.to_be_bytes());
            }
        }
        if Some(last) != self.last() {
            batch.put_json(Table::Meta, KEY, &last)?;
        }
        let stored = changes.iter().flat_map(|change| &change.after);
        let revocations = stored.filter(|version| is_shared(version) && version.is_retraction()).count();
        Ok(Box::new(move || {
            self.last.set(Some(last));
            self.revocations.update(|count| count + revocations);
        }))
    }
}
