//! A set of segments. New entries make a small segment, which takes in others of about its size, so that a write costs
//! little on average and a search has few segments to visit.

use std::rc::Rc;

use nocturne_protocol::{
    hashing::{HashMap, HashSet},
    order::sorted_by_key,
    ports::Timestamp,
    record::{Domain, EntryId, Lesson, PublicKey},
};

use super::segment::{DOCUMENTS, Segment};

/// This bounds the largest write that one entry can cause, and keeps a segment within a Durable Object's row of 2 MB.
const SEGMENT_BYTES: usize = 768 * 1024;
/// The text that goes into one new segment.
const TEXT_BYTES: usize = 2 * 1024 * 1024;

/// Segments in order of their numbers. A copy shares them, so a change is prepared on one while searches go on.
#[derive(Clone, Default)]
pub struct Shelf(pub Vec<(u32, Rc<Segment>)>);

impl Shelf {
    pub fn segments(&self) -> impl Iterator<Item = &Rc<Segment>> {
        self.0.iter().map(|(_, segment)| segment)
    }

    pub fn get(&self, number: u32) -> Option<&Rc<Segment>> {
        Some(&self.0.get(self.0.binary_search_by_key(&number, |(number, _)| *number).ok()?)?.1)
    }

    /// Adds its entries to the counts of their domains.
    pub fn count(&self, now: Timestamp, trusts: &dyn Fn(&PublicKey) -> bool, counts: &mut HashMap<Domain, u32>) {
        for segment in self.segments() {
            let mut by_origin = vec![0_u32; segment.origins().len()];
            for document in segment.documents().iter().filter(|document| !document.has_expired(now)) {
                by_origin.get_mut(usize::from(document.origin)).into_iter().for_each(|count| *count += 1);
            }
            for (origin, count) in
                segment.origins().iter().zip(by_origin).filter(|(it, count)| *count > 0 && trusts(&it.author))
            {
                let total = counts.entry(origin.domain.clone()).or_default();
                *total = total.saturating_add(count);
            }
        }
    }

    pub fn remove(&mut self, ids: &HashSet<EntryId>) {
        if ids.is_empty() {
            return;
        }
        self.0.retain_mut(|(_, segment)| {
            if segment.documents().iter().any(|document| ids.contains(&document.id)) {
                *segment = Rc::new(Segment::merge(&[segment], |id| !ids.contains(id)));
            }
            !segment.documents().is_empty()
        });
    }

    pub fn add(&mut self, mut lessons: &[&Lesson]) {
        while !lessons.is_empty() {
            let mut text = 0;
            let fits = |lesson: &&&Lesson| {
                text += lesson.note.content.len();
                text <= TEXT_BYTES
            };
            let (first, rest) = lessons.split_at(lessons.iter().take(DOCUMENTS).take_while(fits).count().max(1));
            self.index(first);
            lessons = rest;
        }
    }

    /// Text in which no word repeats makes an index several times its size.
    fn index(&mut self, lessons: &[&Lesson]) {
        let segment = Segment::build(lessons);
        if segment.bytes() <= SEGMENT_BYTES || lessons.len() < 2 {
            return self.shelve(segment);
        }
        drop(segment);
        lessons.chunks(lessons.len().div_ceil(2)).for_each(|half| self.index(half));
    }

    fn shelve(&mut self, new: Segment) {
        let by_size = sorted_by_key(self.0.clone(), |(_, segment)| segment.documents().len());

        let (mut documents, mut bytes) = (new.documents().len(), new.bytes());
        let mut parts = vec![&new];
        for (number, segment) in &by_size {
            let size = segment.documents().len();
            if size <= 2 * documents && documents + size <= DOCUMENTS && bytes + segment.bytes() <= SEGMENT_BYTES {
                (documents, bytes) = (documents + size, bytes + segment.bytes());
                parts.push(segment);
                self.0.retain(|(other, _)| other != number);
            }
        }
        let merged = if parts.len() > 1 { Segment::merge(&parts, |_| true) } else { new };
        let number = self.0.last().map_or(0, |(last, _)| last + 1);
        self.0.push((number, Rc::new(merged)));
    }
}
