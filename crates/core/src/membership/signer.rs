//! Signs grants with the operator key, and adds them to the ledger. A grant is any signed statement about trust.
//!
//! The hash of each grant that is issued here is stored, so that a key recovery can tell it from a thief's.

use std::{rc::Rc, time::Duration};

use async_lock::{Mutex, MutexGuard};
use nocturne_protocol::{
    Code, Error, Result,
    ports::Timestamp,
    record::{Hash, OperatorId, PublicKey},
    trust::{Grant, MemberStatus, Operator, OperatorKeys, Roster},
};
use serde::Serialize;

use crate::{
    registry::Services,
    replica::{Batch, Ledger, Storage, Table},
};

/// Held from reading the ledger until what was signed is in it, so that no change of key falls in between.
pub type SigningGuard<'a> = MutexGuard<'a, ()>;

pub struct OperatorSigner {
    services: Rc<Services>,
    lock: Mutex<()>,
}

impl OperatorSigner {
    pub fn new(services: &Rc<Services>) -> Self {
        Self { services: services.clone(), lock: Mutex::new(()) }
    }

    pub fn operator_id(&self) -> OperatorId {
        self.services.identity.document().id()
    }

    /// Returns the public key of this node's agent.
    pub fn agent(&self) -> PublicKey {
        self.services.identity.agent.public()
    }

    pub fn operator_keys(&self) -> OperatorKeys {
        self.services.identity.operator().clone()
    }

    pub async fn lock(&self) -> SigningGuard<'_> {
        self.lock.lock().await
    }

    /// Waits until the servers in reach have sent their grants, then takes the lock and returns the ledger.
    ///
    /// Drop the ledger before [`issue`](Self::issue) where you can, or that has to copy it.
    pub async fn begin(&self) -> Result<(SigningGuard<'_>, Rc<Ledger>)> {
        self.services.connectivity.ready().await;
        let guard = self.lock().await;
        Ok((guard, self.services.trust.require_ledger()?))
    }

    /// Says whether this node can sign for its operator.
    pub fn holds_operator_key(&self) -> bool {
        self.services.trust.ledger().is_none_or(|ledger| self.require_operator_key(&ledger.roster, "").is_ok())
    }

    /// Says whether the recovery key of this node's operator is still on this device.
    pub fn holds_recovery_key(&self) -> bool {
        let is_device_of_another = self.services.trust.ledger().is_some_and(|ledger| {
            ledger.roster.author(&self.agent()).is_some_and(|agent| agent.operator != self.operator_id())
        });
        self.services.identity.operator().recovery.is_some() && !is_device_of_another
    }

    /// Returns this node's operator if this node has its current key. `action` is the subject of the error's sentence.
    pub fn require_operator_key<'a>(&self, roster: &'a Roster, action: &str) -> Result<&'a Operator> {
        let refuse = |cause| Err(Error::untrusted(format!("{action} needs the operator key, {cause}")));
        let id = self.operator_id();
        if roster.active_agent(&self.agent()).is_some_and(|agent| agent.operator != id) {
            return refuse("which is on the device that invited this one");
        }
        let own_key = self.services.identity.operator().key.public();
        match roster.operator(&id).map(|operator| (operator, operator.status())) {
            Some((operator, MemberStatus::Active)) if operator.keys.current() == Some(own_key) => Ok(operator),
            Some((_, MemberStatus::Active)) => refuse(
                "which was changed elsewhere; use the device that did so, or if it was not you, run `nocturne-mesh key \
                 recover`",
            ),
            Some((_, MemberStatus::Suspended)) => {
                refuse("which was rotated in two ways; run `nocturne-mesh key recover`")
            }
            _ => Err(self.services.trust.refusal_of(&self.agent().peer_id())),
        }
    }

    /// Fails if this operator has as many devices as the policy allows.
    pub fn require_room_for_a_device(&self, roster: &Roster) -> Result<()> {
        let limit = roster.policy().max_agents;
        if roster.operator(&self.operator_id()).is_some_and(|operator| operator.agent_count() >= limit as usize) {
            return Err(Code::TooLarge.error(format!(
                "this mesh allows an operator {limit} devices (max_agents), and this one has them; revoke one first"
            )));
        }
        Ok(())
    }

    /// Says whether this node's operator, `own`, has a valid endorsement of the other in the ledger.
    pub fn has_endorsed(&self, own: &Operator, other: &OperatorId, ledger: &Ledger) -> bool {
        let endorser = self.operator_id();
        let grants = ledger.grant_set.about(other);
        grants.iter().any(|grant| grant.is_endorsement() && grant.issuer == endorser && own.is_valid_grant(grant))
    }

    pub fn now(&self) -> Timestamp {
        self.services.runtime.now()
    }

    /// Returns the date for a grant that must rank after an earlier one, even if the clock has been set back since.
    pub fn date_after(&self, earlier: Option<Timestamp>) -> Timestamp {
        earlier.map_or(self.now(), |earlier| self.now().max(earlier.plus(Duration::from_millis(1))))
    }

    pub fn sign(&self, statement: &impl Serialize) -> Result<Rc<Grant>> {
        Grant::sign(statement, &self.services.identity.operator().key)
    }

    /// Adds grants that this node has signed to the ledger, in one write with the batch.
    pub async fn issue(&self, grants: &[Rc<Grant>], mut batch: Batch) -> Result<()> {
        for grant in grants {
            batch.note_operator_signature(grant.hash());
        }
        self.services.trust.add_own_grants(grants, batch).await
    }

    /// As [`issue`](Self::issue), with a ledger that came from elsewhere. That becomes this node's ledger, or is merged
    /// into it.
    pub async fn issue_with_ledger(&self, ledger: Ledger, grants: &[Rc<Grant>], mut batch: Batch) -> Result<()> {
        for grant in grants {
            batch.note_operator_signature(grant.hash());
        }
        let all_grants: Vec<Rc<Grant>> = ledger.grants().chain(grants).cloned().collect();
        if self.services.trust.ledger().is_some_and(|own| own.roster.mesh == ledger.roster.mesh) {
            return self.services.trust.add_own_grants(&all_grants, batch).await;
        }
        let merged = Ledger::new(ledger.genesis.clone(), &all_grants)?;
        // A newcomer's certificate is not queued for delivery, since every handshake shows it.
        if grants.iter().any(|grant| grant.as_certificate().is_none()) {
            merged.queue.push(ledger.log.len()..merged.log.len());
        }
        self.services.trust.enter_mesh(merged, batch).await
    }

    /// Sends the issued grants to the servers. If that fails, they stay queued and are sent later.
    pub async fn deliver(&self) -> Result<()> {
        self.services.grant_sync.deliver().await
    }
}

/// Returns the hashes of all that this node has signed with the operator key.
pub async fn own_grant_hashes(storage: &Storage) -> Result<Vec<Hash>> {
    let mut hashes = Vec::new();
    for (key, _) in storage.read_all(Table::OperatorSignature).await? {
        hashes.push(Hash(key.try_into().map_err(|_| Error::damaged("the row of an act has a bad key"))?));
    }
    Ok(hashes)
}
