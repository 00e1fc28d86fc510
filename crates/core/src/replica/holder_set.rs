//! The holders of a key, for deciding something together. They decide by a majority of their operators, however many
//! servers each has. Operators who share a vote count as one, so inviting people who run servers gains a member no say.

use nocturne_protocol::{
    ports::PeerId,
    record::OperatorId,
    review::{Motion, majority_of},
    trust::Roster,
};

use super::placement::{Key, Placement};

#[derive(Default)]
// RENAME: HolderSet
pub struct Jury {
    /// Each server with the operator whose vote it shares, in the order of the placement.
    // RENAME: servers
    pub seats: Vec<(PeerId, OperatorId)>,
    is_exclusive: bool,
}

impl Jury {
    pub fn new(key: Key, placement: &Placement, roster: &Roster) -> Self {
        let with_voter = |server| Some((server, roster.voter_of(&roster.peer(&server)?.operator)?));
        Self { seats: placement.holders(key).into_iter().filter_map(with_voter).collect(), is_exclusive: false }
    }

    /// Returns the holders that count the votes on a target. An operator does not decide a case about itself, unless
    /// nobody else has a server.
    // RENAME: for_target
    pub fn on(target: &Motion, placement: &Placement, roster: &Roster) -> Self {
        let mut holders = Self::new(Key::subject(target.subject), placement, roster);
        let accused = roster.voter_of(&target.owner);
        if target.case.is_some() && holders.seats.iter().any(|(_, voter)| Some(*voter) != accused) {
            holders.seats.retain(|(_, voter)| Some(*voter) != accused);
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
        for (_, operator) in self.seats.iter().filter(|(server, _)| is_counted(server)) {
            let servers = || self.seats.iter().filter(|(_, other)| other == operator).map(|(server, _)| server);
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

    // RENAME: position_of
    pub fn turn_of(&self, server: &PeerId) -> Option<usize> {
        self.seats.iter().position(|(other, _)| other == server)
    }
}
