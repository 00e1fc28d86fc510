//! Compares this node's clock with the servers' whenever it may have changed, and has misdated records signed again.

use std::{cell::Cell, rc::Rc, time::Duration};

use async_lock::Mutex;
use futures::future::join_all;
use nocturne_protocol::{
    limits,
    ports::{PeerId, Runtime, Signal},
};

use super::redating::Redater;
use crate::{
    peers::{Echo, Links, PeerParts, RpcClient},
    replica::{DateTracker, Outbox, ReplicaParts, TrustState},
};

/// How often the clock is read to see whether it has jumped. Timers go on evenly whatever it says.
const TICK: Duration = Duration::from_secs(10);
/// While the clocks disagree they are compared this often, since it may be the servers' that is put right.
const RECHECK_INTERVAL: Duration = Duration::from_secs(60);
/// How long peers get to tell their time.
const ECHO_TIMEOUT: Duration = Duration::from_secs(2);
/// A server that has no other asks this many of its clients for the time.
const CLIENTS_ASKED: usize = 8;
/// How long a node that is closing waits for records that it has just signed again to be delivered.
const DELIVERY_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(PartialEq)]
enum ClockCheck {
    Right,
    Wrong,
    Unanswered,
}

pub(super) struct ClockWatch {
    runtime: Runtime,
    trust: Rc<TrustState>,
    outbox: Rc<Outbox>,
    dates: Rc<DateTracker>,
    links: Rc<Links>,
    rpc: Rc<RpcClient>,
    /// The lock is held while misdated records are signed again.
    redater: Mutex<Redater>,
    /// Whether records are being signed again, or have just been and are on their way.
    is_correcting: Cell<bool>,
    correction_ended: Signal,
}

impl ClockWatch {
    pub fn new(local: &ReplicaParts, peers: &PeerParts) -> Self {
        Self {
            runtime: local.runtime.clone(),
            trust: local.trust.clone(),
            outbox: local.outbox.clone(),
            dates: local.dates.clone(),
            links: peers.links.clone(),
            rpc: peers.rpc.clone(),
            redater: Mutex::new(Redater::new(local, peers)),
            is_correcting: Cell::new(false),
            correction_ended: Signal::default(),
        }
    }

    pub fn has_doubtful_dates(&self) -> bool {
        self.dates.are_in_doubt(self.runtime.now())
    }

    /// Resolves once no records are being signed again, and those that just were have had time to be delivered.
    pub async fn idle(&self) {
        self.correction_ended.until(|| !self.is_correcting.get()).await;
    }

    /// Signs again what a wrong clock has dated, if the clock is right by now.
    pub async fn correct_dates(self: &Rc<Self>) {
        if !self.has_doubtful_dates() {
            return;
        }
        let this = self.clone();
        let correction = async move {
            let redater = this.redater.lock().await;
            if !this.has_doubtful_dates() || this.check_clock().await != ClockCheck::Right {
                return Ok(());
            }
            let result = redater.redate_all().await;
            this.outbox.request_send();
            result
        };
        if let Err(error) = self.runtime.detach(correction).await {
            tracing::warn!("could not sign again what a wrong clock has dated: {error}");
        }
    }

    pub async fn run(self: Rc<Self>) {
        // A server that has no other goes by its clients' clocks, so while it is in doubt each new link counts.
        let witnesses = || {
            let links = if self.has_doubtful_dates() { Some(self.links.count()) } else { None };
            (self.links.server_revision(), links)
        };
        let signals = [self.links.changed(), self.outbox.changed()];
        let mut known_witnesses = None;
        let mut read_at = self.runtime.now();
        let mut compared_at = read_at;
        let mut has_ever_jumped = false;
        let mut was_unanswered = false;
        loop {
            let change = Signal::until_any(&signals, || known_witnesses != Some(witnesses()));
            let have_witnesses_changed = self.runtime.timeout(TICK, change).await.is_some();
            known_witnesses = Some(witnesses());
            let now = self.runtime.now();
            let has_jumped = now.distance(read_at) > limits::CLOCK_SKEW;
            read_at = now;
            has_ever_jumped |= has_jumped;

            let is_in_doubt = was_unanswered || self.has_doubtful_dates() || self.links.clock_problem().is_some();
            if has_jumped || is_in_doubt && compared_at.distance(now) >= RECHECK_INTERVAL {
                compared_at = now;
                was_unanswered = self.check_clock().await == ClockCheck::Unanswered;
            } else if !have_witnesses_changed {
                continue;
            } else if !has_ever_jumped && !self.links.holders().is_empty() {
                // After a jump, the mesh's time might be worked out from readings that were taken before it.
                self.dates.note_servers_time(self.links.mesh_time(), now);
            }
            self.correct_and_deliver().await;
        }
    }

    async fn correct_and_deliver(self: &Rc<Self>) {
        if !self.has_doubtful_dates() {
            return;
        }
        self.is_correcting.set(true);
        self.correct_dates().await;
        if !self.has_doubtful_dates() {
            self.runtime.timeout(DELIVERY_TIMEOUT, self.outbox.changed().until(|| self.outbox.count() == 0)).await;
        }
        self.is_correcting.set(false);
        self.correction_ended.notify();
    }

    /// Asks other machines for their time, since either clock may have been set after the handshake. This clock is
    /// right if most of those that answer agree with it, and it does not jump meanwhile.
    async fn check_clock(&self) -> ClockCheck {
        let asked_at = self.runtime.now();
        let ask = async |peer: PeerId| {
            let theirs = self.runtime.timeout(ECHO_TIMEOUT, self.rpc.call(peer, &Echo::default())).await?.ok()?;
            Some(self.links.note_peer_time(&peer, theirs))
        };
        let agreements: Vec<bool> =
            join_all(self.witnesses().into_iter().map(ask)).await.into_iter().flatten().collect();
        if agreements.is_empty() {
            return ClockCheck::Unanswered;
        }
        let do_most_agree = 2 * agreements.iter().filter(|agrees| **agrees).count() > agreements.len();
        if !do_most_agree || asked_at.distance(self.runtime.now()) > limits::CLOCK_SKEW {
            return ClockCheck::Wrong;
        }
        self.dates.note_servers_time(asked_at, asked_at);
        ClockCheck::Right
    }

    /// Returns whom to ask for the time: the linked servers, or for a server that has no other a few of its members.
    fn witnesses(&self) -> Vec<PeerId> {
        let servers = self.links.linked_servers();
        if !servers.is_empty() || !self.links.is_server() {
            return servers;
        }
        let peers = self.links.all().into_iter().map(|(peer, _)| peer);
        peers.filter(|peer| self.trust.standing(peer).is_member()).take(CLIENTS_ASKED).collect()
    }
}
