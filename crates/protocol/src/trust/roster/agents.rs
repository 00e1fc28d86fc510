//! An agent belongs to the first operator that certified it, and that operator's latest certificate describes it.

use super::{MemberStatus, Roster};
use crate::{
    order::sorted_by_key,
    ports::Timestamp,
    record::{Hash, OperatorId},
    trust::{Acts, Certificate, Grant, Label, Role},
};

#[derive(Clone, Debug, PartialEq)]
pub struct Agent {
    pub operator: OperatorId,
    pub label: Label,
    pub roles: Vec<Role>,
    pub certified_at: Timestamp,
    /// False once it has left with its entries kept, and while its operator is suspended.
    pub active: bool,
    pub(super) certificate: Hash,
}

impl Agent {
    pub fn can(&self, role: Role) -> bool {
        self.roles.contains(&role)
    }
}

impl Roster {
    pub(super) fn add_agents(&mut self, acts: &Acts) {
        let grants = self.operators.keys().flat_map(|operator| acts.by(operator));
        let certificates = grants.filter_map(|grant| Some((grant, grant.as_certificate()?)));
        for (grant, certificate) in sorted_by_key(certificates, |(grant, _)| (grant.published, grant.hash())) {
            self.certify(grant, certificate);
        }
        self.list_servers();
    }

    /// Only a certificate that comes last in the order of [`add_agents`](Self::add_agents) can displace no other.
    pub(super) fn extend_agents(&mut self, grant: &Grant, certificate: &Certificate) -> bool {
        let Some(operator) = self.operator(&grant.issuer) else { return true };
        let earlier = self.author(&certificate.agent);
        if operator.last_certificate > Some((grant.published, grant.hash()))
            || earlier.is_some_and(|it| it.operator != grant.issuer)
        {
            return false;
        }
        let serves = certificate.roles.contains(&Role::Serve) || earlier.is_some_and(|agent| agent.can(Role::Serve));
        self.certify(grant, certificate);
        if serves {
            self.list_servers();
        }
        true
    }

    fn certify(&mut self, grant: &Grant, certificate: &Certificate) {
        let (key, max_agents) = (certificate.agent, self.policy().max_agents as usize);
        let Some(operator) = self.operators.get_mut(&grant.issuer) else { return };
        operator.last_certificate = Some((grant.published, grant.hash()));
        let keeps_entries = operator.retirement(&key).map(|retired| retired.keep);
        if keeps_entries == Some(false) || !operator.stands_by(grant) {
            self.expelled.insert(key);
            return;
        }
        match self.agents.get(&key) {
            Some(agent) if agent.operator == grant.issuer => {}
            None if keeps_entries.is_some() || operator.agent_count() < max_agents => operator.agents.push(key),
            _ => return,
        }
        let agent = Agent {
            operator: grant.issuer,
            label: certificate.label.clone(),
            roles: certificate.roles.clone(),
            certified_at: grant.published,
            active: keeps_entries.is_none() && operator.status() == MemberStatus::Active,
            certificate: grant.hash(),
        };
        self.agents.insert(key, agent);
    }

    fn list_servers(&mut self) {
        let servers = self.agents.iter().filter(|(_, agent)| agent.active && agent.can(Role::Serve));
        self.servers = sorted_by_key(servers.map(|(key, agent)| (key.peer_id(), agent.operator)), |(peer, _)| *peer);
    }
}
