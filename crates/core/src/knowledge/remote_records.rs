//! Fetches entries from holders, verifies them, and decides which of them this node keeps a copy of.

use std::{cell::RefCell, rc::Rc};

use nocturne_protocol::{ports::PeerId, record::EntryId};
use serde_json::value::RawValue;

use super::verified_cache::VerifiedCache;
use crate::{peers::FetchRecords, registry::Services, replica::StoredRecord};

pub struct RemoteRecords {
    services: Rc<Services>,
    verified: RefCell<VerifiedCache>,
    keeps_copies: bool,
}

impl RemoteRecords {
    pub fn new(services: &Rc<Services>, keeps_copies: bool) -> Self {
        Self { services: services.clone(), verified: RefCell::default(), keeps_copies }
    }

    /// Whether this node keeps a copy of every entry that it is shown, as a browser does for use offline.
    pub fn keeps_copies(&self) -> bool {
        self.keeps_copies
    }

    /// The holder's records of these entries, not yet verified. A failure gives none.
    pub async fn fetch(&self, holder: PeerId, ids: Vec<EntryId>) -> Vec<(EntryId, Box<RawValue>)> {
        if ids.is_empty() {
            return Vec::new();
        }
        let request = FetchRecords { ids };
        let reply = self.services.rpc.call(holder, &request).await.unwrap_or_default();
        request.ids.into_iter().zip(reply).filter_map(|(id, json)| Some((id, json?))).collect()
    }

    /// The record that a holder sent for an entry, if it is that entry's, is well signed, and has a trusted author.
    pub async fn verify(&self, holder: PeerId, id: EntryId, json: &RawValue) -> Option<Rc<StoredRecord>> {
        let record = self.verified.borrow_mut().verify(id, json);
        self.services.review_sync.check_author(holder, record).await
    }

    /// Whether to store a holder's record, given the one that is stored. A later one always is, so that a device learns
    /// when its operator has retracted one of its entries.
    pub fn is_worth_keeping(&self, record: &StoredRecord, stored: Option<&StoredRecord>) -> bool {
        stored.map_or(self.keeps_copies, |stored| record.rank() > stored.rank())
    }

    /// Stores verified records in the background.
    pub fn keep(&self, holder: PeerId, records: Vec<Rc<StoredRecord>>) {
        self.services.replica.cache_records(holder, records);
    }

    /// Fetches these entries again in the background, so that a retraction replaces this node's copy.
    pub fn refresh_copies(self: &Rc<Self>, holder: PeerId, ids: Vec<EntryId>) {
        let remote = self.clone();
        self.services.runtime.spawn(async move {
            let mut records = Vec::new();
            for (id, json) in remote.fetch(holder, ids).await {
                records.extend(remote.verify(holder, id, &json).await);
            }
            remote.keep(holder, records);
        });
    }
}

/// Whichever of two records of an entry outranks the other.
pub fn higher_ranked(best: Option<Rc<StoredRecord>>, other: Rc<StoredRecord>) -> Rc<StoredRecord> {
    match best {
        Some(best) if best.rank() > other.rank() => best,
        _ => other,
    }
}
