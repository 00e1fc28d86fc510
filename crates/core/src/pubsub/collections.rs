//! Reads a collection of stored messages, such as the profiles or the pins of one file, from this node and its holders.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    notice::{Notice, Place, Shelf},
    ports::{PeerId, Runtime},
    recent::Recent,
    record::EntryId,
};

use super::{
    failures::{no_server_error, retry_when_rate_limited},
    listing::{Listing, newest_first},
    requests::{CollectionPage, ListCollection},
    verifier::MessageVerifier,
};
use crate::{
    peers::{Connectivity, HolderFinder, Links, Panel, RpcClient},
    registry::Services,
    replica::{Class, Key, Outcome, Record, Replica, Source, TrustState, Version},
};

/// How many pages of one collection are read from one node.
const MAX_PAGES: usize = 40;

pub struct CollectionReader {
    runtime: Runtime,
    replica: Rc<Replica>,
    trust: Rc<TrustState>,
    links: Rc<Links>,
    connectivity: Rc<Connectivity>,
    rpc: Rc<RpcClient>,
    holders: Rc<HolderFinder>,
    verifier: Rc<MessageVerifier>,
}

impl CollectionReader {
    pub fn new(services: &Services, verifier: Rc<MessageVerifier>) -> Self {
        Self {
            runtime: services.runtime.clone(),
            replica: services.replica.clone(),
            trust: services.trust.clone(),
            links: services.links.clone(),
            connectivity: services.connectivity.clone(),
            rpc: services.rpc.clone(),
            holders: services.holders.clone(),
            verifier,
        }
    }

    /// Lists what the holders have, together with what this node stores.
    pub async fn list(&self, collection: Shelf) -> Result<Listing> {
        let Listing { mut records, is_answered } = self.list_remote(collection).await;
        records.extend(self.list_local(collection).await?.records);
        Ok(Listing { records: self.latest_accepted(collection, records), is_answered })
    }

    /// Lists what this node stores, and asks nobody.
    pub async fn list_local(&self, collection: Shelf) -> Result<Listing> {
        let records = self.replica.shelved(collection, Place::LAST, ListCollection::PAGE_SIZE * MAX_PAGES).await?;
        Ok(Listing { records: self.latest_accepted(collection, records), is_answered: false })
    }

    /// Lists what the holders have.
    pub async fn list_remote(&self, collection: Shelf) -> Listing {
        let mut request = ListCollection { collection, before: Place::LAST, known: Vec::new() };
        let first_pages = self.ask_holders(&request).await;
        let is_answered = !first_pages.is_empty();
        let seen = Recent::default();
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
        self.rpc.ask(&self.targets_for(request.collection).await, request, |_| true).await
    }

    /// Returns the page of one holder, and waits for its rate limit if need be.
    pub async fn ask_holder(&self, holder: PeerId, request: &ListCollection) -> Result<CollectionPage> {
        retry_when_rate_limited(&self.runtime, || self.rpc.call(holder, request)).await
    }

    /// Returns the servers to ask about a collection. They include this node if it is a holder.
    pub async fn targets_for(&self, collection: Shelf) -> Panel {
        let targets = self.holders.targets_for(Key::shelf(collection)).await;
        if self.links.is_holder() { targets.with(self.links.own) } else { targets }
    }

    /// Fails if the holders' rate limits kept them from answering. This node's own copy would pass for the whole
    /// collection then.
    pub fn check_not_rate_limited(&self, is_answered: bool) -> Result<()> {
        if is_answered { Ok(()) } else { self.links.check_rate_limit(Class::Sync) }
    }

    /// Explains why no holder has answered.
    pub fn unanswered_error(&self) -> Error {
        self.links.check_rate_limit(Class::Sync).err().unwrap_or_else(|| no_server_error(&self.connectivity))
    }

    /// Stores messages that have come from servers, and returns those that this node did not have.
    pub async fn store_copies(&self, records: Vec<Rc<Version>>) -> Result<Vec<Rc<Version>>> {
        if records.is_empty() {
            return Ok(records);
        }
        let verified = records.iter().cloned().map(Record::Version).map(Ok).collect();
        let outcomes = self.replica.admit(verified, Source::Pulled(self.links.own)).await?;
        let mut stored = Vec::new();
        for (record, outcome) in records.into_iter().zip(outcomes) {
            if outcome? == Outcome::Stored {
                stored.push(record);
            }
        }
        Ok(stored)
    }

    /// Keeps the latest version of each message, if that is still in the collection and its author is accepted here.
    fn latest_accepted(&self, collection: Shelf, records: Vec<Rc<Version>>) -> Vec<Rc<Version>> {
        let mut latest = HashMap::<EntryId, Rc<Version>>::default();
        for record in records {
            if latest.get(&record.id()).is_none_or(|other| other.rank() < record.rank()) {
                latest.insert(record.id(), record);
            }
        }
        let is_accepted =
            |message: &Notice| message.shelves().contains(&collection) && self.trust.accepts_message(message);
        newest_first(latest.into_values().filter(|record| record.notice().is_some_and(is_accepted)).collect())
    }
}
