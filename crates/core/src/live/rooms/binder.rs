//! A holder's side of a history: it binds a room's messages into linked pages.
//!
//! Nobody writes a page. The pages are a function of the set of messages, so writers cannot fork them or overwrite each other,
//! and holders with the same messages have the same root. Only their bounds and CIDs are kept, and only in memory.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use async_lock::Mutex;
use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    notice::{Body, Place, RoomId, Shelf, Topic},
    record::{Cid, Codec, EntryId, json},
};
use serde_json::value::RawValue;

use super::{
    ReadHead, ReadPage,
    history::{Head, PAGE_MESSAGES, Page, PageLink, Span},
};
use crate::{
    live::Live,
    replica::{Batch, Budget, Change, Commit, Version, View},
};

const SCHEMA: &str = "nexus:message-page:v1";
const LISTED_AT_ONCE: usize = 1000;

#[derive(Default)]
pub struct Binder(RefCell<HashMap<RoomId, Rc<Book>>>);

#[derive(Default)]
struct Book {
    /// The earliest place at which a message has come or gone since the pages were bound.
    changed_at: Cell<Option<Place>>,
    pages: Mutex<Vec<Bound>>,
}

#[derive(Clone, Copy)]
struct Bound {
    cid: Cid,
    prev: Option<Cid>,
    index: usize,
    first: Place,
    last: Place,
    count: usize,
}

impl Book {
    fn note_change(&self, place: Place) {
        self.changed_at.update(|earlier| Some(earlier.map_or(place, |earlier| earlier.min(place))));
    }
}

impl View for Binder {
    fn stage<'a>(&'a self, changes: &'a [Change], _: &mut Batch) -> Result<Commit<'a>> {
        Ok(Box::new(move || {
            let versions = changes.iter().flat_map(|change| change.before.iter().chain(&change.after));
            for notice in versions.filter_map(|version| version.notice()) {
                if let (Body::Chat(_) | Body::Retraction(_), Topic::Room(room, _)) = (&notice.body, &notice.topic) {
                    self.0.borrow().get(room).into_iter().for_each(|book| book.note_change(notice.place()));
                }
            }
        }))
    }
}

impl Live {
    pub async fn on_read_head(&self, ReadHead { room }: ReadHead) -> Result<Option<Head>> {
        self.with_pages(&room, |pages| {
            Some(Head { root: pages.last()?.cid, total: pages.iter().map(|page| page.count as u64).sum() })
        })
        .await
    }

    pub async fn on_read_page(&self, ReadPage { room, before }: ReadPage) -> Result<Option<Box<RawValue>>> {
        let find =
            |pages: &[Bound]| pages.get(pages.partition_point(|page| page.first < before).checked_sub(1)?).copied();
        let Some(bound) = self.with_pages(&room, find).await? else { return Ok(None) };
        RawValue::from_string(self.render_again(&room, bound).await?).map(Some).map_err(Error::internal)
    }

    /// A page of a history that has been read since this node started.
    pub(in crate::live) async fn page_block(&self, cid: Cid) -> Result<Option<Vec<u8>>> {
        let find = |(room, book): (&RoomId, &Rc<Book>)| {
            Some((room.clone(), *book.pages.try_lock()?.iter().find(|page| page.cid == cid)?))
        };
        let Some((room, bound)) = self.binder.0.borrow().iter().find_map(find) else { return Ok(None) };
        Ok(Some(self.render_again(&room, bound).await?.into_bytes()).filter(|block| Cid::of(cid.codec, block) == cid))
    }

    async fn with_pages<T>(&self, room: &RoomId, read: impl FnOnce(&[Bound]) -> Option<T>) -> Result<Option<T>> {
        if !self.binder.0.borrow().contains_key(room)
            && self.replica.listing(Shelf::history(room), Place::LAST, 1).await?.is_empty()
        {
            return Ok(None);
        }
        let unbound = || Rc::new(Book { changed_at: Cell::new(Some(Place::FIRST)), ..Book::default() });
        let book = self.binder.0.borrow_mut().entry(room.clone()).or_insert_with(unbound).clone();
        let mut pages = book.pages.lock().await;
        if let Some(place) = book.changed_at.take() {
            let unchanged = pages.partition_point(|page| page.last < place);
            pages.truncate(unchanged);
            // Where a page that is not full ends depends on the message after it.
            pages.pop_if(|page| page.count < PAGE_MESSAGES);
            self.bind(room, &mut pages).await.inspect_err(|_| book.note_change(place))?;
        }
        Ok(read(&pages))
    }

    /// Adds the pages that follow the last one.
    async fn bind(&self, room: &RoomId, pages: &mut Vec<Bound>) -> Result<()> {
        let mut unbound = self.listing_after(room, pages.last().map(|page| page.last)).await?;
        while !unbound.is_empty() {
            let next: Vec<_> = unbound.iter().rev().take(PAGE_MESSAGES).copied().collect();
            let (index, prev) = (pages.len(), pages.last().map(|page| page.cid));
            let (text, count) = self.render(room, &next, index, prev).await?;
            let Some(((first, _), (last, _))) = next.first().zip(next.get(count.saturating_sub(1))) else { break };
            pages.push(Bound {
                cid: Cid::of(Codec::DagJson, text.as_bytes()),
                prev,
                index,
                first: *first,
                last: *last,
                count,
            });
            unbound.truncate(unbound.len() - count.max(1));
            if !unbound.is_empty() {
                self.replica.runtime.sleep(Duration::ZERO).await;
            }
        }
        Ok(())
    }

    /// The newest first.
    async fn listing_after(&self, room: &RoomId, after: Option<Place>) -> Result<Vec<(Place, EntryId)>> {
        let (mut listing, mut before, mut limit) = (Vec::new(), Some(Place::LAST), 2 * PAGE_MESSAGES);
        while let Some(place) = before.filter(|before| Some(*before) > after) {
            let more = self.replica.listing(Shelf::history(room), place, limit).await?;
            (before, limit) = (more.get(limit - 1).map(|(place, _)| *place), LISTED_AT_ONCE);
            listing.extend(more.into_iter().filter(|(place, _)| Some(*place) > after));
        }
        Ok(listing)
    }

    /// If a message has come in meanwhile, the page has another CID, from which the reader can tell.
    async fn render_again(&self, room: &RoomId, bound: Bound) -> Result<String> {
        let mut listing = self.replica.listing(Shelf::history(room), bound.last.next(), bound.count).await?;
        listing.reverse();
        Ok(self.render(room, &listing, bound.index, bound.prev).await?.0)
    }

    /// A page of as many of the first messages as fit, and how many that is.
    async fn render(
        &self,
        room: &RoomId,
        listing: &[(Place, EntryId)],
        page_index: usize,
        prev: Option<Cid>,
    ) -> Result<(String, usize)> {
        let mut versions = self.replica.listed(listing).await?;
        let messages = Budget::page(versions.iter().map(|version| &version.signed));
        versions.truncate(messages.len());
        let time = |version: Option<&Rc<Version>>| {
            version.and_then(|version| version.notice()).map(|notice| notice.message_id().time()).unwrap_or_default()
        };
        let page = Page {
            count: messages.len(),
            messages,
            page_index,
            prev: prev.map(|cid| PageLink { cid }),
            room_id: room.clone(),
            schema: SCHEMA.into(),
            timestamp: Span { first: time(versions.first()), last: time(versions.last()) },
        };
        Ok((json::to_string(&page)?, page.count))
    }
}
