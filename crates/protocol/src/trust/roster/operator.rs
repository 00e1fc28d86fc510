//! What the roster knows about one operator.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::revoked::{RevokedAgent, RevokedOperator};
use crate::{
    ports::Timestamp,
    record::{Hash, OperatorId, PublicKey},
    trust::{Grant, GrantSet, IdentityDocument, KeyHistory},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum MemberStatus {
    Active,
    /// Its key was rotated in two ways, and only its recovery key can say which is right.
    Suspended,
    Revoked,
    /// Too few of its endorsements count, because it is still gathering them or its endorsers are gone.
    Unendorsed,
}

/// A founder, or an operator with enough endorsements. It may have been revoked or suspended since.
#[derive(Clone, Debug, PartialEq)]
pub struct Operator {
    /// The number of endorsements between it and the founders, whose depth is 0.
    pub depth: u32,
    pub keys: KeyHistory,
    /// Its agents, in the order in which they were first certified. A revoked agent is listed if its entries were kept.
    pub agents: Vec<PublicKey>,
    /// The latest valid endorsement by each endorser.
    pub endorsements: Vec<Rc<Grant>>,
    /// The latest valid revocation by each revoker, whether or not there are enough of them.
    pub revocations: Vec<Rc<Grant>>,
    /// The operator whose vote this one shares, or its own id.
    pub(super) voter: OperatorId,
    /// The fewest of its endorsements that make it a member.
    pub(super) proof: Vec<Rc<Grant>>,
    pub(super) revoked_agents: Vec<RevokedAgent>,
    /// The date and the hash of its latest certificate.
    pub(super) last_certificate: Option<(Timestamp, Hash)>,
    revoked: Option<RevokedOperator>,
}

impl Operator {
    pub(super) fn new(
        identity: &IdentityDocument,
        depth: u32,
        revoked: Option<RevokedOperator>,
        grants: &GrantSet,
    ) -> Self {
        let mut operator = Self {
            depth,
            keys: KeyHistory::of(identity, grants),
            agents: Vec::new(),
            endorsements: Vec::new(),
            revocations: Vec::new(),
            voter: identity.id(),
            proof: Vec::new(),
            revoked_agents: Vec::new(),
            last_certificate: None,
            revoked,
        };
        let valid_grants = grants.issued_by(&identity.id()).iter().filter(|grant| operator.is_valid_grant(grant));
        operator.revoked_agents = RevokedAgent::all_in(valid_grants, grants);
        operator
    }

    pub fn status(&self) -> MemberStatus {
        if self.revoked.is_some() {
            MemberStatus::Revoked
        } else if self.keys.current().is_none() {
            MemberStatus::Suspended
        } else {
            MemberStatus::Active
        }
    }

    /// Whether one of its own grants is valid.
    pub fn is_valid_grant(&self, grant: &Grant) -> bool {
        self.is_valid_signature(grant.signer(), &grant.hash())
    }

    /// Whether the record with this hash, which `signer` signed in its name, is valid. Once it is revoked, its revokers
    /// alone decide that, so it cannot withdraw anything by changing its key.
    pub fn is_valid_signature(&self, signer: PublicKey, record: &Hash) -> bool {
        match &self.revoked {
            Some(revoked) => revoked.keeps(record),
            None => self.keys.is_valid_signature(signer, record),
        }
    }

    /// Returns how many of its agents count against `max_agents`.
    pub fn agent_count(&self) -> usize {
        self.agents.iter().filter(|key| self.revoked_agent(key).is_none()).count()
    }

    /// Returns the agents that it has revoked, each with whether its entries and votes still count.
    pub fn revoked_agents(&self) -> impl Iterator<Item = (PublicKey, bool)> {
        self.revoked_agents.iter().map(|revoked| (revoked.key, revoked.keep))
    }

    pub(super) fn revoked_agent(&self, key: &PublicKey) -> Option<&RevokedAgent> {
        self.revoked_agents.iter().find(|revoked| revoked.key == *key)
    }

    /// Whether an introduction by one of its servers has survived any revocation of that server or of the operator.
    pub fn keeps_introduction(&self, server: &PublicKey, introduction: &Hash) -> bool {
        self.revoked_agent(server).is_none_or(|revoked| revoked.keeps(introduction))
            && self.revoked.as_ref().is_none_or(|revoked| revoked.keeps(introduction))
    }

    /// Whether one of its agents had been revoked by that time, alone or together with the operator.
    pub(super) fn was_agent_revoked_by(&self, agent: &PublicKey, time: Timestamp) -> bool {
        self.revoked_agent(agent).is_some_and(|revoked| revoked.revoked_at <= time)
            || self.revoked.as_ref().is_some_and(|revoked| revoked.revoked_at <= time)
    }
}
