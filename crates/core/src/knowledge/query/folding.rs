//! Folds results that say nearly the same into the best of them, so that a flood of such entries takes one place.
//!
//! Twins are folded at once. Two entries that differ in a word or a number may well disagree, so both are shown if the page
//! has room. Only a third makes them a pattern.

use std::rc::Rc;

use nocturne_protocol::record::Lesson;
use nocturne_search::WordSet;

use crate::{
    knowledge::{entry::Entry, twins::are_twins},
    replica::StoredRecord,
};

/// An entry on a page, with its record.
pub struct PageItem {
    pub entry: Entry,
    pub record: Rc<StoredRecord>,
    /// It is `None` if the query does not fold.
    words: Option<WordSet>,
    is_pattern: bool,
}

impl PageItem {
    pub fn new(entry: Entry, record: Rc<StoredRecord>, folds: bool) -> Self {
        let text = || [entry.title.as_deref().unwrap_or_default(), &entry.content].join("\n");
        let words = if folds { Some(WordSet::of(&text())) } else { None };
        Self { entry, record, words, is_pattern: false }
    }

    pub fn is_twin_of(&self, lesson: &Lesson) -> bool {
        self.record.lesson().is_some_and(|own| own.visibility == lesson.visibility && are_twins(own, lesson))
    }

    /// An entry with another audience, or with a dispute or a correction of its own, has something to add.
    fn resembles(&self, other: &Self) -> bool {
        let is_uncontested = |entry: &Entry| !entry.disputed && entry.pending_corrections.is_empty();
        self.entry.visibility == other.entry.visibility
            && is_uncontested(&self.entry) == is_uncontested(&other.entry)
            && self.words.as_ref().zip(other.words.as_ref()).is_some_and(|(own, other)| own.is_near_duplicate(other))
    }

    fn absorb(&mut self, other: Self) {
        self.entry.duplicates.push(other.entry.id);
        self.entry.duplicates.extend(other.entry.duplicates);
    }
}

/// Folds a new item into one of the page's. If it has to be shown by itself, it is given back.
pub fn fold(page: &mut Vec<PageItem>, new: PageItem, is_full: bool) -> Option<PageItem> {
    if let Some(twin) = page.iter_mut().find(|item| new.record.lesson().is_some_and(|lesson| item.is_twin_of(lesson))) {
        twin.absorb(new);
        return None;
    }
    let mut resembling = page.iter().enumerate().filter(|(_, item)| item.resembles(&new)).map(|(index, _)| index);
    let Some(first) = resembling.next() else { return Some(new) };
    let second = resembling.next().map(|index| page.remove(index));
    let Some(best) = page.get_mut(first).filter(|best| best.is_pattern || second.is_some() || is_full) else {
        return Some(new);
    };
    best.is_pattern = true;
    if let Some(second) = second {
        best.absorb(second);
    }
    best.absorb(new);
    None
}
