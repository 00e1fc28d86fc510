//! A holder's side of a room's history: it cuts the room's messages into pages, each of which links to the one before.
//!
//! Nobody writes a page. The pages are a function of the set of messages, so writers cannot fork them or overwrite each
//! other, and holders with the same messages have the same root.

use std::{rc::Rc, time::Duration};

use futures::future::LocalBoxFuture;
use nocturne_protocol::{
    Error, Result,
    live_message::{CollectionId, MessagePosition, RoomId},
    ports::Runtime,
    record::{Cid, Codec, EntryId, json},
};
use serde_json::value::RawValue;

use super::page_cache::{PageCache, PageInfo};
use crate::{
    content::BlockSource,
    live::{HistoryHead, HistoryPage, PageLink, ReadHistoryHead, ReadHistoryPage, TimeSpan},
    registry::Services,
    replica::{MessageBudget, Replica, StoredRecord},
};

const SCHEMA: &str = "nexus:message-page:v1";
/// Usually only the newest page is rebuilt, for which one scan of this size is enough.
const SCAN_PAGE_SIZE: usize = 2 * HistoryPage::MAX_MESSAGES;

pub struct HistoryPager {
    runtime: Runtime,
    replica: Rc<Replica>,
    cache: Rc<PageCache>,
}

impl HistoryPager {
    pub fn new(services: &Services, cache: Rc<PageCache>) -> Self {
        Self { runtime: services.runtime.clone(), replica: services.replica.clone(), cache }
    }

    pub async fn on_read_head(&self, ReadHistoryHead { room }: ReadHistoryHead) -> Result<Option<HistoryHead>> {
        let head = |pages: &[PageInfo]| {
            Some(HistoryHead { root: pages.last()?.cid, total: pages.iter().map(|page| page.count as u64).sum() })
        };
        self.with_pages(&room, head).await
    }

    pub async fn on_read_page(
        &self,
        ReadHistoryPage { room, before }: ReadHistoryPage,
    ) -> Result<Option<Box<RawValue>>> {
        let find = |pages: &[PageInfo]| {
            let index = pages.partition_point(|page| page.first < before).checked_sub(1)?;
            pages.get(index).copied()
        };
        let Some(page) = self.with_pages(&room, find).await? else { return Ok(None) };
        RawValue::from_string(self.render_again(&room, page).await?).map(Some).map_err(Error::internal)
    }

    /// Brings a room's pages up to date, and reads them.
    async fn with_pages<T>(&self, room: &RoomId, read: impl FnOnce(&[PageInfo]) -> Option<T>) -> Result<Option<T>> {
        // A room with no message is not cached, or peers could fill the cache by asking for made-up ids.
        if !self.cache.contains(room)
            && self.replica.list_collection(CollectionId::history(room), MessagePosition::LAST, 1).await?.is_empty()
        {
            return Ok(None);
        }
        let cached = self.cache.get_or_insert(room);
        let mut pages = cached.pages.lock().await;
        if let Some(stale_from) = cached.take_stale_from() {
            let unchanged = pages.partition_point(|page| page.last < stale_from);
            pages.truncate(unchanged);
            // Where a page that is not full ends depends on the message after it.
            pages.pop_if(|page| page.count < HistoryPage::MAX_MESSAGES);
            if let Err(error) = self.append_pages(room, &mut pages).await {
                cached.mark_stale_from(stale_from);
                return Err(error);
            }
        }
        Ok(read(&pages))
    }

    /// Builds the pages that follow the last one. Other tasks get to run between two pages.
    async fn append_pages(&self, room: &RoomId, pages: &mut Vec<PageInfo>) -> Result<()> {
        let mut remaining = self.messages_after(room, pages.last().map(|page| page.last)).await?;
        while !remaining.is_empty() {
            let oldest: Vec<_> = remaining.iter().rev().take(HistoryPage::MAX_MESSAGES).copied().collect();
            let index = pages.len();
            let previous = pages.last().map(|page| page.cid);
            let (text, count) = self.render(room, &oldest, index, previous).await?;
            let (Some(&(first, _)), Some(&(last, _))) = (oldest.first(), oldest.get(count.saturating_sub(1))) else {
                break;
            };
            pages.push(PageInfo { cid: Cid::of(Codec::DagJson, text.as_bytes()), previous, index, first, last, count });
            remaining.truncate(remaining.len() - count.max(1));
            if !remaining.is_empty() {
                self.runtime.sleep(Duration::ZERO).await;
            }
        }
        Ok(())
    }

    /// Lists the messages after a position, or all of them, the newest first.
    async fn messages_after(
        &self,
        room: &RoomId,
        after: Option<MessagePosition>,
    ) -> Result<Vec<(MessagePosition, EntryId)>> {
        let mut messages = Vec::new();
        let mut scan =
            self.replica.collection_pages(CollectionId::history(room), MessagePosition::LAST, SCAN_PAGE_SIZE);
        while let Some(rows) = scan.next().await? {
            for (position, id) in rows {
                if after.is_some_and(|after| position <= after) {
                    return Ok(messages);
                }
                messages.push((position, id));
            }
        }
        Ok(messages)
    }

    /// Renders a cached page. If a message has come in meanwhile, the text has another CID, from which a reader can
    /// tell.
    async fn render_again(&self, room: &RoomId, page: PageInfo) -> Result<String> {
        let mut messages =
            self.replica.list_collection(CollectionId::history(room), page.last.next(), page.count).await?;
        messages.reverse();
        let (text, _) = self.render(room, &messages, page.index, page.previous).await?;
        Ok(text)
    }

    /// Renders a page with as many of the first messages as fit. Returns its text, and how many that is.
    async fn render(
        &self,
        room: &RoomId,
        messages: &[(MessagePosition, EntryId)],
        page_index: usize,
        previous: Option<Cid>,
    ) -> Result<(String, usize)> {
        let mut records = self.replica.read_listed(messages).await?;
        let messages = MessageBudget::page(records.iter().map(|record| &record.signed));
        records.truncate(messages.len());
        let time_of = |record: Option<&Rc<StoredRecord>>| {
            record.and_then(|record| record.message()).map(|message| message.message_id().time()).unwrap_or_default()
        };
        let page = HistoryPage {
            count: messages.len(),
            messages,
            page_index,
            prev: previous.map(|cid| PageLink { cid }),
            room_id: room.clone(),
            schema: SCHEMA.into(),
            timestamp: TimeSpan { first: time_of(records.first()), last: time_of(records.last()) },
        };
        Ok((json::to_string(&page)?, page.count))
    }
}

/// A page can be fetched by its CID like any block, if its history has been read since this node started.
impl BlockSource for HistoryPager {
    fn block(&self, cid: Cid) -> LocalBoxFuture<'_, Result<Option<Vec<u8>>>> {
        Box::pin(async move {
            if cid.codec != Codec::DagJson {
                return Ok(None);
            }
            let Some((room, page)) = self.cache.find(cid) else { return Ok(None) };
            let block = self.render_again(&room, page).await?.into_bytes();
            Ok(if Cid::of(cid.codec, &block) == cid { Some(block) } else { None })
        })
    }
}
