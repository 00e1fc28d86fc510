//! How many entries a holder takes from one operator, over all its agents, in one minute.

use std::{
    cell::{Cell, RefCell},
    collections::HashMap,
};

use crate::{
    Code, Result,
    ports::{PeerId, Timestamp},
    record::OperatorId,
    trust::Roster,
};

#[derive(Default)]
pub struct RateLimit {
    minute: Cell<u64>,
    used: RefCell<HashMap<OperatorId, u32>>,
}

impl RateLimit {
    pub fn charge(&self, roster: &Roster, sender: &PeerId, now: Timestamp) -> Result<()> {
        let sender = roster.peer(sender).ok_or_else(|| Code::UntrustedNode.error("only members can send entries"))?;
        let mut used = self.used.borrow_mut();
        let minute = now.0 / 60_000;
        if self.minute.replace(minute) != minute {
            used.clear();
        }
        let (used, limit) = (used.entry(sender.operator).or_default(), roster.policy.writes_per_minute);
        if *used >= limit {
            return Err(Code::RateLimited.error(format!("this mesh takes {limit} writes a minute from one operator")));
        }
        *used += 1;
        Ok(())
    }
}
