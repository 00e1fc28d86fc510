//! The holders of a key, for deciding something together. They decide by a majority of their operators, however many
//! servers each has. Operators who share a vote count as one, so inviting people who run servers gains a member no say.

use nocturne_protocol::{
    ports::PeerId,
    record::OperatorId,
    review::{VoteTarget, majority_of},
    trust::Roster,
};

use super::placement::{Placement, PlacementKey};

#[derive(Default)]
pub struct HolderSet {
    /// Each server with the operator whose vote it shares, in the order of the placement.
    pub servers: Vec<(PeerId, OperatorId)>,
    is_exclusive: bool,
}

impl HolderSet {
    pub fn new(key: PlacementKey, placement: &Placement, roster: &Roster) -> Self {
        let with_voter = |server| Some((server, roster.voter_of(&roster.active_agent_by_peer(&server)?.operator)?));
        Self { servers: placement.holders(key).into_iter().filter_map(with_voter).collect(), is_exclusive: false }
    }

    /// Returns the holders that count the votes on a target. An operator does not decide a case about itself, unless
    /// nobody else has a server.
    pub fn for_target(target: &VoteTarget, placement: &Placement, roster: &Roster) -> Self {
        let mut holders = Self::new(PlacementKey::subject(target.subject), placement, roster);
        let accused = roster.voter_of(&target.owner);
        if target.case.is_some() && holders.servers.iter().any(|(_, voter)| Some(*voter) != accused) {
            holders.servers.retain(|(_, voter)| Some(*voter) != accused);
        }
        holders
    }

    /// Makes an operator agree only if most of its servers do, so that any two majorities share a server. A lease needs
    /// that. Tallies add up, so for them any one server speaks for its operator.
    pub fn exclusive(self) -> Self {
        Self { is_exclusive: true, ..self }
    }

    pub fn operators(&self) -> Vec<OperatorId> {
        self.operators_of(&|_| true)
    }

    /// Returns the operators for whom the counted servers speak, each once.
    pub fn operators_of(&self, is_counted: &dyn Fn(&PeerId) -> bool) -> Vec<OperatorId> {
        let mut operators = Vec::new();
        for (_, operator) in self.servers.iter().filter(|(server, _)| is_counted(server)) {
            let servers = || self.servers.iter().filter(|(_, other)| other == operator).map(|(server, _)| server);
            let has_most = || servers().filter(|server| is_counted(server)).count() >= majority_of(servers().count());
            if !operators.contains(operator) && (!self.is_exclusive || has_most()) {
                operators.push(*operator);
            }
        }
        operators
    }

    /// Returns how many operators make a majority.
    pub fn majority(&self) -> usize {
        majority_of(self.operators().len())
    }

    pub fn has_majority(&self, agrees: &dyn Fn(&PeerId) -> bool) -> bool {
        self.operators_of(agrees).len() >= self.majority()
    }

    pub fn position_of(&self, server: &PeerId) -> Option<usize> {
        self.servers.iter().position(|(other, _)| other == server)
    }
}
