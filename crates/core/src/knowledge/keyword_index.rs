//! Keeps the full-text index in step with the stored entries, and stores its segments in the same transaction.
//!
//! Private and public entries have separate segments, so a peer's query is answered, and even scored, without touching
//! anything private. Unlisted entries are not indexed.

use std::{cell::RefCell, rc::Rc};

use nocturne_protocol::{
    Error, Result,
    record::{Lesson, Visibility},
};
use nocturne_search::{SearchFilter, Searcher, Segment, SegmentSet};

use crate::replica::{Batch, Commit, RecordChange, Storage, StoredRecord, Table, View};

/// A segment's key is one of these bytes, followed by its id.
const PRIVATE_PREFIX: u8 = 0;
const PUBLIC_PREFIX: u8 = 1;
/// Segments are large, so only this many are read at a time.
const SEGMENTS_PER_READ: usize = 4;

#[derive(Default)]
pub struct KeywordIndex {
    private: RefCell<SegmentSet>,
    public: RefCell<SegmentSet>,
}

impl KeywordIndex {
    pub async fn load(storage: &Storage) -> Result<Self> {
        let index = Self::default();
        let add_segment = |(key, bytes): (Vec<u8>, Vec<u8>)| {
            let (set, id) = match key.split_last_chunk() {
                Some(([PRIVATE_PREFIX], id)) => (&index.private, id),
                Some(([PUBLIC_PREFIX], id)) => (&index.public, id),
                _ => return Err(Error::damaged("a segment of the index has a bad key")),
            };
            set.borrow_mut().push(u32::from_be_bytes(*id), Segment::from_stored(&bytes)?);
            Ok(())
        };
        storage.for_each(Table::Segment, SEGMENTS_PER_READ, add_segment).await?;
        Ok(index)
    }

    /// A snapshot of the public segments.
    pub fn public_segments(&self) -> SegmentSet {
        self.public.borrow().clone()
    }

    pub fn private_segments(&self) -> SegmentSet {
        self.private.borrow().clone()
    }

    pub fn search_public<'a>(&self, filter: &'a SearchFilter) -> Searcher<'a> {
        Searcher::new(&self.public.borrow(), filter)
    }

    pub fn search_private<'a>(&self, filter: &'a SearchFilter) -> Searcher<'a> {
        Searcher::new(&self.private.borrow(), filter)
    }
}

impl View for KeywordIndex {
    fn stage<'a>(&'a self, changes: &'a [RecordChange], batch: &mut Batch) -> Result<Commit<'a>> {
        let private = apply_changes(&self.private.borrow(), Visibility::Private, changes);
        let public = apply_changes(&self.public.borrow(), Visibility::Public, changes);
        write_difference(&self.private.borrow(), &private, PRIVATE_PREFIX, batch)?;
        write_difference(&self.public.borrow(), &public, PUBLIC_PREFIX, batch)?;
        Ok(Box::new(move || {
            self.private.replace(private);
            self.public.replace(public);
        }))
    }

    fn bytes(&self) -> usize {
        self.public.borrow().segments().map(|segment| segment.bytes()).sum()
    }
}

/// The set as it is after the changes to the lessons that have this visibility.
fn apply_changes<'a>(set: &SegmentSet, visibility: Visibility, changes: &'a [RecordChange]) -> SegmentSet {
    let indexed = |record: &'a Option<Rc<StoredRecord>>| {
        record.as_ref()?.lesson().filter(|lesson| lesson.visibility == visibility)
    };
    let removed = changes.iter().filter_map(|change| indexed(&change.before)).map(|lesson| lesson.id).collect();
    let added: Vec<&Lesson> = changes.iter().filter_map(|change| indexed(&change.after)).collect();
    let mut set = set.clone();
    set.remove(&removed);
    set.add(&added);
    set
}

/// Adds to the batch what turns the stored set `old` into `new`.
fn write_difference(old: &SegmentSet, new: &SegmentSet, prefix: u8, batch: &mut Batch) -> Result<()> {
    let key = |id: u32| [[prefix].as_slice(), &id.to_be_bytes()].concat();
    for (id, _) in old.iter().filter(|(id, _)| new.get(*id).is_none()) {
        batch.delete(Table::Segment, key(id));
    }
    for (id, segment) in new.iter() {
        if !old.get(id).is_some_and(|stored| Rc::ptr_eq(stored, segment)) {
            batch.put(Table::Segment, key(id), segment.to_stored()?);
        }
    }
    Ok(())
}
