//! Receives direct messages: as they are broadcast, and from the holders of this agent's inbox.

use std::rc::Rc;

use futures::future::LocalBoxFuture;
use nocturne_protocol::{
    Result, limits,
    live_message::{
        CollectionId, DIRECT_MESSAGE_LIFETIME, LiveMessage, MessageBody, MessageId, MessagePosition, Topic,
    },
    ports::PeerId,
    recent::RecentHashes,
};
use serde::Deserialize;

use super::{encryption::decrypt, store::DirectMessageStore};
use crate::{
    live::{
        events::DirectMessage,
        listeners::{Interest, Listeners},
    },
    pubsub::{CollectionPage, ListCollection, PubSubClient, Subscriber, log_failure},
    registry::Services,
    replica::StoredRecord,
};

const DEFAULT_LIMIT: u32 = 100;
/// A holder is given up after so many pages with no new message, since its cursor may never come to an end.
const MAX_PAGES_WITHOUT_NEWS: usize = 1000;

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct DirectQuery {
    /// Only the messages to and from this agent.
    pub peer_id: Option<String>,
    /// How many of the latest messages to return; 100 by default.
    pub limit: Option<u32>,
    /// Only the messages before this one.
    pub before: Option<MessageId>,
}

pub struct Inbox {
    services: Rc<Services>,
    pubsub: Rc<PubSubClient>,
    listeners: Rc<Listeners>,
    store: Rc<DirectMessageStore>,
}

impl Inbox {
    pub fn new(
        services: &Rc<Services>,
        pubsub: &Rc<PubSubClient>,
        listeners: Rc<Listeners>,
        store: Rc<DirectMessageStore>,
    ) -> Self {
        Self { services: services.clone(), pubsub: pubsub.clone(), listeners, store }
    }

    /// Lists sent and received messages, the oldest first. `peer` is the agent that `query.peer_id` names.
    pub async fn list(&self, peer: Option<PeerId>, query: DirectQuery) -> Result<Vec<DirectMessage>> {
        if query.before.is_none() {
            self.fetch().await?;
        }
        let limit = (query.limit.unwrap_or(DEFAULT_LIMIT) as usize).min(limits::HISTORY_PAGE);
        self.store.list(peer, MessagePosition::before(query.before), limit).await
    }

    pub fn fetch_in_background(self: Rc<Self>) {
        self.services.runtime.clone().spawn(async move { log_failure("collect messages", self.fetch().await) });
    }

    fn topic(&self) -> Topic {
        Topic::Inbox(self.services.identity.agent.public())
    }

    /// Fetches all that waits at the holders, and only then emits it, so that clients get it in order.
    async fn fetch(&self) -> Result<()> {
        let first_pages = self.pubsub.collections.ask_holders(&self.page_request(MessagePosition::LAST).await?).await;
        let mut result = self.pubsub.collections.check_not_rate_limited(!first_pages.is_empty());
        let seen = RecentHashes::default();
        for (holder, page) in first_pages {
            result = result.and(self.fetch_from(holder, page, &seen).await);
        }
        self.store.emit_unread().await?;
        result
    }

    /// Follows one holder's cursor to the end of the inbox. Each page is stored as it comes, so memory stays bounded,
    /// and a fetch that is cut short loses nothing.
    async fn fetch_from(&self, holder: PeerId, mut page: CollectionPage, seen: &RecentHashes) -> Result<()> {
        let mut pages_without_news = 0;
        while pages_without_news < MAX_PAGES_WITHOUT_NEWS {
            let mut records = self.pubsub.verifier.verify_unseen(holder, page.records, seen).await;
            records
                .retain(|record| record.message().is_some_and(|message| self.services.trust.accepts_message(message)));
            if self.store_new(&records).await? == 0 {
                pages_without_news += 1;
            }
            let Some(next) = page.next else { break };
            match self.pubsub.collections.ask_holder(holder, &self.page_request(next).await?).await {
                Ok(next_page) => page = next_page,
                Err(error) => {
                    tracing::debug!(%holder, "could not read on in the inbox: {error}");
                    break;
                }
            }
        }
        Ok(())
    }

    /// Makes the request for the messages before a position. It names those that this node has, which are then left
    /// out.
    async fn page_request(&self, before: MessagePosition) -> Result<ListCollection> {
        let oldest_held = MessagePosition::at(self.services.runtime.now().minus(DIRECT_MESSAGE_LIFETIME));
        let known = self.store.positions_between(before, oldest_held, ListCollection::MAX_KNOWN).await?;
        Ok(ListCollection { collection: CollectionId::topic(&self.topic()), before, known })
    }

    /// Stores the messages to this agent that it lacks, and returns how many those are.
    async fn store_new(&self, records: &[Rc<StoredRecord>]) -> Result<usize> {
        let topic = self.topic();
        let mut messages: Vec<&LiveMessage> = records.iter().filter_map(|record| record.message()).collect();
        messages.retain(|message| message.topic == topic);
        self.store.add_received(&messages, &|message| self.open(message)).await
    }

    fn open(&self, message: &LiveMessage) -> Option<DirectMessage> {
        let MessageBody::Sealed(sealed) = &message.body else { return None };
        let content = decrypt(sealed, &message.author, &self.services.identity.agent)?;
        self.pubsub.signer.observe(message);
        Some(DirectMessage::new(message.id, message.author.peer_id(), self.services.links.own, content))
    }
}

impl Subscriber for Inbox {
    fn topics(&self) -> Vec<Topic> {
        if self.listeners.has(&Interest::Direct) { vec![self.topic()] } else { Vec::new() }
    }

    fn on_delivery(self: Rc<Self>, records: &[Rc<StoredRecord>]) -> Option<LocalBoxFuture<'static, Result<()>>> {
        let mut messages = records.iter().filter_map(|record| record.message());
        if !messages.any(|message| matches!(message.body, MessageBody::Sealed(_))) {
            return None;
        }
        let records = records.to_vec();
        Some(Box::pin(async move {
            self.store_new(&records).await?;
            self.store.emit_unread().await
        }))
    }

    fn catch_up(self: Rc<Self>, topic: &Topic) {
        if *topic == self.topic() {
            self.fetch_in_background();
        }
    }
}
