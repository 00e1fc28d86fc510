//! Compares this node's clock with the servers' whenever it may have changed, and has misdated records signed again.

use std::{cell::Cell, rc::Rc, time::Duration};

use async_lock::Mutex;
use futures::future::join_all;
use nocturne_protocol::{
    limits,
    ports::{PeerId, Signal},
};

use super::redating::Redater;
use crate::{
    peers::{Echo, PeerParts},
    replica::ReplicaParts,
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
    local: Rc<ReplicaParts>,
    peers: Rc<PeerParts>,
    /// The lock is held while misdated records are signed again.
    redater: Mutex<Redater>,
    /// Whether records are being signed again, or have just been and are on their way.
    is_correcting: Cell<bool>,
    correction_ended: Signal,
}

impl ClockWatch {
    pub fn new(local: &Rc<ReplicaParts>, peers: &Rc<PeerParts>) -> Self {
        Self {
            local: local.clone(),
            peers: peers.clone(),
            redater: Mutex::new(Redater::new(local, peers)),
            is_correcting: Cell::new(false),
            correction_ended: Signal::default(),
        }
    }

    pub fn has_doubtful_dates(&self) -> bool {
        self.local.dates.are_in_doubt(self.local.runtime.now())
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
            this.local.outbox.request_send();
            result
        };
        if let Err(error) = self.local.runtime.detach(correction).await {
            tracing::warn!("could not sign again what a wrong clock has dated: {error}");
        }
    }

    pub async fn run(self: Rc<Self>) {
        // A server that has no other goes by its clients' clocks, so while it is in doubt each new link counts.
        let witnesses = || {
            let links = if self.has_doubtful_dates() { Some(self.peers.links.count()) } else { None };
            (self.peers.links.server_revision(), links)
        };
        let signals = [self.peers.links.changed(), self.local.outbox.changed()];
        let mut known_witnesses = None;
        let mut read_at = self.local.runtime.now();
        let mut compared_at = read_at;
        let mut has_ever_jumped = false;
        let mut was_unanswered = false;
        loop {
            let change = Signal::until_any(&signals, || known_witnesses != Some(witnesses()));
            let have_witnesses_changed = self.local.runtime.timeout(TICK, change).await.is_some();
            known_witnesses = Some(witnesses());
            let now = self.local.runtime.now();
            let has_jumped = now.distance(read_at) > limits::CLOCK_SKEW;
            read_at = now;
            has_ever_jumped |= has_jumped;

            let is_in_doubt = was_unanswered || self.has_doubtful_dates() || self.peers.links.clock_problem().is_some();
            if has_jumped || is_in_doubt && compared_at.distance(now) >= RECHECK_INTERVAL {
                compared_at = now;
                was_unanswered = self.check_clock().await == ClockCheck::Unanswered;
            } else if !have_witnesses_changed {
                continue;
            } else if !has_ever_jumped && !self.peers.links.holders().is_empty() {
                // After a jump, the mesh's time might be worked out from readings that were taken before it.
                self.local.dates.note_servers_time(self.peers.links.mesh_time(), now);
            }
            self.correct_and_deliver().await;
        }
    }

    async fn correct_and_deliver(self: &Rc<Self>) {
        let ReplicaParts { outbox, runtime, .. } = &*self.local;
        if !self.has_doubtful_dates() {
            return;
        }
        self.is_correcting.set(true);
        self.correct_dates().await;
        if !self.has_doubtful_dates() {
            runtime.timeout(DELIVERY_TIMEOUT, outbox.changed().until(|| outbox.count() == 0)).await;
        }
        self.is_correcting.set(false);
        self.correction_ended.notify();
    }

    /// Asks other machines for their time, since either clock may have been set after the handshake. This clock is
    /// right if most of those that answer agree with it, and it does not jump meanwhile.
    async fn check_clock(&self) -> ClockCheck {
        let PeerParts { links, rpc, .. } = &*self.peers;
        let asked_at = self.local.runtime.now();
        let ask = async |peer: PeerId| {
            let theirs = self.local.runtime.timeout(ECHO_TIMEOUT, rpc.call(peer, &Echo::default())).await?.ok()?;
            Some(links.note_peer_time(&peer, theirs))
        };
        let agreements: Vec<bool> =
            join_all(self.witnesses().into_iter().map(ask)).await.into_iter().flatten().collect();
        if agreements.is_empty() {
            return ClockCheck::Unanswered;
        }
        let do_most_agree = 2 * agreements.iter().filter(|agrees| **agrees).count() > agreements.len();
        if !do_most_agree || asked_at.distance(self.local.runtime.now()) > limits::CLOCK_SKEW {
            return ClockCheck::Wrong;
        }
        self.local.dates.note_servers_time(asked_at, asked_at);
        ClockCheck::Right
    }

    /// Returns whom to ask for the time: the linked servers, or for a server that has no other a few of its members.
    fn witnesses(&self) -> Vec<PeerId> {
        let servers = self.peers.links.linked_servers();
        if !servers.is_empty() || !self.peers.links.is_server() {
            return servers;
        }
        let peers = self.peers.links.all().into_iter().map(|(peer, _)| peer);
        peers.filter(|peer| self.local.trust.standing(peer).is_member()).take(CLIENTS_ASKED).collect()
    }
}
