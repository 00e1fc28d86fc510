//! Places operators by their distance from the founders. Only those who are strictly closer can endorse or revoke one, so
//! each level is settled before the next, and nothing that an operator signs can touch those who judge it.

use std::{cmp::Reverse, iter, rc::Rc};

use serde::Serialize;

use super::{
    Roster,
    departures::{Remains, RetiredAgent},
};
use crate::{
    order::{sorted, sorted_by_key},
    ports::Timestamp,
    record::{Hash, OperatorId, PublicKey},
    trust::{Acts, Grant, IdentityDocument, KeyHistory},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, serde::Deserialize)]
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

#[derive(Clone, Debug, PartialEq)]
pub struct Operator {
    /// Endorsements between it and the founders, who are at 0.
    pub depth: u32,
    pub keys: KeyHistory,
    /// In the order that they were first certified, with those that have left and whose entries stay.
    pub agents: Vec<PublicKey>,
    /// One for each endorser.
    pub endorsements: Vec<Rc<Grant>>,
    /// The latest of each revoker, whether or not there are enough.
    pub revocations: Vec<Rc<Grant>>,
    /// The operator whose vote this one shares. See [`Roster::voter_of`].
    voter: OperatorId,
    /// As few of its endorsements as make it a member.
    pub(super) proof: Vec<Rc<Grant>>,
    /// The agents that it has revoked.
    pub(super) retired: Vec<RetiredAgent>,
    pub(super) last_certificate: Option<(Timestamp, Hash)>,
    remains: Option<Remains>,
}

impl Operator {
    fn new(identity: &IdentityDocument, depth: u32, remains: Option<Remains>, acts: &Acts) -> Self {
        let mut operator = Self {
            depth,
            keys: KeyHistory::of(identity, acts),
            agents: Vec::new(),
            endorsements: Vec::new(),
            revocations: Vec::new(),
            voter: identity.id(),
            proof: Vec::new(),
            retired: Vec::new(),
            last_certificate: None,
            remains,
        };
        let own = acts.by(&identity.id()).iter().filter(|grant| operator.stands_by(grant));
        operator.retired = RetiredAgent::all_in(own, acts);
        operator
    }

    pub fn status(&self) -> MemberStatus {
        match (&self.remains, self.keys.current()) {
            (Some(_), _) => MemberStatus::Revoked,
            (None, None) => MemberStatus::Suspended,
            (None, Some(_)) => MemberStatus::Active,
        }
    }

    /// Whether one of its own grants is valid.
    pub fn stands_by(&self, grant: &Grant) -> bool {
        self.covers(grant.signer(), &grant.hash())
    }

    /// Once it is revoked, its revokers alone decide, so it cannot take anything back by changing its key.
    pub fn covers(&self, signer: PublicKey, act: &Hash) -> bool {
        match &self.remains {
            Some(remains) => remains.keeps(act),
            None => self.keys.covers(signer, act),
        }
    }

    /// How many of its agents count against `max_agents`.
    pub fn agent_count(&self) -> usize {
        self.agents.iter().filter(|key| self.retirement(key).is_none()).count()
    }

    /// Returns the agents that it has revoked, each with whether its entries and votes still count.
    pub fn revoked_agents(&self) -> impl Iterator<Item = (PublicKey, bool)> {
        self.retired.iter().map(|retired| (retired.key, retired.keep))
    }

    pub(super) fn retirement(&self, agent: &PublicKey) -> Option<&RetiredAgent> {
        self.retired.iter().find(|retired| retired.key == *agent)
    }

    /// Says whether an introduction by one of its servers has survived any revocation of that server or of itself.
    pub fn keeps_introduction(&self, server: &PublicKey, introduction: &Hash) -> bool {
        self.retirement(server).is_none_or(|retired| retired.keeps(introduction))
            && self.remains.as_ref().is_none_or(|remains| remains.keeps(introduction))
    }

    /// Says whether one of its agents had been revoked by that time, alone or together with this operator.
    pub(super) fn had_left_by(&self, agent: &PublicKey, time: Timestamp) -> bool {
        self.retirement(agent).is_some_and(|retired| retired.since <= time)
            || self.remains.as_ref().is_some_and(|remains| remains.since <= time)
    }
}

impl Roster {
    pub(super) fn add_operators(&mut self, acts: &Acts, decisive: &[Hash]) {
        for founder in &self.charter.terms.founders {
            self.operators.insert(founder.id(), Operator::new(founder, 0, None, acts));
        }
        for former in &self.charter.former_founders {
            let remains = Remains { lists: vec![former.kept.clone()], needed: 1, since: former.removed_at };
            self.operators.insert(former.identity.id(), Operator::new(&former.identity, 0, Some(remains), acts));
        }
        let mut level: Vec<OperatorId> = self.operators.keys().copied().collect();
        let mut depth = 0;
        while !level.is_empty() && depth < self.policy().max_depth {
            depth += 1;
            let grants = std::mem::take(&mut level).into_iter().flat_map(|endorser| acts.by(&endorser));
            for id in grants.filter(|grant| grant.is_endorsement()).filter_map(|grant| grant.subject) {
                if !self.operators.contains_key(&id) && self.place(id, depth, acts, decisive) {
                    level.push(id);
                }
            }
        }
    }

    pub(super) fn extend_operators(&mut self, endorsement: &Grant, acts: &Acts) -> bool {
        let depth_of = |id: &OperatorId| self.operator(id).map(|operator| operator.depth);
        let Some((id, endorser)) = endorsement.subject.zip(depth_of(&endorsement.issuer)) else { return true };
        if depth_of(&id).is_some_and(|depth| depth <= endorser) {
            return true;
        }
        if !acts.by(&id).is_empty() {
            return false;
        }
        let deepest = acts.about(&id).iter().filter_map(|grant| depth_of(&grant.issuer)).max().unwrap_or_default();
        (1..=self.policy().max_depth.min(deepest + 1)).find(|depth| self.place(id, *depth, acts, &[]));
        true
    }

    /// Returns the operator whose vote this one shares, or `None` if it has no place in the mesh.
    ///
    /// A founder, and an operator whom a founder has endorsed, has a vote of its own. Any other shares the vote of the
    /// member who endorsed it first, so inviting people gains a member no votes. The result may be an operator that
    /// has since been revoked: those whom it brought in then still share one vote.
    pub fn voter_of(&self, id: &OperatorId) -> Option<OperatorId> {
        self.operator(id).map(|operator| operator.voter)
    }

    /// Returns the voter that an operator with these endorsements shares a vote with, or `None` if it has its own.
    fn inherited_voter(&self, endorsements: &[Rc<Grant>]) -> Option<OperatorId> {
        if endorsements.iter().any(|grant| self.is_founder(&grant.issuer)) {
            return None;
        }
        let first = endorsements.iter().min_by_key(|grant| (grant.published, grant.hash()))?;
        self.voter_of(&first.issuer)
    }

    /// How many more endorsements someone who joins today needs.
    pub fn endorsements_missing(&self, id: &OperatorId, acts: &Acts) -> usize {
        if self.operator(id).is_some_and(|operator| operator.depth == 0) {
            return 0;
        }
        (self.policy().min_endorsements as usize).saturating_sub(self.endorsements_of(id, acts).len())
    }

    /// Those that could place the operator, one for each endorser.
    pub fn endorsements_of(&self, id: &OperatorId, acts: &Acts) -> Vec<Rc<Grant>> {
        let mut endorsements = self.judgements(id, self.policy().max_depth, acts, Grant::is_endorsement);
        endorsements.dedup_by_key(|grant| grant.issuer);
        endorsements
    }

    /// The latest of each revoker. An operator that has no place can be revoked by any member, in case it gets one.
    pub fn revocations_of(&self, id: &OperatorId, acts: &Acts) -> Vec<Rc<Grant>> {
        let depth = self.operator(id).map_or(u32::MAX, |operator| operator.depth);
        let mut revocations = self.judgements(id, depth, acts, |grant| grant.as_revocation().is_some());
        revocations.dedup_by_key(|grant| grant.issuer);
        revocations
    }

    pub fn status(&self, id: &OperatorId, acts: &Acts) -> MemberStatus {
        match self.operator(id) {
            Some(operator) => operator.status(),
            None if self.revocations_of(id, acts).len() >= self.policy().revocation_threshold as usize => {
                MemberStatus::Revoked
            }
            None => MemberStatus::Unendorsed,
        }
    }

    /// Says whether one operator's signature counts towards revoking another. It must be strictly closer to the founders,
    /// except that founders remove each other by amendment.
    pub fn can_revoke(&self, revoker: &Operator, target: &OperatorId) -> bool {
        revoker.depth == 0 || self.operator(target).is_none_or(|target| revoker.depth < target.depth)
    }

    /// Puts the operator at this depth, if those above have endorsed it enough.
    fn place(&mut self, id: OperatorId, depth: u32, acts: &Acts, decisive: &[Hash]) -> bool {
        let mut endorsements = self.judgements(&id, depth, acts, Grant::is_endorsement);
        let proof = self.charter.quorum(&endorsements, |policy| policy.min_endorsements);
        let Some((proof, identity)) = proof.zip(acts.identity(&id)) else { return false };
        let voter = self.inherited_voter(&endorsements).unwrap_or(id);
        endorsements.dedup_by_key(|grant| grant.issuer);

        let mut revocations = self.judgements(&id, depth, acts, |grant| grant.as_revocation().is_some());
        let quorum = self.charter.quorum(&revocations, |policy| policy.revocation_threshold);
        let by_revoker = revocations.chunk_by(|a, b| a.issuer == b.issuer);
        let first_signatures = sorted(by_revoker.filter_map(|grants| Some(grants.last()?.published)), Ord::cmp);
        revocations.dedup_by_key(|grant| grant.issuer);
        let list = |grant: &Rc<Grant>| acts.kept(grant.pages());
        let remains = match quorum {
            Some(quorum) => {
                let needed = quorum.len();
                let standing = revocations.iter().filter(|grant| !self.is_overruled(grant, &revocations, needed));
                let since = first_signatures.get(needed - 1).copied().unwrap_or_default();
                Some(Remains { lists: standing.map(list).collect(), needed, since })
            }
            // Those who have yet to sign are supposed to sign the same.
            None => revocations.iter().find(|grant| decisive.contains(&grant.hash())).map(|model| {
                let needed = self.policy().revocation_threshold as usize;
                Remains {
                    lists: revocations.iter().chain(iter::repeat(model)).take(needed).map(list).collect(),
                    needed,
                    since: model.published,
                }
            }),
        };
        let operator = Operator::new(&identity, depth, remains, acts);
        self.operators.insert(id, Operator { endorsements, revocations, voter, proof, ..operator });
        true
    }

    /// Says whether enough revokers, each at least as close to the founders as this one, have replaced its list of what
    /// stays. Without that, a revoker who has left would keep entries hidden for good.
    fn is_overruled(&self, revocation: &Grant, latest: &[Rc<Grant>], needed: usize) -> bool {
        let depth_of = |grant: &Grant| self.operator(&grant.issuer).map(|revoker| revoker.depth);
        let overrules = |other: &&Rc<Grant>| other.replaces(revocation) && depth_of(other) <= depth_of(revocation);
        latest.iter().filter(overrules).count() >= needed
    }

    /// The valid grants about an operator from those above the depth: by issuer, and of each the latest first.
    fn judgements(&self, id: &OperatorId, depth: u32, acts: &Acts, is_kind: fn(&Grant) -> bool) -> Vec<Rc<Grant>> {
        let counts =
            |grant: &Grant| self.operator(&grant.issuer).is_some_and(|it| it.depth < depth && it.stands_by(grant));
        let grants = acts.about(id).iter().filter(|grant| is_kind(grant) && counts(grant)).cloned();
        sorted_by_key(grants, |grant| (grant.issuer, Reverse(grant.published), grant.hash()))
    }
}
