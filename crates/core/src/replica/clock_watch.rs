//! Compares this node's clock with the servers' whenever it may have changed, and has misdated records signed again.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::limits;

use super::Courier;

/// How often the clock is read to see whether it has jumped. Timers go on evenly whatever it says.
const TICK: Duration = Duration::from_secs(10);
/// While the clocks disagree they are compared this often, since it may be the servers' that is put right.
const RECHECK_AFTER: Duration = Duration::from_secs(60);
/// How long a node that is closing waits for records that it has just signed again to be delivered.
const DELIVERY_TIMEOUT: Duration = Duration::from_secs(3);

impl Courier {
    pub(super) fn has_doubtful_dates(&self) -> bool {
        self.replica.dates.are_in_doubt(self.replica.runtime.now())
    }

    /// Signs again what a wrong clock has dated, if the clock is right by now.
    pub(super) async fn correct_dates(self: &Rc<Self>) {
        if !self.has_doubtful_dates() {
            return;
        }
        let courier = self.clone();
        let correction = async move {
            let _lock = courier.redating.lock().await;
            if courier.has_doubtful_dates() && courier.confirm_clock().await == Some(true) {
                let outcome = courier.peers.redate().await;
                courier.send_now();
                return outcome;
            }
            Ok(())
        };
        if let Err(error) = self.replica.runtime.detach(correction).await {
            tracing::warn!("could not sign again what a wrong clock has dated: {error}");
        }
    }

    /// Whether records are being signed again, or have just been and are on their way.
    pub fn is_correcting_dates(&self) -> bool {
        self.correcting_dates.get()
    }

    pub async fn run_clock_watch(self: Rc<Self>) {
        let runtime = &self.replica.runtime;
        // A server that has no other goes by its clients' clocks, so while it is in doubt each new link counts.
        let witnesses = || (self.peers.server_changes(), self.has_doubtful_dates().then(|| self.peers.link_count()));
        let mut known_witnesses = None;
        let mut read_at = runtime.now();
        let mut compared_at = read_at;
        let mut has_ever_jumped = false;
        let mut is_comparison_owed = false;
        loop {
            let news = self.replica.changed.until(|| known_witnesses != Some(witnesses()));
            let has_news = runtime.timeout(TICK, news).await.is_some();
            known_witnesses = Some(witnesses());
            let now = runtime.now();
            let has_jumped = now.distance(read_at) > limits::CLOCK_SKEW;
            read_at = now;
            has_ever_jumped |= has_jumped;

            let is_unsettled = is_comparison_owed || self.has_doubtful_dates() || self.peers.clock_problem().is_some();
            if has_jumped || is_unsettled && compared_at.distance(now) >= RECHECK_AFTER {
                compared_at = now;
                is_comparison_owed = self.confirm_clock().await.is_none();
            } else if !has_news {
                continue;
            } else if !has_ever_jumped && !self.peers.holders().is_empty() {
                // After a jump, the servers' time may be worked out from readings that were taken before it.
                self.replica.dates.note_servers_time(self.peers.mesh_time(), now);
            }
            self.correct_and_deliver().await;
        }
    }

    /// Asks the other machines for their time, and returns whether this clock is right. `None` means that none answered.
    async fn confirm_clock(&self) -> Option<bool> {
        let asked_at = self.replica.runtime.now();
        let agrees = self.peers.compare_clocks().await?;
        let is_right = agrees && asked_at.distance(self.replica.runtime.now()) <= limits::CLOCK_SKEW;
        if is_right {
            self.replica.dates.note_servers_time(asked_at, asked_at);
        }
        self.replica.changed.notify();
        Some(is_right)
    }

    async fn correct_and_deliver(self: &Rc<Self>) {
        if !self.has_doubtful_dates() {
            return;
        }
        self.correcting_dates.set(true);
        self.correct_dates().await;
        if !self.has_doubtful_dates() {
            let delivered = self.replica.changed.until(|| self.replica.outbox.count() == 0);
            self.replica.runtime.timeout(DELIVERY_TIMEOUT, delivered).await;
        }
        self.correcting_dates.set(false);
        self.replica.changed.notify();
    }
}
