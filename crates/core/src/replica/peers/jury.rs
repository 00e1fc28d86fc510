//! The holders of a key, as they decide something together: by a majority of their operators, however many servers each has.

use std::rc::Rc;

use super::{Key, Peers, Placement};
use crate::{
    ports::PeerId,
    record::OperatorId,
    review::{Motion, majority_of},
    trust::Roster,
};

#[derive(Default)]
pub struct Jury {
    /// In the order of their turns.
    pub seats: Vec<(PeerId, OperatorId)>,
}

impl Jury {
    fn new(key: Key, placement: &Placement, roster: &Roster) -> Self {
        Self {
            seats: placement.holders(key).into_iter().filter_map(|it| Some((it, roster.peer(&it)?.operator))).collect(),
        }
    }

    pub fn on(motion: &Motion, placement: &Placement, roster: &Roster) -> Self {
        Self::new(Key::subject(motion.subject), placement, roster).impartial_to(motion)
    }

    /// An operator does not sit in its own case, unless nobody else has a server.
    fn impartial_to(mut self, motion: &Motion) -> Self {
        if motion.case.is_some() && self.seats.iter().any(|(_, operator)| *operator != motion.owner) {
            self.seats.retain(|(_, operator)| *operator != motion.owner);
        }
        self
    }

    pub fn operators(&self) -> Vec<OperatorId> {
        self.operators_of(&|_| true)
    }

    /// Each of them once.
    pub fn operators_of(&self, is_counted: &dyn Fn(&PeerId) -> bool) -> Vec<OperatorId> {
        let mut operators = Vec::new();
        for (_, operator) in self.seats.iter().filter(|(server, _)| is_counted(server)) {
            operators.extend((!operators.contains(operator)).then_some(*operator));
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
        self.jury(Key::subject(motion.subject)).await.impartial_to(motion)
    }
}
