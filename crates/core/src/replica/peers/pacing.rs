//! A client's side of rate limits and clocks: it asks a server nothing that it has been told to wait with, and says when
//! its time is not the servers'.

use std::{cell::Cell, time::Duration};

use super::{Link, Peers};
use crate::{
    CAN_SERVE, Error, Result, limits,
    order::sorted,
    ports::{PeerId, Timestamp},
    replica::Class,
};

/// For each [`Class`], the milliseconds until the sender would take a request from the receiver.
pub(super) type Waits = [u32; Class::ALL.len()];

#[derive(Default)]
pub(super) struct Pace([Cell<Timestamp>; Class::ALL.len()]);

impl Pace {
    pub fn new(waits: Waits, now: Timestamp) -> Self {
        Self(
            waits.map(|wait| {
                Cell::new(if wait == 0 { Timestamp(0) } else { now.plus(Duration::from_millis(wait.into())) })
            }),
        )
    }

    pub fn check(&self, class: Class, now: Timestamp) -> Result<()> {
        match self.0.get(class as usize).map(|until| now.until(until.get())).filter(|wait| !wait.is_zero()) {
            Some(wait) => Err(Error::rate_limited("this operator has reached the mesh's rate limit", wait)),
            None => Ok(()),
        }
    }
}

impl Peers {
    pub(super) fn waits_of(&self, peer: &PeerId) -> Waits {
        let wait = |class| self.replica.check_rate(peer, class).err()?.retry_after_ms;
        Class::ALL.map(|class| (CAN_SERVE && self.holds()).then(|| wait(class)).flatten().unwrap_or_default())
    }

    pub fn heed(&self, server: &PeerId, class: Class, refusal: &Error) {
        if let Some((link, wait)) = self.link_to(server).zip(refusal.retry_after_ms)
            && let Some(until) = link.pace.0.get(class as usize)
        {
            until.set(self.replica.runtime.now().plus(Duration::from_millis(wait.into())));
        }
    }

    /// Fails if every linked holder has asked this node to wait.
    pub fn check_pace(&self, class: Class) -> Result<()> {
        let checks =
            self.holder_links().into_iter().map(|(_, link)| link.pace.check(class, self.replica.runtime.now()));
        checks.reduce(Result::or).unwrap_or(Ok(()))
    }

    /// The time by the holders' middle clock, which is the one that opens and closes rounds.
    pub fn mesh_time(&self) -> Timestamp {
        let now = self.replica.runtime.now();
        let theirs = self
            .holder_links()
            .into_iter()
            .map(|(_, it)| now.0.saturating_add(it.their_time.0).saturating_sub(it.since.0));
        let times = sorted(theirs.chain(self.holds().then_some(now.0)), Ord::cmp);
        times.get(times.len().saturating_sub(1) / 2).map_or(now, |time| Timestamp(*time))
    }

    /// If most of the linked servers had another time when they shook hands.
    pub fn clock_problem(&self) -> Option<Error> {
        let mut links = self.server_links();
        let servers = links.len() + usize::from(self.is_server());
        links.retain(|(_, link)| link.since.distance(link.their_time) > limits::CLOCK_SKEW);
        links.first().filter(|_| 2 * links.len() > servers).map(|(_, link)| link.clock_error())
    }
}

impl Link {
    fn clock_error(&self) -> Error {
        let minutes = self.since.distance(self.their_time).as_secs().saturating_add(30) / 60;
        let side = if self.since > self.their_time { "ahead of" } else { "behind" };
        Error::invalid(format!(
            "this machine's clock is {minutes} minutes {side} the servers'; set it right, since entries are dated by it"
        ))
    }
}
