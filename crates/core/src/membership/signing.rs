//! The use of the operator key. Whatever it signs here is noted, so that a recovery can tell that from a thief's work.

use std::{cell::RefCell, rc::Rc};

use async_lock::MutexGuard;
use nocturne_protocol::{
    Error, Result,
    record::{Hash, OperatorId},
    trust::{Grant, Identity, MemberStatus, Operator, OperatorKeys, Roster},
};
use serde::Serialize;

use super::{IDENTITY_KEY, Membership};
use crate::replica::{Batch, Ledger, Table};

impl Membership {
    pub(super) fn operator_id(&self) -> OperatorId {
        self.replica.identity.document().id()
    }

    pub fn holds_operator_key(&self) -> bool {
        self.replica.ledger().is_none_or(|ledger| self.require_operator_key(&ledger.roster, "").is_ok())
    }

    /// The turn to sign, and the ledger with what the servers in reach had to add.
    pub(super) async fn begin(&self) -> Result<(MutexGuard<'_, ()>, Rc<Ledger>)> {
        self.peers.ready().await;
        let turn = self.signing.lock().await;
        Ok((turn, self.replica.require_ledger()?))
    }

    pub(super) fn require_operator_key<'a>(&self, roster: &'a Roster, action: &str) -> Result<&'a Operator> {
        let (id, key) = (self.operator_id(), self.replica.identity.operator().key.public());
        let is_anothers = roster.agent(&self.replica.agent()).is_some_and(|agent| agent.operator != id);
        let cause = match roster.operator(&id).map(|operator| (operator, operator.status())) {
            _ if is_anothers => "which is on the device that invited this one",
            Some((operator, MemberStatus::Active)) if operator.keys.current() == Some(key) => return Ok(operator),
            Some((_, MemberStatus::Active)) => {
                "which was changed elsewhere; use the device that did so, or if it was not you, run `nocturne-mesh key \
                 recover`"
            }
            Some((_, MemberStatus::Suspended)) => "which was rotated in two ways; run `nocturne-mesh key recover`",
            _ => return Err(self.replica.refusal_of(&self.peers.own)),
        };
        Err(Error::untrusted(format!("{action} needs the operator key, {cause}")))
    }

    pub(super) fn sign(&self, statement: &impl Serialize) -> Result<Rc<Grant>> {
        Grant::sign(statement, &self.replica.identity.operator().key)
    }

    /// Puts grants that this node has signed into the ledger, together with the batch.
    pub(super) async fn issue(&self, grants: &[Rc<Grant>], mut batch: Batch) -> Result<()> {
        grants.iter().for_each(|grant| batch.note_act(grant.hash()));
        self.replica.grant(grants, batch).await
    }

    /// As [`issue`](Self::issue), where the ledger came from elsewhere: it becomes this node's, or adds to it.
    pub(super) async fn issue_in(&self, ledger: Ledger, grants: &[Rc<Grant>], mut batch: Batch) -> Result<()> {
        grants.iter().for_each(|grant| batch.note_act(grant.hash()));
        let all: Vec<Rc<Grant>> = ledger.grants().chain(grants).cloned().collect();
        match self.replica.ledger().filter(|own| own.roster.mesh == ledger.roster.mesh) {
            Some(_) => self.replica.grant(&all, batch).await,
            None => {
                let entered = Ledger::new(ledger.genesis.clone(), &all)?;
                // A newcomer's certificate is not queued, since every handshake shows it.
                if grants.iter().any(|grant| grant.as_certificate().is_none()) {
                    entered.queue.push(ledger.log.len()..entered.log.len());
                }
                self.replica.enter(entered, batch).await
            }
        }
    }

    /// The hashes of what this node has signed as its operator.
    pub(super) async fn own_acts(&self) -> Result<Vec<Hash>> {
        let mut acts = Vec::new();
        let read = |(hash, _): (Vec<u8>, _)| {
            acts.push(Hash(hash.try_into().map_err(|_| Error::damaged("the row of an act has a bad key"))?));
            Ok(())
        };
        self.replica.storage.for_each(Table::Act, 4096, read).await.map(|()| acts)
    }

    /// A batch that stores other operator keys. Once it is written, the caller [adopts](Self::adopt_keys) them.
    pub(super) fn stage_keys(&self, keys: &OperatorKeys) -> Result<Batch> {
        let Identity { agent, label, .. } = &*self.replica.identity;
        let identity = Identity { agent: agent.clone(), operator: RefCell::new(keys.clone()), label: label.clone() };
        let mut batch = Batch::default();
        batch.put_json(Table::Meta, IDENTITY_KEY, &identity).map(|()| batch)
    }

    pub(super) fn adopt_keys(&self, keys: OperatorKeys) {
        self.replica.identity.operator.replace(keys);
        self.replica.storage.scrub();
    }
}
