//! The members of a mesh, worked out level by level from its founders. It checks no signature, and once it is built,
//! each question is a lookup.

mod agents;
mod chain;
mod departures;
mod operators;
mod outsiders;

pub use agents::Agent;
pub use operators::{MemberStatus, Operator};
use outsiders::Outsiders;

use super::{Acts, Grant, Policy, StartingWeight, Statement, charter::Charter};
use crate::{
    hashing::{HashMap, HashSet},
    order::sorted_by_key,
    ports::PeerId,
    record::{Hash, MeshId, OperatorId, PublicKey},
};

#[derive(Clone, Debug, PartialEq)]
pub struct Roster {
    pub mesh: MeshId,
    // RENAME: governance
    pub charter: Charter,
    /// With those who are revoked or suspended.
    operators: HashMap<OperatorId, Operator>,
    /// With those who have left, and whose entries stay.
    agents: HashMap<PublicKey, Agent>,
    /// Those whose entries went with them.
    expelled: HashSet<PublicKey>,
    servers: Vec<(PeerId, OperatorId)>,
    outsiders: Outsiders,
}

impl Roster {
    /// A revocation or an amendment among `decisive` needs no further signature, which shows what it would do.
    pub fn new(acts: &Acts, decisive: &[Hash]) -> Self {
        let mut roster = Self {
            mesh: acts.mesh,
            charter: Charter::new(acts, decisive),
            operators: HashMap::default(),
            agents: HashMap::default(),
            expelled: HashSet::default(),
            servers: Vec::new(),
            outsiders: Outsiders::default(),
        };
        roster.add_operators(acts, decisive);
        roster.add_agents(acts);
        roster.add_outsiders(acts);
        roster
    }

    /// Takes in a grant that `acts` has just gained, if its effect is confined to one operator, as a newcomer's or a new
    /// device's is. Otherwise it returns false, and the roster has to be built anew.
    pub fn extend(&mut self, grant: &Grant, acts: &Acts) -> bool {
        match &grant.statement {
            Statement::Endorsement(_) => self.extend_operators(grant, acts),
            Statement::Certificate(certificate) => self.extend_agents(grant, certificate),
            Statement::Introduction(introduction) => {
                self.introduce(introduction, grant);
                true
            }
            Statement::KeyRecord(_) | Statement::Attestation(_) => true,
            _ => false,
        }
    }

    pub fn policy(&self) -> &Policy {
        &self.charter.terms.policy
    }

    /// Whatever their status; by depth, then by id.
    pub fn operators(&self) -> impl Iterator<Item = (OperatorId, &Operator)> {
        sorted_by_key(self.operators.iter().map(|(id, operator)| (*id, operator)), |(id, it)| (it.depth, *id))
            .into_iter()
    }

    /// Whatever its status.
    pub fn operator(&self, id: &OperatorId) -> Option<&Operator> {
        self.operators.get(id)
    }

    pub fn is_founder(&self, id: &OperatorId) -> bool {
        self.operator(id).is_some_and(|operator| operator.depth == 0)
    }

    /// An operator in good standing.
    pub fn member(&self, id: &OperatorId) -> Option<&Operator> {
        self.operator(id).filter(|operator| operator.status() == MemberStatus::Active)
    }

    /// One that may connect and act.
    pub fn agent(&self, key: &PublicKey) -> Option<&Agent> {
        self.author(key).filter(|agent| agent.active)
    }

    /// One whose entries count, even if it has left.
    pub fn author(&self, key: &PublicKey) -> Option<&Agent> {
        self.agents.get(key)
    }

    /// Whether it was put out, and so is not even a guest.
    pub fn is_barred(&self, key: &PublicKey) -> bool {
        self.author(key).map_or(self.expelled.contains(key), |agent| !agent.active)
    }

    pub fn peer(&self, peer: &PeerId) -> Option<&Agent> {
        self.agent(&PublicKey::from_peer_id(peer)?)
    }

    pub fn servers(&self) -> impl Iterator<Item = (PeerId, OperatorId)> {
        self.servers.iter().copied()
    }

    /// How many operators are in good standing, and how many agents.
    pub fn size(&self) -> (usize, usize) {
        let members = self.operators.values().filter(|operator| operator.status() == MemberStatus::Active);
        (members.count(), self.agents.values().filter(|agent| agent.active).count())
    }

    /// How many agents are certified to serve, whether or not they are up.
    pub fn server_count(&self) -> usize {
        self.servers.len()
    }

    /// Returns how much a member's entries weigh in a search.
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
