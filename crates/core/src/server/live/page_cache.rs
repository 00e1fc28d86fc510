//! Remembers the bounds and CIDs of the pages of each history that has been read, and from where they are out of date.
//! It lives only in memory.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
};

use async_lock::Mutex;
use nocturne_protocol::{
    Result,
    hashing::HashMap,
    live_message::{MessageBody, MessagePosition, RoomId, Topic},
    record::Cid,
};

use crate::replica::{Batch, Commit, RecordChange, View};

#[derive(Default)]
pub struct PageCache(RefCell<HashMap<RoomId, Rc<RoomPages>>>);

pub struct RoomPages {
    /// The oldest page comes first. The lock is held while pages are rebuilt.
    pub pages: Mutex<Vec<PageInfo>>,
    /// The earliest position at which a message has come or gone since the pages were built.
    stale_from: Cell<Option<MessagePosition>>,
}

/// All that it takes to render a page again.
#[derive(Clone, Copy)]
pub struct PageInfo {
    pub cid: Cid,
    pub previous: Option<Cid>,
    pub index: usize,
    pub first: MessagePosition,
    pub last: MessagePosition,
    pub count: usize,
}

impl RoomPages {
    pub fn mark_stale_from(&self, position: MessagePosition) {
        self.stale_from.update(|earlier| Some(earlier.map_or(position, |earlier| earlier.min(position))));
    }

    pub fn take_stale_from(&self) -> Option<MessagePosition> {
        self.stale_from.take()
    }
}

impl PageCache {
    pub fn contains(&self, room: &RoomId) -> bool {
        self.0.borrow().contains_key(room)
    }

    /// Returns a room's pages. Those of a room that was not in the cache are all stale.
    pub fn get_or_insert(&self, room: &RoomId) -> Rc<RoomPages> {
        let unbuilt =
            || Rc::new(RoomPages { pages: Mutex::default(), stale_from: Cell::new(Some(MessagePosition::FIRST)) });
        self.0.borrow_mut().entry(room.clone()).or_insert_with(unbuilt).clone()
    }

    /// Looks for a page in all rooms, except those whose pages are being rebuilt.
    pub fn find(&self, cid: Cid) -> Option<(RoomId, PageInfo)> {
        self.0.borrow().iter().find_map(|(room, cached)| {
            let page = *cached.pages.try_lock()?.iter().find(|page| page.cid == cid)?;
            Some((room.clone(), page))
        })
    }
}

impl View for PageCache {
    fn stage<'a>(&'a self, changes: &'a [RecordChange], _: &mut Batch) -> Result<Commit<'a>> {
        Ok(Box::new(move || {
            for record in changes.iter().flat_map(|change| [&change.before, &change.after]).flatten() {
                if let Some(message) = record.message()
                    && matches!(message.body, MessageBody::Chat(_) | MessageBody::Retraction(_))
                    && let Topic::Room(room, _) = &message.topic
                    && let Some(cached) = self.0.borrow().get(room)
                {
                    cached.mark_stale_from(message.position());
                }
            }
        }))
    }
}
