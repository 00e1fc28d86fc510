// OLD: use the parts. This file goes with its last user.

#![allow(dead_code)]

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    notice::Notice,
    ports::{PeerId, Standing},
    record::{OperatorId, PublicKey},
    trust::Grant,
};
use serde_json::value::RawValue;

use super::{Batch, Class, Judge, Ledger, Rate, Record, Replica, StorageUsage, evaluator::DecidedCases as Cases};

impl Replica {
    pub fn ledger(&self) -> Option<Rc<Ledger>> {
        self.trust.ledger()
    }

    pub fn require_ledger(&self) -> Result<Rc<Ledger>> {
        self.trust.require_ledger()
    }

    pub fn is_open(&self) -> bool {
        self.trust.is_open()
    }

    pub fn standing(&self, peer: &PeerId) -> Standing {
        self.trust.standing(peer)
    }

    pub fn refusal_of(&self, peer: &PeerId) -> Error {
        self.trust.refusal_of(peer)
    }

    pub fn trusts(&self, author: &PublicKey) -> bool {
        self.trust.trusts(author)
    }

    pub fn next_case(&self, operator: &OperatorId) -> u32 {
        self.trust.next_case(operator)
    }

    pub fn decided_cases(&self) -> Cases {
        self.trust.decided_cases()
    }

    pub fn queued_grant_count(&self) -> usize {
        self.trust.queued_grant_count()
    }

    pub fn is_in_quarantine(&self, agent: &PublicKey) -> bool {
        self.trust.is_agent_quarantined(agent)
    }

    pub fn is_quarantined(&self, operator: &OperatorId) -> bool {
        self.trust.is_operator_quarantined(operator)
    }

    pub fn upheavals(&self) -> u64 {
        self.trust.revision()
    }

    pub fn trust(&self, author: &PublicKey) -> f64 {
        self.trust.search_weight(author)
    }

    pub fn heeds(&self, notice: &Notice) -> bool {
        self.trust.accepts_message(notice)
    }

    pub fn judge(&self) -> Judge<'_> {
        self.trust.evaluator()
    }

    pub async fn grant(&self, grants: &[Rc<Grant>], batch: Batch) -> Result<()> {
        self.trust.add_own_grants(grants, batch).await
    }

    pub async fn enter(&self, ledger: Ledger, batch: Batch) -> Result<()> {
        self.trust.enter_mesh(ledger, batch).await
    }

    pub fn charge_request(&self, peer: &PeerId, rate: Rate) -> Result<()> {
        self.rates.charge_request(peer, rate)
    }

    pub fn charge(&self, peer: &PeerId, class: Class) -> Result<()> {
        self.rates.charge(peer, class)
    }

    pub fn require_rate(&self, peer: &PeerId, class: Class) -> Result<()> {
        self.rates.require_allowance(peer, class)
    }

    pub fn check_conduct(&self, peer: &PeerId) -> Result<()> {
        self.rates.check_not_banned(peer)
    }

    pub fn verify_from(&self, peer: PeerId, texts: &[Box<RawValue>]) -> Vec<Result<Record>> {
        self.rates.verify_records(peer, texts)
    }

    pub fn bytes_used(&self) -> u64 {
        self.usage.bytes_used()
    }

    pub fn storage_problem(&self) -> Option<Error> {
        self.usage.problem()
    }

    pub fn quota(&self) -> Option<u64> {
        self.usage.effective_quota()
    }

    pub fn agent(&self) -> PublicKey {
        self.trust.own_agent()
    }

    pub fn queued_count(&self) -> usize {
        self.outbox.count() + self.trust.queued_grant_count()
    }

    pub async fn write_between_admissions(
        &self,
        batch: Batch,
        is_due: impl Fn() -> bool,
        commit: impl FnOnce(),
    ) -> Result<()> {
        let _lock = self.storage.lock().await;
        if is_due() { self.storage.write(batch).await.map(|()| commit()) } else { Ok(()) }
    }
}

impl StorageUsage {
    pub async fn load(&self, _: &nocturne_protocol::ports::Serving) -> Result<()> {
        self.load_totals().await
    }

    pub fn quota(&self) -> Option<u64> {
        self.configured_quota()
    }

    pub fn records(&self) -> u64 {
        self.record_count()
    }
}
