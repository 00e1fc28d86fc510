//! Folds results that say nearly the same into the best of them, so that a flood of such entries takes one place.
//!
//! Twins are folded at once. A few entries that differ in a word or a number may well disagree, or be about different
//! versions, so they are all shown if the page has room. Only many make a flood.

use std::rc::Rc;

use nocturne_protocol::record::Lesson;
use nocturne_search::WordHashes;

use crate::{
    knowledge::{entry::Entry, twins::are_twins},
    replica::StoredRecord,
};

/// This many entries that resemble one another are a flood.
const FLOOD_SIZE: usize = 5;

/// An entry on a page, with its record.
pub struct PageItem {
    pub entry: Entry,
    pub record: Rc<StoredRecord>,
    /// It is `None` if the query does not fold.
    words: Option<WordHashes>,
    /// How many different texts it stands for, its own included.
    texts: usize,
}

impl PageItem {
    pub fn new(entry: Entry, record: Rc<StoredRecord>, folds: bool) -> Self {
        let text = || [entry.title.as_deref().unwrap_or_default(), &entry.content].join("\n");
        let words = if folds { Some(WordHashes::of(&text())) } else { None };
        Self { entry, record, words, texts: 1 }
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
    let resembling = || page.iter().filter(|item| item.resembles(&new));
    let is_flood = 1 + resembling().map(|item| item.texts).sum::<usize>() >= FLOOD_SIZE;
    let Some(best) = page.iter().position(|item| item.resembles(&new)).filter(|_| is_flood || is_full) else {
        return Some(new);
    };
    let mut folded: Vec<PageItem> = page.extract_if(best + 1.., |item| is_flood && item.resembles(&new)).collect();
    folded.push(new);
    let best = page.get_mut(best)?;
    for item in folded {
        best.texts += item.texts;
        best.absorb(item);
    }
    None
}
