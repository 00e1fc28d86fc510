//! Reads a room's history from its holders and from this node's own copy, a page at a time from the newest back.

use std::{ops::Range, rc::Rc};

use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashMap,
    limits,
    live_message::{CollectionId, LiveMessage, MessageBody, MessageId, MessagePosition, RoomId},
    order::sorted_by_key,
    ports::{PeerId, Timestamp},
    record::{Cid, Codec, EntryId, json},
};
use serde::Deserialize;

use super::{
    notifier::RoomNotifier,
    requests::{HistoryHead, HistoryPage, ReadHistoryHead, ReadHistoryPage},
};
use crate::{
    live::events::RoomMessage,
    pubsub::{PubSubClient, newest_first, retry_when_rate_limited},
    registry::Services,
    replica::StoredRecord,
};

const DEFAULT_LIMIT: u32 = 100;
/// How many pages of one copy a request reads. It may be for a thread that lies far back.
const MAX_PAGES_SEARCHED: usize = 10_000;
/// How many holders are read if their histories differ.
const MAX_HOLDERS_READ: usize = 3;
/// How often a request reads the copies, if each pass shows that one of them lacked a retraction.
const MAX_PASSES: usize = 4;

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct HistoryQuery {
    pub room_id: RoomId,
    /// How many of the latest messages to return; 100 by default.
    pub limit: Option<u32>,
    /// Only the messages before this one.
    pub before: Option<MessageId>,
    /// Only the messages from this time on.
    pub since: Option<Timestamp>,
    /// Only this message and its thread.
    pub thread_id: Option<MessageId>,
}

/// A holder's page, with only those of its messages that verify.
pub struct VerifiedPage {
    pub cid: Cid,
    pub previous: Option<Cid>,
    pub records: Vec<Rc<StoredRecord>>,
    /// Whether all of the page's messages verified.
    pub is_complete: bool,
    /// The position of its first message, before which the previous page ends.
    pub start: MessagePosition,
}

/// What is looked for in the copies of a history.
struct HistorySearch<'a> {
    room: &'a RoomId,
    range: Range<MessagePosition>,
    limit: usize,
    thread: Option<MessageId>,
    /// The retractions that have turned up in any copy so far.
    retractions: HashMap<EntryId, Rc<StoredRecord>>,
}

pub struct HistoryReader {
    services: Rc<Services>,
    pubsub: Rc<PubSubClient>,
    notifier: Rc<RoomNotifier>,
}

impl HistoryReader {
    pub fn new(services: &Rc<Services>, pubsub: &Rc<PubSubClient>, notifier: Rc<RoomNotifier>) -> Self {
        Self { services: services.clone(), pubsub: pubsub.clone(), notifier }
    }

    /// Returns the latest messages that match, the oldest first. Offline, they are those that this node has stored.
    pub async fn query(&self, query: HistoryQuery) -> Result<Vec<RoomMessage>> {
        let since = query.since.max(query.thread_id.map(MessageId::time)).unwrap_or_default();
        let search = HistorySearch {
            room: &query.room_id,
            range: MessagePosition::at(since)..MessagePosition::before(query.before),
            limit: (query.limit.unwrap_or(DEFAULT_LIMIT) as usize).min(limits::HISTORY_PAGE),
            thread: query.thread_id,
            retractions: HashMap::default(),
        };
        Ok(self.search(search).await?.iter().rev().map(|record| RoomMessage(record.signed.to_raw())).collect())
    }

    /// Returns up to `limit` messages with this id. There can be several, since anyone can copy an id.
    pub async fn find_by_id(&self, room: &RoomId, id: MessageId, limit: usize) -> Result<Vec<Rc<StoredRecord>>> {
        let range = MessagePosition::before(Some(id))..MessagePosition::after(id);
        self.search(HistorySearch { room, range, limit, thread: None, retractions: HashMap::default() }).await
    }

    /// Returns the distinct heads that the holders have, the fullest first. It fails if no holder answers.
    pub async fn heads(&self, room: &RoomId) -> Result<Vec<(PeerId, HistoryHead)>> {
        let targets = self.pubsub.collections.targets_for(CollectionId::history(room)).await;
        let replies = self.services.rpc.ask(&targets, &ReadHistoryHead { room: room.clone() }, |_| true).await;
        if replies.is_empty() {
            return Err(self.pubsub.collections.unanswered_error());
        }
        let mut heads: Vec<(PeerId, HistoryHead)> = Vec::new();
        for (holder, head) in replies {
            if let Some(head) = head
                && heads.iter().all(|(_, other)| other.root != head.root)
            {
                heads.push((holder, head));
            }
        }
        let mut heads = sorted_by_key(heads, |(_, head)| u64::MAX - head.total);
        heads.truncate(MAX_HOLDERS_READ);
        Ok(heads)
    }

    /// Returns the CID of the newest page of the fullest holder.
    pub async fn root(&self, room: &RoomId) -> Option<Cid> {
        self.heads(room).await.ok()?.first().map(|(_, head)| head.root)
    }

    /// Fetches and verifies the holder's page that has the last message before a position.
    pub async fn read_page(
        &self,
        holder: PeerId,
        room: &RoomId,
        before: MessagePosition,
    ) -> Result<Option<VerifiedPage>> {
        let Services { rpc, runtime, .. } = &*self.services;
        let request = ReadHistoryPage { room: room.clone(), before };
        let Some(text) = retry_when_rate_limited(runtime, || rpc.call(holder, &request)).await? else {
            return Ok(None);
        };
        let page: HistoryPage = json::parse(text.get())?;
        limits::check_items("the page", &page.messages, HistoryPage::MAX_MESSAGES)?;
        let history = CollectionId::history(room);
        let mut records = self.pubsub.verifier.verify_all(holder, &page.messages).await;
        records.retain(|record| record.message().is_some_and(|message| message.collections() == [history]));
        let messages = records.iter().filter_map(|record| record.message());
        for message in messages.clone() {
            self.pubsub.signer.observe(message);
        }

        let start = messages.map(LiveMessage::position).min().unwrap_or(MessagePosition::at(page.timestamp.first));
        if start >= before {
            return Err(Error::invalid("a server gave the wrong page of a history"));
        }
        Ok(Some(VerifiedPage {
            cid: Cid::of(Codec::DagJson, text.get().as_bytes()),
            previous: page.prev.map(|link| link.cid),
            is_complete: records.len() == page.messages.len(),
            records,
            start,
        }))
    }

    /// Returns the latest matching messages, the newest first. A message is left out if any holder, or this node, has
    /// its retraction. It fails if there are holders in reach and none could be read.
    async fn search(&self, mut search: HistorySearch<'_>) -> Result<Vec<Rc<StoredRecord>>> {
        let heads = self.heads(search.room).await;
        let mut found = Vec::new();
        for _ in 0..MAX_PASSES {
            let local = self.search_copy(None, &mut search).await?;
            found = match self.search_holders(&heads, &mut search).await {
                Ok(remote) => remote,
                Err(error) if error.code == Code::RateLimited => return Err(error),
                Err(error) if self.services.links.has_holder() => {
                    return Err(Code::Unreachable.error(format!("the history could not be read: {error}")));
                }
                Err(_) => Vec::new(),
            };
            let missed_retractions = local.iter().filter_map(|record| search.retractions.get(&record.id()).cloned());
            self.notifier
                .emit_retractions(&self.pubsub.collections.store_copies(missed_retractions.collect()).await?)
                .await?;

            found.extend(local);
            let count = found.len();
            found.retain(|record| !search.retractions.contains_key(&record.id()));
            // A copy that counted retracted messages towards the limit has stopped too early, and is read again.
            if found.len() == count {
                break;
            }
        }
        let mut found = newest_first(found);
        found.dedup_by_key(|record| record.id());
        found.truncate(search.limit);
        Ok(found)
    }

    /// Searches the copy of each holder that has a head. It fails only if all of them fail.
    async fn search_holders(
        &self,
        heads: &Result<Vec<(PeerId, HistoryHead)>>,
        search: &mut HistorySearch<'_>,
    ) -> Result<Vec<Rc<StoredRecord>>> {
        let mut found = Vec::new();
        let mut results = Vec::new();
        for (holder, _) in heads.as_ref().map_err(Error::clone)? {
            results.push(self.search_copy(Some(*holder), search).await.map(|records| found.extend(records)));
        }
        results.into_iter().reduce(Result::or).unwrap_or(Ok(()))?;
        Ok(found)
    }

    /// Reads one copy of a history until it has enough messages. Without a holder, that is this node's own copy.
    async fn search_copy(
        &self,
        holder: Option<PeerId>,
        search: &mut HistorySearch<'_>,
    ) -> Result<Vec<Rc<StoredRecord>>> {
        let mut found = Vec::new();
        let mut before = search.range.end;
        for _ in 0..MAX_PAGES_SEARCHED {
            if before <= search.range.start || found.len() >= search.limit {
                break;
            }
            let (records, next) = self.read_copy(holder, search.room, before).await?;
            for record in records {
                let Some(message) = record.message() else { continue };
                if message.is_retraction() {
                    search.retractions.insert(message.slot, record.clone());
                } else if (search.range.start..before).contains(&message.position())
                    && !search.retractions.contains_key(&message.slot)
                    && self.services.trust.accepts_message(message)
                    && search.thread.is_none_or(|thread| is_in_thread(message, thread))
                {
                    found.push(record);
                }
            }
            let Some(next) = next else { break };
            before = next;
        }
        Ok(found)
    }

    /// Returns one page of a copy, and the position to go on from if there may be earlier pages.
    async fn read_copy(
        &self,
        holder: Option<PeerId>,
        room: &RoomId,
        before: MessagePosition,
    ) -> Result<(Vec<Rc<StoredRecord>>, Option<MessagePosition>)> {
        if let Some(holder) = holder {
            let Some(page) = self.read_page(holder, room, before).await? else { return Ok((Vec::new(), None)) };
            return Ok((page.records, page.previous.is_some().then_some(page.start)));
        }
        let replica = &self.services.replica;
        let page = replica.list_collection(CollectionId::history(room), before, HistoryPage::MAX_MESSAGES).await?;
        let next = page.get(HistoryPage::MAX_MESSAGES - 1).map(|(position, _)| *position);
        Ok((replica.read_listed(&page).await?, next))
    }
}

fn is_in_thread(message: &LiveMessage, thread: MessageId) -> bool {
    message.id == thread || matches!(&message.body, MessageBody::Chat(chat) if chat.thread_id == Some(thread))
}
