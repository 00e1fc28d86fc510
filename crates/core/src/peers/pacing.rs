//! A client's side of rate limits and clocks: it asks a server nothing that it has been told to wait with, and says when
//! its time is not the servers'.

use std::{cell::Cell, time::Duration};

use futures::future::join_all;
use nocturne_protocol::{
    Error, Result, limits,
    order::sorted,
    ports::{PeerId, Timestamp},
};

use super::{Echo, Peers};
use crate::{CAN_SERVE, replica::Class};

/// For each [`Class`], the milliseconds until the sender would take a request from the receiver.
pub(super) type Waits = [u32; Class::ALL.len()];

/// How long peers get to tell their time.
const CLOCK_TIMEOUT: Duration = Duration::from_secs(2);
/// So many clients are asked for the time by a server that has no other.
const CLIENTS_ASKED: usize = 8;

/// For each [`Class`], when the peer last asked this node to wait, and for how long.
#[derive(Default)]
pub(super) struct Pace([Cell<(Timestamp, Duration)>; Class::ALL.len()]);

impl Pace {
    pub fn new(waits: Waits, now: Timestamp) -> Self {
        Self(waits.map(|wait| Cell::new((now, Duration::from_millis(wait.into())))))
    }

    /// Time counts in either direction, so a clock that is set far back ends the wait instead of lengthening it.
    pub fn check(&self, class: Class, now: Timestamp) -> Result<()> {
        let (since, wait) = self.0.get(class as usize).map(Cell::get).unwrap_or_default();
        match wait.saturating_sub(since.distance(now)) {
            Duration::ZERO => Ok(()),
            left => Err(Error::rate_limited("this operator has reached the mesh's rate limit", left)),
        }
    }
}

/// What this node's clock and a peer's showed at about the same moment.
#[derive(Clone, Copy)]
pub(super) struct ClockReading {
    pub ours: Timestamp,
    pub theirs: Timestamp,
}

impl ClockReading {
    fn agrees(self) -> bool {
        self.ours.distance(self.theirs) <= limits::CLOCK_SKEW
    }

    fn their_time_at(self, now: Timestamp) -> u64 {
        now.0.saturating_add(self.theirs.0).saturating_sub(self.ours.0)
    }

    fn error(self) -> Error {
        let minutes = self.ours.distance(self.theirs).as_secs().saturating_add(30) / 60;
        let side = if self.ours > self.theirs { "ahead of" } else { "behind" };
        Error::invalid(format!(
            "this machine's clock is {minutes} minutes {side} the servers'; set it right, since entries are dated by it"
        ))
    }
}

impl Peers {
    pub(super) fn waits_of(&self, peer: &PeerId) -> Waits {
        let wait = |class| self.replica.check_rate(peer, class).err()?.retry_after_ms;
        Class::ALL.map(|class| (CAN_SERVE && self.holds()).then(|| wait(class)).flatten().unwrap_or_default())
    }

    pub fn heed(&self, server: &PeerId, class: Class, refusal: &Error) {
        if let Some((link, wait)) = self.link_to(server).zip(refusal.retry_after_ms)
            && let Some(pause) = link.pace.0.get(class as usize)
        {
            pause.set((self.replica.runtime.now(), Duration::from_millis(wait.into())));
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
        let theirs = self.holder_links().into_iter().map(|(_, link)| link.clocks.get().their_time_at(now));
        let times = sorted(theirs.chain(self.holds().then_some(now.0)), Ord::cmp);
        times.get(times.len().saturating_sub(1) / 2).map_or(now, |time| Timestamp(*time))
    }

    /// If most of the linked servers had another time when they were last asked.
    pub fn clock_problem(&self) -> Option<Error> {
        let mut links = self.server_links();
        let servers = links.len() + usize::from(self.is_server());
        links.retain(|(_, link)| !link.clocks.get().agrees());
        links.first().filter(|_| 2 * links.len() > servers).map(|(_, link)| link.clocks.get().error())
    }

    /// Asks the linked servers for their time again, since either clock may have been set after the handshake. A server
    /// that has no other asks a few of its members instead.
    ///
    /// Returns whether most of those that answered agree with this machine, or `None` if none answered.
    pub async fn compare_clocks(&self) -> Option<bool> {
        let mut links = self.server_links();
        if links.is_empty() && self.is_server() {
            let members = self.links().into_iter().filter(|(peer, _)| self.replica.standing(peer).is_member());
            links = members.take(CLIENTS_ASKED).collect();
        }
        let runtime = &self.replica.runtime;
        let readings = links.into_iter().map(async |(peer, link)| {
            let theirs = runtime.timeout(CLOCK_TIMEOUT, self.call(peer, &Echo::default())).await?.ok()?;
            link.clocks.set(ClockReading { ours: runtime.now(), theirs });
            Some(link.clocks.get())
        });
        let readings = Vec::from_iter(join_all(readings).await.into_iter().flatten());
        let agreeing = readings.iter().filter(|reading| reading.agrees()).count();
        (!readings.is_empty()).then_some(2 * agreeing > readings.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_ends_on_time_and_does_not_outlast_a_clock_that_is_set_back() {
        let now = Timestamp(1_800_000_000_000);
        let pace = Pace::new([60_000; Class::ALL.len()], now);
        let left = |time| pace.check(Class::Write, time).err().and_then(|refusal| refusal.retry_after_ms);
        assert_eq!(left(now.plus(Duration::from_secs(20))), Some(40_000));
        assert_eq!(left(now.plus(Duration::from_secs(60))), None);
        assert_eq!(left(now.minus(Duration::from_secs(30 * 24 * 3600))), None);
    }
}
