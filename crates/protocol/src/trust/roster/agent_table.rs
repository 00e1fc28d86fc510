//! Works out the agents of a mesh. An agent belongs to the first operator that certified it, and that operator's latest
//! certificate gives its label and roles.

use super::{operator::MemberStatus, operator_table::OperatorTable};
use crate::{
    hashing::{HashMap, HashSet},
    order::sorted_by_key,
    ports::{PeerId, Timestamp},
    record::{Hash, OperatorId, PublicKey},
    trust::{Certificate, Grant, GrantSet, Label, Policy, Role},
};

#[derive(Clone, Debug, PartialEq)]
pub struct Agent {
    pub operator: OperatorId,
    pub label: Label,
    pub roles: Vec<Role>,
    pub certified_at: Timestamp,
    /// False if it was revoked with its entries kept, and while its operator is suspended.
    pub active: bool,
    pub(super) certificate: Hash,
}

impl Agent {
    pub fn can(&self, role: Role) -> bool {
        self.roles.contains(&role)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct AgentTable {
    /// The agents whose entries count, including revoked ones whose entries were kept.
    authors: HashMap<PublicKey, Agent>,
    /// The agents that were revoked with their entries hidden, or whose certificates are void.
    hidden: HashSet<PublicKey>,
    /// The active agents that may serve, sorted by peer id.
    servers: Vec<(PeerId, OperatorId)>,
}

impl AgentTable {
    /// Applies all certificates in order of date, and lists each agent under its operator.
    pub fn new(operators: &mut OperatorTable, policy: &Policy, grants: &GrantSet) -> Self {
        let issued = operators.iter().flat_map(|(id, _)| grants.issued_by(&id));
        let certificates = issued.filter_map(|grant| Some((grant, grant.as_certificate()?)));
        let mut table = Self::default();
        for (grant, certificate) in sorted_by_key(certificates, |(grant, _)| (grant.published, grant.hash())) {
            table.apply(grant, certificate, operators, policy);
        }
        table.update_servers();
        table
    }

    /// Applies one new certificate. Returns false if it could displace another, so that the table must be rebuilt: that
    /// is when it is not its operator's latest, or when another operator has certified the agent too.
    pub fn extend(
        &mut self,
        grant: &Grant,
        certificate: &Certificate,
        operators: &mut OperatorTable,
        policy: &Policy,
    ) -> bool {
        let Some(operator) = operators.get(&grant.issuer) else { return true };
        let existing = self.get(&certificate.agent);
        if operator.last_certificate > Some((grant.published, grant.hash()))
            || existing.is_some_and(|agent| agent.operator != grant.issuer)
        {
            return false;
        }
        let affects_servers =
            certificate.roles.contains(&Role::Serve) || existing.is_some_and(|agent| agent.can(Role::Serve));
        self.apply(grant, certificate, operators, policy);
        if affects_servers {
            self.update_servers();
        }
        true
    }

    pub fn get(&self, key: &PublicKey) -> Option<&Agent> {
        self.authors.get(key)
    }

    pub fn is_hidden(&self, key: &PublicKey) -> bool {
        self.hidden.contains(key)
    }

    pub fn active_count(&self) -> usize {
        self.authors.values().filter(|agent| agent.active).count()
    }

    pub fn servers(&self) -> &[(PeerId, OperatorId)] {
        &self.servers
    }

    fn apply(&mut self, grant: &Grant, certificate: &Certificate, operators: &mut OperatorTable, policy: &Policy) {
        let key = certificate.agent;
        let Some(operator) = operators.get_mut(&grant.issuer) else { return };
        operator.last_certificate = Some((grant.published, grant.hash()));
        let revocation = operator.revoked_agent(&key);
        if revocation.is_some_and(|revoked| !revoked.keep) || !operator.is_valid_grant(grant) {
            self.hidden.insert(key);
            return;
        }
        let is_revoked = revocation.is_some();
        match self.authors.get(&key) {
            Some(agent) if agent.operator == grant.issuer => {}
            None if is_revoked || operator.agent_count() < policy.max_agents as usize => operator.agents.push(key),
            // The agent is another operator's, or this one has too many.
            _ => return,
        }
        let agent = Agent {
            operator: grant.issuer,
            label: certificate.label.clone(),
            roles: certificate.roles.clone(),
            certified_at: grant.published,
            active: !is_revoked && operator.status() == MemberStatus::Active,
            certificate: grant.hash(),
        };
        self.authors.insert(key, agent);
    }

    fn update_servers(&mut self) {
        let servers = self.authors.iter().filter(|(_, agent)| agent.active && agent.can(Role::Serve));
        self.servers = sorted_by_key(servers.map(|(key, agent)| (key.peer_id(), agent.operator)), |(peer, _)| *peer);
    }
}
