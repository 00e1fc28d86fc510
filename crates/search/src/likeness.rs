//! The semantic side of a ranking: which entries a model finds most like a query.

use std::cmp::Reverse;

use nocturne_protocol::{
    limits,
    order::{sorted, sorted_by_key},
    record::EntryId,
};
use serde::{Deserialize, Serialize};

/// In thousandths. Texts that are less alike than this have little more in common than their language.
const FLOOR: u16 = 200;
const SAME: u16 = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Likeness {
    id: EntryId,
    /// In thousandths.
    pub similarity: u16,
    /// Which of the entry's [passages](super::passages) is meant.
    pub passage: u8,
}

impl Likeness {
    pub fn new(id: EntryId, passage: u8, similarity: f32) -> Option<Self> {
        Some(Self { id, passage, similarity: (similarity * f32::from(SAME)) as u16 }).filter(|it| it.similarity > FLOOR)
    }

    /// From 0 to 1, whatever a holder has claimed.
    pub fn strength(&self) -> f64 {
        f64::from(self.similarity.clamp(FLOOR, SAME) - FLOOR) / f64::from(SAME - FLOOR)
    }
}

/// A page's worth at most, in order of id.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Likenesses(Vec<Likeness>);

impl Likenesses {
    pub fn strongest(all: Vec<Likeness>) -> Self {
        let by_id = |all| sorted(all, |a: &Likeness, b| a.id.cmp(&b.id).then(b.similarity.cmp(&a.similarity)));
        let mut distinct = by_id(all);
        distinct.dedup_by_key(|it| it.id);
        let mut strongest = sorted_by_key(distinct, |it| Reverse(it.similarity));
        strongest.truncate(limits::RESULTS);
        Self(by_id(strongest))
    }

    /// `None` if there is no list.
    pub fn joined<'a>(lists: impl Iterator<Item = &'a Self>) -> Option<Self> {
        let mut lists = lists.peekable();
        lists.peek()?;
        Some(Self::strongest(lists.flat_map(|list| &list.0).copied().collect()))
    }

    pub fn get(&self, id: &EntryId) -> Option<&Likeness> {
        self.0.get(self.0.binary_search_by_key(id, |it| it.id).ok()?)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
