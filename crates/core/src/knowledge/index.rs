//! The keyword index. Private and public entries lie on separate shelves, so that a peer's query is answered, and even
//! scored, without a look at what is private. Unlisted entries are on neither.

use std::{cell::RefCell, rc::Rc};

use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    ports::Timestamp,
    record::{Domain, EntryId, Lesson, PublicKey, Visibility},
};
pub use nocturne_search::{
    Corpus, Document, Filter, Hit, Likeness, Likenesses, Repute, Search, Segment, Sketch, TopHits, Window, Wording,
    passages, piece_ranges,
};
use nocturne_search::{Origin, Shelf};

use crate::replica::{Batch, Change, Commit, Storage, Table, Version, View};

const PRIVATE: u8 = 0;
const PUBLIC: u8 = 1;

#[derive(Default)]
pub struct Index {
    private: RefCell<Shelf>,
    public: RefCell<Shelf>,
}

/// The public entries as they are at one moment.
pub struct Survey(Shelf);

#[derive(Clone, Copy)]
pub struct Listing<'a> {
    pub document: &'a Document,
    pub origin: &'a Origin,
    segment: &'a Segment,
    number: usize,
}

impl Survey {
    pub fn listings(&self, is_wanted: &dyn Fn(&PublicKey, &Domain) -> bool) -> Vec<Listing<'_>> {
        let mut listings = Vec::new();
        for segment in self.0.segments() {
            let origins: Vec<_> =
                segment.origins().iter().map(|it| is_wanted(&it.author, &it.domain).then_some(it)).collect();
            listings.extend(segment.documents().iter().enumerate().filter_map(|(number, document)| {
                Some(Listing { document, origin: (*origins.get(usize::from(document.origin))?)?, segment, number })
            }));
        }
        listings
    }
}

impl Listing<'_> {
    pub fn sketch(&self) -> Sketch {
        self.segment.sketches().get(self.number).copied().unwrap_or(Sketch::EMPTY)
    }
}

impl Index {
    pub fn survey(&self) -> Survey {
        Survey(self.public.borrow().clone())
    }
    pub fn documents(&self) -> Vec<Document> {
        let (private, public) = (self.private.borrow(), self.public.borrow());
        private.segments().chain(public.segments()).flat_map(|segment| segment.documents()).copied().collect()
    }

    /// Those that may resemble a text, of the entries that reach at least so far.
    pub fn worded_like(&self, wording: &Wording, reach: Visibility) -> Vec<EntryId> {
        let (private, public) = (self.private.borrow(), self.public.borrow());
        wording.candidates(private.segments().filter(|_| reach == Visibility::Private).chain(public.segments()))
    }

    pub fn has_private(&self) -> bool {
        self.private.borrow().segments().next().is_some()
    }

    /// The private entries that may resemble a text.
    pub fn private_worded_like(&self, wording: &Wording) -> Vec<EntryId> {
        wording.candidates(self.private.borrow().segments())
    }

    pub async fn load(storage: &Storage) -> Result<Self> {
        let index = Self::default();
        let read = |(key, stored): (Vec<u8>, Vec<u8>)| {
            let (shelf, number) = match key.split_last_chunk() {
                Some(([PRIVATE], number)) => (&index.private, number),
                Some(([PUBLIC], number)) => (&index.public, number),
                _ => return Err(Error::damaged("a segment of the index has a bad key")),
            };
            shelf.borrow_mut().0.push((u32::from_be_bytes(*number), Rc::new(Segment::from_stored(&stored)?)));
            Ok(())
        };
        storage.for_each(Table::Segment, 4, read).await?;
        Ok(index)
    }

    pub fn count_public(&self, now: Timestamp, trusts: &dyn Fn(&PublicKey) -> bool, counts: &mut HashMap<Domain, u32>) {
        self.public.borrow().count(now, trusts, counts);
    }

    pub fn count_private(
        &self,
        now: Timestamp,
        trusts: &dyn Fn(&PublicKey) -> bool,
        counts: &mut HashMap<Domain, u32>,
    ) {
        self.private.borrow().count(now, trusts, counts);
    }

    pub fn for_each_public_domain(&self, visit: &mut dyn FnMut(&Domain)) {
        self.public.borrow().segments().flat_map(|segment| segment.origins()).for_each(|origin| visit(&origin.domain));
    }

    pub fn search_public<'a>(&self, filter: &'a Filter) -> Search<'a> {
        Search::new(Visibility::Public, self.public.borrow().segments().cloned().collect(), filter)
    }

    pub fn search_private<'a>(&self, filter: &'a Filter) -> Search<'a> {
        Search::new(Visibility::Private, self.private.borrow().segments().cloned().collect(), filter)
    }
}

impl View for Index {
    fn stage<'a>(&'a self, changes: &'a [Change], batch: &mut Batch) -> Result<Commit<'a>> {
        let private = restock(&self.private.borrow(), PRIVATE, Visibility::Private, changes, batch)?;
        let public = restock(&self.public.borrow(), PUBLIC, Visibility::Public, changes, batch)?;
        Ok(Box::new(move || {
            self.private.replace(private);
            self.public.replace(public);
        }))
    }

    fn bytes(&self) -> usize {
        self.public.borrow().segments().map(|segment| segment.bytes()).sum()
    }
}

/// The shelf as it will be. The segments that differ go into the batch.
fn restock(shelf: &Shelf, tag: u8, visibility: Visibility, changes: &[Change], batch: &mut Batch) -> Result<Shelf> {
    fn shelved(version: &Option<Rc<Version>>, visibility: Visibility) -> Option<&Lesson> {
        version.as_ref()?.lesson().filter(|lesson| lesson.visibility == visibility)
    }

    let mut next = shelf.clone();
    next.remove(&changes.iter().filter_map(|change| Some(shelved(&change.before, visibility)?.id)).collect());
    next.add(&changes.iter().filter_map(|change| shelved(&change.after, visibility)).collect::<Vec<_>>());

    let key = |number: &u32| [[tag].as_slice(), &number.to_be_bytes()].concat();
    for (number, _) in shelf.0.iter().filter(|(number, _)| next.get(*number).is_none()) {
        batch.delete(Table::Segment, key(number));
    }
    for (number, segment) in &next.0 {
        if !shelf.get(*number).is_some_and(|stored| Rc::ptr_eq(stored, segment)) {
            batch.put(Table::Segment, key(number), segment.to_stored()?);
        }
    }
    Ok(next)
}
