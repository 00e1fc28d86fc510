//! The handles that features hold.

#![allow(dead_code, reason = "their users are still moving over")]

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    notice::{Notice, Place, Shelf},
    ports::{PeerId, Runtime, Signal, Standing},
    record::{EntryId, OperatorId, PublicKey},
    trust::{Grant, Identity},
};
use serde_json::value::RawValue;

use super::{
    Batch, Class, Docket, Judge, Ledger, Outbox, Pages, Rate, Record, Replica, Storage, Table, Version, judge::Cases,
    storage::key_after,
};

#[derive(Clone)]
pub struct ReplicaParts {
    pub runtime: Runtime,
    pub identity: Rc<Identity>,
    pub storage: Rc<Storage>,
    pub replica: Rc<Replica>,
    pub reviews: Rc<Docket>,
    pub outbox: Rc<Outbox>,
    pub trust: Rc<TrustState>,
    pub rates: Rc<RateLimiter>,
    pub usage: Rc<StorageUsage>,
}

impl Replica {
    pub fn parts(self: &Rc<Self>) -> ReplicaParts {
        ReplicaParts {
            runtime: self.runtime.clone(),
            identity: self.identity.clone(),
            storage: self.storage.clone(),
            replica: self.clone(),
            reviews: self.docket.clone(),
            outbox: self.outbox.clone(),
            trust: Rc::new(TrustState { whole: self.clone() }),
            rates: Rc::new(RateLimiter { whole: self.clone() }),
            usage: Rc::new(StorageUsage { whole: self.clone() }),
        }
    }
}

pub struct TrustState {
    whole: Rc<Replica>,
}

impl TrustState {
    pub fn ledger(&self) -> Option<Rc<Ledger>> {
        self.whole.ledger()
    }

    pub fn require_ledger(&self) -> Result<Rc<Ledger>> {
        self.whole.require_ledger()
    }

    pub fn is_open(&self) -> bool {
        self.whole.is_open()
    }

    pub fn standing(&self, peer: &PeerId) -> Standing {
        self.whole.standing(peer)
    }

    pub fn refusal_of(&self, peer: &PeerId) -> Error {
        self.whole.refusal_of(peer)
    }

    pub fn trusts(&self, author: &PublicKey) -> bool {
        self.whole.trusts(author)
    }

    pub fn next_case(&self, operator: &OperatorId) -> u32 {
        self.whole.next_case(operator)
    }

    pub fn decided_cases(&self) -> Cases {
        self.whole.decided_cases()
    }

    pub fn queued_grant_count(&self) -> usize {
        self.whole.queued_grant_count()
    }

    pub fn is_agent_quarantined(&self, agent: &PublicKey) -> bool {
        self.whole.is_in_quarantine(agent)
    }

    pub fn is_operator_quarantined(&self, operator: &OperatorId) -> bool {
        self.whole.is_quarantined(operator)
    }

    pub fn revision(&self) -> u64 {
        self.whole.upheavals()
    }

    pub fn search_weight(&self, author: &PublicKey) -> f64 {
        self.whole.trust(author)
    }

    pub fn accepts_message(&self, notice: &Notice) -> bool {
        self.whole.heeds(notice)
    }

    pub fn evaluator(&self) -> Judge<'_> {
        self.whole.judge()
    }

    pub async fn add_own_grants(&self, grants: &[Rc<Grant>], batch: Batch) -> Result<()> {
        self.whole.grant(grants, batch).await
    }

    pub async fn enter_mesh(&self, ledger: Ledger, batch: Batch) -> Result<()> {
        self.whole.enter(ledger, batch).await
    }

    pub fn changed(&self) -> &Signal {
        &self.whole.changed
    }

    pub fn ledger_length(&self) -> usize {
        self.ledger().map_or(0, |ledger| ledger.log.len())
    }
}

pub struct RateLimiter {
    whole: Rc<Replica>,
}

impl RateLimiter {
    pub fn charge_request(&self, peer: &PeerId, rate: Rate) -> Result<()> {
        self.whole.charge_request(peer, rate)
    }

    pub fn charge(&self, peer: &PeerId, class: Class) -> Result<()> {
        self.whole.charge(peer, class)
    }

    pub fn require_allowance(&self, peer: &PeerId, class: Class) -> Result<()> {
        self.whole.require_rate(peer, class)
    }

    pub fn check_not_banned(&self, peer: &PeerId) -> Result<()> {
        self.whole.check_conduct(peer)
    }

    pub fn verify_records(&self, peer: PeerId, texts: &[Box<RawValue>]) -> Vec<Result<Record>> {
        self.whole.verify_from(peer, texts)
    }
}

pub struct StorageUsage {
    whole: Rc<Replica>,
}

impl StorageUsage {
    pub fn bytes_used(&self) -> u64 {
        self.whole.bytes_used()
    }

    pub fn problem(&self) -> Option<Error> {
        self.whole.storage_problem()
    }

    pub fn effective_quota(&self) -> Option<u64> {
        self.whole.quota()
    }

    pub fn changed(&self) -> &Signal {
        &self.whole.changed
    }

    pub fn is_complete(&self) -> bool {
        self.whole.usage.is_complete()
    }

    pub fn configured_quota(&self) -> Option<u64> {
        self.whole.usage.quota()
    }

    pub fn record_count(&self) -> u64 {
        self.whole.usage.records()
    }
}

impl Replica {
    pub fn record_pages(&self, from: &[u8], size: usize) -> Pages<'_, Rc<Version>> {
        self.storage.pages(Table::Entry, from, size).decoded(|(_, row)| Version::from_stored(&row))
    }

    pub fn collection_pages(&self, collection: Shelf, before: Place, size: usize) -> Pages<'_, (Place, EntryId)> {
        let start = key_after(&super::shelves::key(collection, before));
        let end = key_after(&super::shelves::key(collection, Place::FIRST));
        self.storage.pages(Table::Shelf, &start, size).before(&end).decoded(|(key, id)| {
            match (key.last_chunk(), id.first_chunk()) {
                (Some(position), Some(id)) => Ok((Place(*position).reversed(), EntryId(*id))),
                _ => Err(Error::damaged("a row of a collection is too short")),
            }
        })
    }
}
