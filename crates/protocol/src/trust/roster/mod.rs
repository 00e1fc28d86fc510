//! The members of a mesh, worked out from its grants. It checks no signature, and once it is built, asking whether
//! someone is a member is a lookup.

mod agent_table;
mod federation_table;
mod operator;
mod operator_table;
mod revoked;

use std::{collections::VecDeque, rc::Rc};

use agent_table::{Agent, AgentTable};
use federation_table::{FederationTable, IntroductionPath, OutsideKey};
pub use operator::{MemberStatus, Operator};
use operator_table::{OperatorTable, latest_by_each_issuer};

use super::{Federation, Grant, GrantBody, GrantSet, Policy, Role, StartingWeight, TrustLevel, governance::Governance};
use crate::{
    hashing::HashSet,
    order::sorted_by_key,
    ports::{PeerId, Timestamp},
    record::{Hash, MeshId, OperatorId, PublicKey},
};

#[derive(Clone, Debug, PartialEq)]
pub struct Roster {
    pub mesh: MeshId,
    pub governance: Governance,
    operators: OperatorTable,
    agents: AgentTable,
    federation: FederationTable,
}

impl Roster {
    /// Builds the roster. A revocation or an amendment in `assume_passed` is treated as if it had enough signatures,
    /// which previews its effect.
    pub fn new(grants: &GrantSet, assume_passed: &[Hash]) -> Self {
        let governance = Governance::new(grants, assume_passed);
        let mut operators = OperatorTable::new(&governance, grants, assume_passed);
        let agents = AgentTable::new(&mut operators, &governance.terms.policy, grants);
        let federation = FederationTable::new(&operators, grants);
        Self { mesh: grants.mesh, governance, operators, agents, federation }
    }

    /// Applies a grant that has just been added to `grants`, if it affects only one operator, as a newcomer's or a new
    /// device's does. Otherwise it returns false, and the roster must be rebuilt.
    pub fn extend(&mut self, grant: &Grant, grants: &GrantSet) -> bool {
        match &grant.body {
            GrantBody::Endorsement(_) => self.operators.extend(grant, &self.governance, grants),
            GrantBody::Certificate(certificate) => {
                self.agents.extend(grant, certificate, &mut self.operators, &self.governance.terms.policy)
            }
            GrantBody::Introduction(introduction) => {
                self.federation.add_introduction(introduction, grant);
                true
            }
            GrantBody::KeyRecord(_) | GrantBody::Attestation(_) => true,
            _ => false,
        }
    }

    pub fn policy(&self) -> &Policy {
        &self.governance.terms.policy
    }

    /// Returns the number of active operators, and that of active agents.
    pub fn size(&self) -> (usize, usize) {
        let active = self.operators.iter().filter(|(_, operator)| operator.status() == MemberStatus::Active);
        (active.count(), self.agents.active_count())
    }
}

/// Questions about operators.
impl Roster {
    /// Returns all operators, whatever their status, sorted by depth and then by id.
    pub fn operators(&self) -> impl Iterator<Item = (OperatorId, &Operator)> {
        sorted_by_key(self.operators.iter(), |(id, operator)| (operator.depth, *id)).into_iter()
    }

    /// Returns an operator, whatever its status.
    pub fn operator(&self, id: &OperatorId) -> Option<&Operator> {
        self.operators.get(id)
    }

    /// Returns an operator that is neither revoked nor suspended.
    pub fn active_operator(&self, id: &OperatorId) -> Option<&Operator> {
        self.operator(id).filter(|operator| operator.status() == MemberStatus::Active)
    }

    /// Whether the operator is a founder, or was one.
    pub fn is_founder(&self, id: &OperatorId) -> bool {
        self.operators.depth_of(id) == Some(0)
    }

    /// Returns the status of any operator, even one that has too few endorsements to be in the roster.
    pub fn status(&self, id: &OperatorId, grants: &GrantSet) -> MemberStatus {
        if let Some(operator) = self.operator(id) {
            operator.status()
        } else if self.revocations_of(id, grants).len() >= self.policy().revocation_threshold as usize {
            MemberStatus::Revoked
        } else {
            MemberStatus::Unendorsed
        }
    }

    /// Returns the operator whose vote this one shares, or `None` if it is not in the roster.
    ///
    /// A founder, and an operator whom a founder has endorsed, has a vote of its own. Any other shares the vote of the
    /// member who endorsed it first, so inviting people gains a member no votes. The result may be an operator that has
    /// since been revoked: those whom it brought in then still share one vote.
    pub fn voter_of(&self, id: &OperatorId) -> Option<OperatorId> {
        self.operator(id).map(|operator| operator.voter)
    }

    /// Returns how many more endorsements the operator needs under today's policy.
    pub fn endorsements_missing(&self, id: &OperatorId, grants: &GrantSet) -> usize {
        if self.is_founder(id) {
            return 0;
        }
        (self.policy().min_endorsements as usize).saturating_sub(self.endorsements_of(id, grants).len())
    }

    /// Returns the endorsements that count towards the operator's membership, one for each endorser.
    pub fn endorsements_of(&self, id: &OperatorId, grants: &GrantSet) -> Vec<Rc<Grant>> {
        let max_depth = self.policy().max_depth;
        latest_by_each_issuer(self.operators.valid_grants_about(id, max_depth, grants, Grant::is_endorsement))
    }

    /// Returns the latest valid revocation of the operator by each revoker. One that is not in the roster can be
    /// revoked by any member, in case it gets in later.
    pub fn revocations_of(&self, id: &OperatorId, grants: &GrantSet) -> Vec<Rc<Grant>> {
        let depth = self.operators.depth_of(id).unwrap_or(u32::MAX);
        latest_by_each_issuer(self.operators.valid_grants_about(id, depth, grants, Grant::is_revocation))
    }

    /// Whether one operator's signature counts towards revoking another. It must be strictly closer to the founders,
    /// except that founders remove each other by amendment.
    pub fn can_revoke(&self, revoker: &Operator, target: &OperatorId) -> bool {
        revoker.depth == 0 || self.operator(target).is_none_or(|target| revoker.depth < target.depth)
    }
}

/// Questions about agents.
impl Roster {
    /// Returns an agent that may connect and act.
    pub fn active_agent(&self, key: &PublicKey) -> Option<&Agent> {
        self.author(key).filter(|agent| agent.active)
    }

    pub fn active_agent_by_peer(&self, peer: &PeerId) -> Option<&Agent> {
        self.active_agent(&PublicKey::from_peer_id(peer)?)
    }

    /// Returns an agent whose entries count. It may have been revoked with its entries kept.
    pub fn author(&self, key: &PublicKey) -> Option<&Agent> {
        self.agents.get(key)
    }

    /// Whether the key is that of a revoked or suspended agent, which may not even connect as a guest.
    pub fn is_barred(&self, key: &PublicKey) -> bool {
        self.author(key).map_or(self.agents.is_hidden(key), |agent| !agent.active)
    }

    pub fn is_or_was_agent(&self, key: &PublicKey) -> bool {
        self.author(key).is_some() || self.is_barred(key)
    }

    /// Returns the active agents that are certified to serve, whether or not they are running.
    pub fn servers(&self) -> impl Iterator<Item = (PeerId, OperatorId)> {
        self.agents.servers().iter().copied()
    }

    pub fn server_count(&self) -> usize {
        self.agents.servers().len()
    }

    /// Returns how much an agent's entries weigh in a search.
    ///
    /// Where everyone starts with a vote, as in a team, all members count alike. Elsewhere the rule is MESH's: 1 for a
    /// founder and for those whom founders endorsed, and half as much for each further step.
    pub fn trust(&self, agent: &Agent) -> f64 {
        let Some(operator) = self.operator(&agent.operator) else { return 0.0 };
        match self.policy().starting_weight {
            StartingWeight::Everyone => 1.0,
            StartingWeight::Founders => libm::exp2(-f64::from(operator.depth.saturating_sub(1))),
        }
    }
}

/// Questions about keys from outside the mesh.
impl Roster {
    /// Returns an outside key that founders vouch for, or that a fully trusted node has introduced. A key that is or
    /// was an agent's never counts as one.
    pub fn outside_key(&self, key: &PublicKey) -> Option<OutsideKey<'_>> {
        if self.is_blocked(key) || self.is_or_was_agent(key) {
            return None;
        }
        let outside_key = self.federation.trusted_node(key, self.policy()).or_else(|| self.introduced_author(key));
        outside_key.filter(|outside_key| outside_key.depth <= self.policy().max_depth)
    }

    /// Returns every outside key that counts, sorted.
    pub fn outside_keys(&self) -> Vec<PublicKey> {
        let known = self.federation.nodes().chain(self.federation.authors());
        let mut keys = sorted_by_key(known.filter(|key| self.outside_key(key).is_some()), |key| *key);
        keys.dedup();
        keys
    }

    /// Returns every key that a founder has signed a federation grant about, sorted.
    pub fn federated_nodes(&self) -> Vec<PublicKey> {
        sorted_by_key(self.federation.nodes(), |key| *key)
    }

    /// Returns the founders' federation grants about a key that have not been withdrawn.
    pub fn federation_grants(&self, key: &PublicKey) -> impl Iterator<Item = (&Grant, &Federation)> + use<'_> {
        self.federation.grants_about(key)
    }

    /// Whether enough founders have set the key's trust level to `none`.
    pub fn is_blocked(&self, key: &PublicKey) -> bool {
        self.federation.is_blocked(key, self.policy())
    }

    /// Returns how many authors an outside node has validly introduced.
    pub fn count_introduced_by(&self, node: &PublicKey) -> usize {
        let is_through_node = |path: &IntroductionPath| path.via == *node && self.is_valid_path(path);
        self.federation.authors().filter(|author| self.federation.paths_of(author).iter().any(is_through_node)).count()
    }

    /// Whether a server could sign for an outside sender at this time. Messages are too many to be listed in a
    /// revocation, so those of a revoked server are judged by their dates.
    pub fn was_relay_at(&self, server: &PublicKey, time: Timestamp) -> bool {
        self.operator_of_server(server).is_some_and(|operator| !operator.was_agent_revoked_by(server, time))
    }

    fn introduced_author(&self, author: &PublicKey) -> Option<OutsideKey<'_>> {
        for path in self.federation.paths_of(author) {
            if let Some(node) = self.federation.trusted_node(&path.via, self.policy())
                && node.level == TrustLevel::Full
                && self.is_valid_path(path)
            {
                return Some(OutsideKey { via: Some(path.via), depth: node.depth + 1, ..node });
            }
        }
        None
    }

    /// An introduction by a revoked server counts only if the revocation keeps it.
    fn is_valid_path(&self, path: &IntroductionPath) -> bool {
        let operator = self.operator_of_server(&path.server);
        operator.is_some_and(|operator| operator.keeps_introduction(&path.server, &path.grant))
    }

    /// Also finds the operator of a server that was revoked with its work kept.
    fn operator_of_server(&self, server: &PublicKey) -> Option<&Operator> {
        self.operator(&self.author(server).filter(|agent| agent.can(Role::Serve))?.operator)
    }
}

/// Proofs, for a peer that may have only the genesis.
impl Roster {
    /// Returns the few grants that prove an agent's membership. For a key that is no member, they are just the
    /// amendments.
    pub fn membership_chain<'a>(&'a self, key: &PublicKey, grants: &'a GrantSet) -> Vec<&'a Rc<Grant>> {
        if let Some(agent) = self.active_agent(key)
            && let Some(operator) = self.operator(&agent.operator)
            && let Some(certificate) = grants.get(&agent.certificate)
        {
            let mut chain = self.with_proofs(vec![certificate], grants);
            // Without the list that its operator's recovery keeps, a thief's revocation of the agent would seem valid.
            if let Some(recovery) = &operator.keys.recovery {
                chain.extend(recovery.kept_pages().iter().filter_map(|page| grants.get(page)));
            }
            if self.needs_agent_revocations(operator) {
                chain.extend(
                    grants.issued_by(&agent.operator).iter().rev().filter(|grant| grant.revoked_agent().is_some()),
                );
            }
            chain
        } else {
            self.with_proofs(Vec::new(), grants)
        }
    }

    /// Without the revocations that made room for an agent, it would seem to be over `max_agents`. A node that has only
    /// its ticket does not know the revoked agents' certificates and cannot count them, so it passes on what it was
    /// given.
    fn needs_agent_revocations(&self, operator: &Operator) -> bool {
        operator.agent_count() + operator.revoked_agents.len() > self.policy().max_agents as usize
            || operator.revoked_agents.iter().any(|revoked| !self.is_barred(&revoked.key))
    }

    /// Returns the given grants, then those that prove their issuers' memberships and keys, and then the amendments.
    /// Those nearest to the given grants come first, since a peer is likeliest to lack them.
    pub fn with_proofs<'a>(&'a self, given: Vec<&'a Rc<Grant>>, grants: &'a GrantSet) -> Vec<&'a Rc<Grant>> {
        let mut unproven = VecDeque::from(given);
        let mut amendments = self.governance.signatures.iter();
        let mut seen = HashSet::default();
        let mut chain = Vec::new();
        while let Some(grant) = unproven.pop_front().or_else(|| amendments.next_back()) {
            if !seen.insert(grant.hash()) {
                continue;
            }
            chain.push(grant);
            if let Some(key_change) = grants.change_that_named(&grant.issuer, grant.signer()) {
                unproven.push_back(key_change);
            }
            if let Some(issuer) = self.operator(&grant.issuer) {
                unproven.extend(&issuer.proof);
                if let Some(recovery) = &issuer.keys.recovery {
                    unproven.push_back(recovery);
                }
            }
        }
        chain
    }

    /// Returns the grants that may explain why an agent's `chain` no longer admits it: the revocations and key changes
    /// of the operators in the chain, with their proofs and their pages.
    pub fn removal_evidence<'a>(
        &'a self,
        agent: &PublicKey,
        chain: &[Rc<Grant>],
        grants: &'a GrantSet,
    ) -> Vec<&'a Rc<Grant>> {
        let mut evidence = Vec::new();
        for issuer in chain.iter().filter_map(|grant| Some(&grants.get(&grant.hash())?.issuer)) {
            if let Some(operator) = self.operator(issuer) {
                evidence.extend(&operator.revocations);
            }
            evidence.extend(grants.issued_by(issuer).iter().filter(|grant| grant.revoked_agent() == Some(*agent)));
            evidence.extend(grants.key_changes(issuer));
        }
        let mut evidence = self.with_proofs(evidence, grants);
        let pages: Vec<_> =
            evidence.iter().flat_map(|grant| grant.kept_pages()).filter_map(|page| grants.get(page)).collect();
        evidence.extend(pages);
        evidence
    }
}
