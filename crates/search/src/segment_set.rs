//! The segments of one index. New lessons make a small segment, which is merged with others of about its size. So a
//! write costs little on average, and a search has few segments to visit.

use std::rc::Rc;

use nocturne_protocol::{
    hashing::{HashMap, HashSet},
    order::sorted_by_key,
    ports::Timestamp,
    record::{Domain, EntryId, Lesson, PublicKey},
};

use crate::{
    document::{Document, DocumentGroup},
    min_hash::MinHash,
    segment::{MAX_DOCUMENTS, Segment},
};

/// This bounds the largest write that one lesson can cause, and keeps a segment within a Durable Object's row of 2 MB.
const MAX_SEGMENT_BYTES: usize = 768 * 1024;
/// At most this much content is indexed at a time.
const MAX_BATCH_BYTES: usize = 2 * 1024 * 1024;

/// Segments in order of their ids. A clone shares them, so it is a cheap snapshot: a change can be prepared on it while
/// searches go on.
#[derive(Clone, Default)]
pub struct SegmentSet(Vec<(u32, Rc<Segment>)>);

/// A document of a [`SegmentSet`], with its author and domain.
#[derive(Clone, Copy)]
pub struct DocumentRef<'a> {
    pub document: &'a Document,
    pub group: &'a DocumentGroup,
    segment: &'a Segment,
    index: usize,
}

impl DocumentRef<'_> {
    pub fn min_hash(&self) -> MinHash {
        self.segment.min_hashes().get(self.index).copied().unwrap_or(MinHash::EMPTY)
    }
}

impl SegmentSet {
    /// Adds a segment that was stored under this id, which must be higher than any so far.
    pub fn push(&mut self, id: u32, segment: Segment) {
        self.0.push((id, Rc::new(segment)));
    }

    pub fn iter(&self) -> impl Iterator<Item = (u32, &Rc<Segment>)> {
        self.0.iter().map(|(id, segment)| (*id, segment))
    }

    pub fn segments(&self) -> impl Iterator<Item = &Rc<Segment>> {
        self.0.iter().map(|(_, segment)| segment)
    }

    pub fn get(&self, id: u32) -> Option<&Rc<Segment>> {
        let index = self.0.binary_search_by_key(&id, |(id, _)| *id).ok()?;
        self.0.get(index).map(|(_, segment)| segment)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The documents whose author and domain `is_wanted` accepts, expired ones included.
    pub fn documents_where(&self, is_wanted: &dyn Fn(&PublicKey, &Domain) -> bool) -> Vec<DocumentRef<'_>> {
        let mut found = Vec::new();
        for segment in self.segments() {
            let groups: Vec<_> =
                segment.groups().iter().map(|group| (group, is_wanted(&group.author, &group.domain))).collect();
            for (index, document) in segment.documents().iter().enumerate() {
                if let Some(&(group, true)) = groups.get(usize::from(document.group)) {
                    found.push(DocumentRef { document, group, segment, index });
                }
            }
        }
        found
    }

    /// Adds the unexpired documents of the authors that `is_counted` accepts to the `counts` of their domains.
    pub fn count_by_domain(
        &self,
        now: Timestamp,
        is_counted: &dyn Fn(&PublicKey) -> bool,
        counts: &mut HashMap<Domain, u32>,
    ) {
        for segment in self.segments() {
            let mut group_counts = vec![0_u32; segment.groups().len()];
            for document in segment.documents().iter().filter(|document| !document.has_expired(now)) {
                if let Some(count) = group_counts.get_mut(usize::from(document.group)) {
                    *count += 1;
                }
            }
            for (group, count) in segment.groups().iter().zip(group_counts) {
                if count > 0 && is_counted(&group.author) {
                    let total = counts.entry(group.domain.clone()).or_default();
                    *total = total.saturating_add(count);
                }
            }
        }
    }

    /// Rewrites the segments that have any of these documents, and drops those that are then empty.
    pub fn remove(&mut self, ids: &HashSet<EntryId>) {
        if ids.is_empty() {
            return;
        }
        for (_, segment) in &mut self.0 {
            if segment.documents().iter().any(|document| ids.contains(&document.id)) {
                *segment = Rc::new(Segment::merge(&[segment], |id| !ids.contains(id)));
            }
        }
        self.0.retain(|(_, segment)| !segment.documents().is_empty());
    }

    pub fn add(&mut self, mut lessons: &[&Lesson]) {
        while !lessons.is_empty() {
            let (batch, rest) = lessons.split_at(batch_size(lessons));
            self.add_batch(batch);
            lessons = rest;
        }
    }

    /// Text in which no word repeats makes an index several times its size, so a batch may have to be split.
    fn add_batch(&mut self, lessons: &[&Lesson]) {
        let segment = Segment::build(lessons);
        if segment.bytes() <= MAX_SEGMENT_BYTES || lessons.len() < 2 {
            return self.merge_in(segment);
        }
        drop(segment);
        for half in lessons.chunks(lessons.len().div_ceil(2)) {
            self.add_batch(half);
        }
    }

    /// Adds a new segment, after merging into it each segment that is at most twice its size so far and still fits.
    fn merge_in(&mut self, new: Segment) {
        let smallest_first = sorted_by_key(self.0.clone(), |(_, segment)| segment.documents().len());
        let mut documents = new.documents().len();
        let mut bytes = new.bytes();
        let mut sources = vec![&new];
        for (id, segment) in &smallest_first {
            let size = segment.documents().len();
            if size <= 2 * documents
                && documents + size <= MAX_DOCUMENTS
                && bytes + segment.bytes() <= MAX_SEGMENT_BYTES
            {
                documents += size;
                bytes += segment.bytes();
                sources.push(segment);
                self.0.retain(|(other, _)| other != id);
            }
        }
        let merged = if sources.len() > 1 { Segment::merge(&sources, |_| true) } else { new };
        let next_id = self.0.last().map_or(0, |(id, _)| id + 1);
        self.push(next_id, merged);
    }
}

/// How many of the first lessons are indexed together. It is at least one.
fn batch_size(lessons: &[&Lesson]) -> usize {
    let mut bytes = 0;
    for (count, lesson) in lessons.iter().enumerate() {
        bytes += lesson.body.content.len();
        if count == MAX_DOCUMENTS || bytes > MAX_BATCH_BYTES {
            return count.max(1);
        }
    }
    lessons.len()
}
