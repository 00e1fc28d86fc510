//! Reads a room's history from its holders, a page at a time from the newest back.

use std::{ops::Range, rc::Rc};

use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashMap,
    limits,
    notice::{Body, MessageId, Notice, Place, RoomId, Shelf},
    order::sorted_by_key,
    ports::{PeerId, Standing, Timestamp},
    record::{Cid, Codec, EntryId, json},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::Message;
use crate::{
    live::{Live, browsing::newest_first},
    peers::Rpc,
    replica::{Class, Rate, Version},
};

pub const PAGE_MESSAGES: usize = 100;
/// So many are kept by a member that is no mirror.
pub const PAGES: usize = 100;
/// For one request, which may be for a thread that lies far back.
const PAGES_SEARCHED: usize = 10_000;
/// Of holders that differ, so many are read.
const VERSIONS_READ: usize = 3;
/// How often one request reads the copies of a history, while each reading shows that another copy was behind.
const READINGS: usize = 4;

/// DAG-JSON, as Nexus has it, so the fields are in the order of their names.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Page {
    pub count: usize,
    /// The oldest first.
    pub messages: Vec<Box<RawValue>>,
    pub page_index: usize,
    pub prev: Option<PageLink>,
    pub room_id: RoomId,
    pub schema: String,
    pub timestamp: Span,
}

#[derive(Serialize, Deserialize)]
pub struct PageLink {
    #[serde(rename = "/")]
    pub cid: Cid,
}

#[derive(Serialize, Deserialize)]
pub struct Span {
    pub first: Timestamp,
    pub last: Timestamp,
}

#[derive(Serialize, Deserialize)]
pub struct ReadHead {
    pub room: RoomId,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Head {
    /// The newest page.
    pub root: Cid,
    pub total: u64,
}

impl Rpc for ReadHead {
    const OP: &str = "head";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Sync);
    type Reply = Option<Head>;
}

/// Asks for the page with the last message before a place. By its CID, a page would be gone as soon as a late message had
/// changed it.
#[derive(Serialize, Deserialize)]
pub struct ReadPage {
    pub room: RoomId,
    pub before: Place,
}

impl Rpc for ReadPage {
    const OP: &str = "page";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Transfer);
    type Reply = Option<Box<RawValue>>;
}

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct HistoryQuery {
    pub room_id: RoomId,
    /// The latest so many; 100 by default.
    pub limit: Option<u32>,
    /// Only those before this message.
    pub before: Option<MessageId>,
    /// Only those from this time on.
    pub since: Option<Timestamp>,
    /// Only this message and its thread.
    pub thread_id: Option<MessageId>,
}

/// A page, with its messages checked.
pub struct Leaf {
    pub cid: Cid,
    pub prev: Option<Cid>,
    pub versions: Vec<Rc<Version>>,
    /// Whether all of them were good.
    pub is_whole: bool,
    /// Where the page before it ends.
    pub start: Place,
}

/// What is looked for in the copies of a history, and the retractions that have turned up in them so far.
struct Search<'a> {
    room: &'a RoomId,
    span: Range<Place>,
    limit: usize,
    is_wanted: &'a dyn Fn(&Notice) -> bool,
    retractions: HashMap<EntryId, Rc<Version>>,
}

impl Live {
    /// What the holders have, the fullest first and no two alike. `None` if none answered.
    pub(super) async fn heads(&self, room: &RoomId) -> Option<Vec<(PeerId, Head)>> {
        let panel = self.holders_panel(Shelf::history(room)).await;
        let replies = self.peers.ask(&panel, &ReadHead { room: room.clone() }, |_| true).await;
        let mut heads: Vec<(PeerId, Head)> = Vec::new();
        for (holder, head) in replies.iter().filter_map(|(holder, head)| Some((*holder, (*head)?))) {
            heads.extend(heads.iter().all(|(_, other)| other.root != head.root).then_some((holder, head)));
        }
        let fullest = sorted_by_key(heads, |(_, head)| u64::MAX - head.total).into_iter().take(VERSIONS_READ);
        (!replies.is_empty()).then(|| fullest.collect())
    }

    pub async fn history_root(&self, room: &RoomId) -> Option<Cid> {
        Some(self.heads(room).await?.first()?.1.root)
    }

    pub(super) async fn read_page(&self, holder: PeerId, room: &RoomId, before: Place) -> Result<Option<Leaf>> {
        let request = ReadPage { room: room.clone(), before };
        let Some(text) = self.when_allowed(|| self.peers.call(holder, &request)).await? else {
            return Ok(None);
        };
        let (page, shelf): (Page, _) = (json::parse(text.get())?, Shelf::history(room));
        limits::check_items("the page", &page.messages, PAGE_MESSAGES)?;
        let mut versions = self.verify_all(holder, &page.messages).await;
        versions.retain(|version| version.notice().is_some_and(|notice| notice.shelves() == [shelf]));
        versions.iter().filter_map(|version| version.notice()).for_each(|notice| self.observe(notice));

        let first = versions.iter().filter_map(|version| Some(version.notice()?.place())).min();
        let start = first.unwrap_or(Place::at(page.timestamp.first));
        if start >= before {
            return Err(Error::invalid("a server gave the wrong page of a history"));
        }
        Ok(Some(Leaf {
            cid: Cid::of(Codec::DagJson, text.get().as_bytes()),
            prev: page.prev.map(|link| link.cid),
            is_whole: versions.len() == page.messages.len(),
            versions,
            start,
        }))
    }

    /// The oldest first. Offline, it has what this node has stored.
    pub async fn history(&self, query: HistoryQuery) -> Result<Vec<Message>> {
        let limit = (query.limit.unwrap_or(100) as usize).min(limits::HISTORY_PAGE);
        let is_in_thread = |notice: &Notice, thread| {
            notice.id == thread || matches!(&notice.body, Body::Chat(chat) if chat.thread_id == Some(thread))
        };
        let is_wanted = |notice: &Notice| query.thread_id.is_none_or(|thread| is_in_thread(notice, thread));
        let since = query.since.max(query.thread_id.map(MessageId::time)).unwrap_or_default();
        let span = (Place::at(since), Place::before(query.before));
        let versions = self.read_history(&query.room_id, span, limit, &is_wanted).await?;
        Ok(versions.iter().rev().map(|version| Message(version.signed.to_raw())).collect())
    }

    /// The latest messages between two places, the newest first. It fails if there are holders in reach and none could
    /// be read. A message is left out if any of them, or this node, has its retraction.
    pub(super) async fn read_history(
        &self,
        room: &RoomId,
        (from, before): (Place, Place),
        limit: usize,
        is_wanted: &dyn Fn(&Notice) -> bool,
    ) -> Result<Vec<Rc<Version>>> {
        let heads = self.heads(room).await;
        let mut search = Search { room, span: from..before, limit, is_wanted, retractions: HashMap::default() };
        let mut found = Vec::new();
        for _ in 0..READINGS {
            let own = self.search_history(None, &mut search).await?;
            found = self.search_holders(heads.as_deref(), &mut search).await?;
            let overdue = own.iter().filter_map(|message| search.retractions.get(&message.id()).cloned());
            self.note_retractions(&self.adopt(overdue.collect()).await?).await?;

            found.extend(own);
            let count = found.len();
            found.retain(|message| !search.retractions.contains_key(&message.id()));
            // A copy that counted retracted messages towards the limit has stopped too early, and is read again.
            if found.len() == count {
                break;
            }
        }
        let mut found = newest_first(found);
        found.dedup_by_key(|version| version.id());
        found.truncate(limit);
        Ok(found)
    }

    async fn search_holders(
        &self,
        heads: Option<&[(PeerId, Head)]>,
        search: &mut Search<'_>,
    ) -> Result<Vec<Rc<Version>>> {
        let mut found = Vec::new();
        let mut outcomes = Vec::new();
        for (holder, _) in heads.unwrap_or_default() {
            outcomes.push(self.search_history(Some(*holder), search).await.map(|messages| found.extend(messages)));
        }
        if heads.is_none() {
            outcomes.push(Err(self.no_listing()));
        }
        match outcomes.into_iter().reduce(Result::or) {
            Some(Err(error)) if error.code == Code::RateLimited => Err(error),
            Some(Err(error)) if self.peers.has_holder() => {
                Err(Code::Unreachable.error(format!("the history could not be read: {error}")))
            }
            _ => Ok(found),
        }
    }

    /// Reads one copy of a history until it has enough messages. Without a holder, that is this node's own copy.
    async fn search_history(&self, holder: Option<PeerId>, search: &mut Search<'_>) -> Result<Vec<Rc<Version>>> {
        let mut found = Vec::new();
        let mut next = Some(search.span.end);
        for _ in 0..PAGES_SEARCHED {
            let Some(before) = next.filter(|next| *next > search.span.start && found.len() < search.limit) else {
                break;
            };
            let versions;
            (versions, next) = match holder {
                Some(holder) => match self.read_page(holder, search.room, before).await? {
                    Some(leaf) => (leaf.versions, leaf.prev.map(|_| leaf.start)),
                    None => break,
                },
                None => self.own_page(search.room, before).await?,
            };
            for version in versions {
                let Some(notice) = version.notice() else { continue };
                if notice.is_retraction() {
                    search.retractions.insert(notice.slot, version.clone());
                } else if (search.span.start..before).contains(&notice.place())
                    && !search.retractions.contains_key(&notice.slot)
                    && self.replica.heeds(notice)
                    && (search.is_wanted)(notice)
                {
                    found.push(version);
                }
            }
        }
        Ok(found)
    }

    /// With where the next one ends.
    pub(super) async fn own_page(&self, room: &RoomId, before: Place) -> Result<(Vec<Rc<Version>>, Option<Place>)> {
        let listing = self.replica.listing(Shelf::history(room), before, PAGE_MESSAGES).await?;
        Ok((self.replica.listed(&listing).await?, listing.get(PAGE_MESSAGES - 1).map(|(place, _)| *place)))
    }
}
