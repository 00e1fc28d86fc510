//! Reads a collection of stored messages, such as the profiles or the pins of one file, from this node and its holders.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    live_message::{CollectionId, LiveMessage, MessageBody, MessagePosition, Pin},
    order::sorted_by_key,
    ports::PeerId,
    recent::RecentHashes,
    record::{EntryId, PublicKey},
};

use super::{
    failures::{no_server_error, retry_when_rate_limited},
    requests::{CollectionPage, ListCollection},
    verifier::MessageVerifier,
};
use crate::{
    peers::QueryTargets,
    registry::Services,
    replica::{AdmissionOutcome, PlacementKey, RateClass, RecordSource, StoredRecord, VerifiedRecord},
};

/// How many pages of one collection are read from one node.
const MAX_PAGES: usize = 40;

pub struct Listing {
    /// The latest version of each message whose author is accepted here. The newest come first.
    pub records: Vec<Rc<StoredRecord>>,
    /// Whether any holder answered. If none did, the listing has at most what this node stores.
    pub is_answered: bool,
}

impl Listing {
    pub fn messages(&self) -> impl Iterator<Item = &LiveMessage> {
        self.records.iter().filter_map(|record| record.message())
    }

    /// Returns the pins that have not been taken back, each with its author.
    pub fn pins(&self) -> impl Iterator<Item = (PublicKey, Pin)> {
        self.messages().filter_map(|message| match message.body {
            MessageBody::Pin(pin) if pin.held => Some((message.author, pin)),
            _ => None,
        })
    }
}

pub fn newest_first(records: Vec<Rc<StoredRecord>>) -> Vec<Rc<StoredRecord>> {
    sorted_by_key(records, |record| record.message().map(|message| message.position().reversed()))
}

pub struct CollectionReader {
    services: Rc<Services>,
    verifier: Rc<MessageVerifier>,
}

impl CollectionReader {
    pub fn new(services: &Rc<Services>, verifier: Rc<MessageVerifier>) -> Self {
        Self { services: services.clone(), verifier }
    }

    /// Lists what the holders have, together with what this node stores.
    pub async fn list(&self, collection: CollectionId) -> Result<Listing> {
        let Listing { mut records, is_answered } = self.list_remote(collection).await;
        records.extend(self.list_local(collection).await?.records);
        Ok(Listing { records: self.latest_accepted(collection, records), is_answered })
    }

    /// Lists what this node stores, and asks nobody.
    pub async fn list_local(&self, collection: CollectionId) -> Result<Listing> {
        let records = self
            .services
            .replica
            .read_collection(collection, MessagePosition::LAST, ListCollection::PAGE_SIZE * MAX_PAGES)
            .await?;
        Ok(Listing { records: self.latest_accepted(collection, records), is_answered: false })
    }

    /// Lists what the holders have.
    pub async fn list_remote(&self, collection: CollectionId) -> Listing {
        let mut request = ListCollection { collection, before: MessagePosition::LAST, known: Vec::new() };
        let first_pages = self.ask_holders(&request).await;
        let is_answered = !first_pages.is_empty();
        let seen = RecentHashes::default();
        let mut records = Vec::new();
        for (holder, mut page) in first_pages {
            for _ in 0..MAX_PAGES {
                records.extend(self.verifier.verify_unseen(holder, page.records, &seen).await);
                let Some(next) = page.next else { break };
                request.before = next;
                let Ok(next_page) = self.ask_holder(holder, &request).await else { break };
                page = next_page;
            }
        }
        Listing { records: self.latest_accepted(collection, records), is_answered }
    }

    /// Returns the page of each holder that answers in time.
    pub async fn ask_holders(&self, request: &ListCollection) -> Vec<(PeerId, CollectionPage)> {
        self.services.rpc.ask(&self.targets_for(request.collection).await, request, |_| true).await
    }

    /// Returns the page of one holder, and waits for its rate limit if need be.
    pub async fn ask_holder(&self, holder: PeerId, request: &ListCollection) -> Result<CollectionPage> {
        retry_when_rate_limited(&self.services.runtime, || self.services.rpc.call(holder, request)).await
    }

    /// Returns the servers to ask about a collection. They include this node if it is a holder.
    pub async fn targets_for(&self, collection: CollectionId) -> QueryTargets {
        let Services { holders, links, .. } = &*self.services;
        links.including_self(holders.targets_for(PlacementKey::collection(collection)).await)
    }

    /// Fails if the holders' rate limits kept them from answering. This node's own copy would pass for the whole
    /// collection then.
    pub fn check_not_rate_limited(&self, is_answered: bool) -> Result<()> {
        if is_answered { Ok(()) } else { self.services.links.check_rate_limit(RateClass::Sync) }
    }

    /// Explains why no holder has answered.
    pub fn unanswered_error(&self) -> Error {
        let Services { connectivity, links, .. } = &*self.services;
        links.check_rate_limit(RateClass::Sync).err().unwrap_or_else(|| no_server_error(connectivity))
    }

    /// Stores messages that have come from servers, and returns those that this node did not have.
    pub async fn store_copies(&self, records: Vec<Rc<StoredRecord>>) -> Result<Vec<Rc<StoredRecord>>> {
        if records.is_empty() {
            return Ok(records);
        }
        let verified = records.iter().cloned().map(VerifiedRecord::Stored).map(Ok).collect();
        let outcomes = self.services.replica.admit(verified, RecordSource::Pulled(self.services.links.own)).await?;
        let mut stored = Vec::new();
        for (record, outcome) in records.into_iter().zip(outcomes) {
            if outcome? == AdmissionOutcome::Stored {
                stored.push(record);
            }
        }
        Ok(stored)
    }

    /// Keeps the latest version of each message, if that is still in the collection and its author is accepted here.
    fn latest_accepted(&self, collection: CollectionId, records: Vec<Rc<StoredRecord>>) -> Vec<Rc<StoredRecord>> {
        let mut latest = HashMap::<EntryId, Rc<StoredRecord>>::default();
        for record in records {
            if latest.get(&record.id()).is_none_or(|other| other.rank() < record.rank()) {
                latest.insert(record.id(), record);
            }
        }
        let is_accepted = |message: &LiveMessage| {
            message.collections().contains(&collection) && self.services.trust.accepts_message(message)
        };
        newest_first(latest.into_values().filter(|record| record.message().is_some_and(is_accepted)).collect())
    }
}
