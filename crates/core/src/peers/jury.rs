//! The holders of a key, as they decide something together: by a majority of their operators, however many servers each has.
//! Operators who share a vote count as one, so inviting people who run servers gains a member no say.

use std::rc::Rc;

use nocturne_protocol::{
    ports::PeerId,
    record::OperatorId,
    review::{Motion, majority_of},
    trust::Roster,
};

use super::{Key, Peers, Placement};

#[derive(Default)]
// RENAME: HolderSet
pub struct Jury {
    /// Each server with the voter that its operator belongs to, in the order of their turns.
    pub seats: Vec<(PeerId, OperatorId)>,
    is_exclusive: bool,
}

impl Jury {
    fn new(key: Key, placement: &Placement, roster: &Roster) -> Self {
        let seat = |server| Some((server, roster.voter_of(&roster.peer(&server)?.operator)?));
        Self { seats: placement.holders(key).into_iter().filter_map(seat).collect(), is_exclusive: false }
    }

    pub fn on(motion: &Motion, placement: &Placement, roster: &Roster) -> Self {
        Self::new(Key::subject(motion.subject), placement, roster).impartial_to(motion, roster)
    }

    /// Makes an operator agree only if most of its servers do, so that any two majorities share a server. A lease needs
    /// that. Tallies add up, so for them any one server speaks for its operator.
    pub fn exclusive(self) -> Self {
        Self { is_exclusive: true, ..self }
    }

    /// An operator does not sit in its own case, unless nobody else has a server.
    fn impartial_to(mut self, motion: &Motion, roster: &Roster) -> Self {
        let accused = roster.voter_of(&motion.owner);
        if motion.case.is_some() && self.seats.iter().any(|(_, voter)| Some(*voter) != accused) {
            self.seats.retain(|(_, voter)| Some(*voter) != accused);
        }
        self
    }

    pub fn operators(&self) -> Vec<OperatorId> {
        self.operators_of(&|_| true)
    }

    /// The operators for whom these servers speak, each once.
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

    pub fn majority(&self) -> usize {
        majority_of(self.operators().len())
    }

    pub fn has_majority(&self, agrees: &dyn Fn(&PeerId) -> bool) -> bool {
        self.operators_of(agrees).len() >= self.majority()
    }

    pub fn turn_of(&self, server: &PeerId) -> Option<usize> {
        self.seats.iter().position(|(other, _)| other == server)
    }
}

impl Peers {
    /// Of the holders that are in reach, with this node if it is one.
    pub async fn jury(self: &Rc<Self>, key: Key) -> Jury {
        self.ready().await;
        let placement = self.link_chosen(&|placement| placement.holders(key)).await;
        self.replica.ledger().map(|ledger| Jury::new(key, &placement, &ledger.roster)).unwrap_or_default()
    }

    pub async fn jury_on(self: &Rc<Self>, motion: &Motion) -> Jury {
        let jury = self.jury(Key::subject(motion.subject)).await;
        self.replica.ledger().map(|ledger| jury.impartial_to(motion, &ledger.roster)).unwrap_or_default()
    }
}
