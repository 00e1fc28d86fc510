//! Compares this node's clock with the servers' whenever it may have changed, and has misdated records signed again.

use std::{rc::Rc, time::Duration};

use futures::future::join_all;

use super::{Courier, Echo};
use crate::limits;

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
            if courier.has_doubtful_dates() && courier.clocks_agree().await {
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
        let changed = &self.replica.changed;
        // A server that has no other goes by its clients' clocks, so while it is in doubt each new link counts.
        let witnesses = || (self.peers.server_changes(), self.has_doubtful_dates().then(|| self.peers.link_count()));
        loop {
            changed.until(|| self.peers.link_count() > 0).await;
            if !self.peers.holders().is_empty() {
                self.replica.dates.note_servers_time(self.peers.mesh_time(), runtime.now());
            }
            let known_witnesses = witnesses();
            self.correct_and_deliver().await;

            let compared_at = runtime.now();
            loop {
                let tick_began_at = runtime.now();
                let has_news = runtime.timeout(TICK, changed.until(|| witnesses() != known_witnesses)).await.is_some();
                let has_jumped = runtime.now().distance(tick_began_at) > limits::CLOCK_SKEW;
                let is_unsettled = self.has_doubtful_dates() || self.peers.clock_problem().is_some();
                if has_jumped || is_unsettled && compared_at.distance(runtime.now()) >= RECHECK_AFTER {
                    self.clocks_agree().await;
                    changed.notify();
                    break;
                }
                if has_news {
                    break;
                }
            }
        }
    }

    /// Whether most of the linked servers have this machine's time now. A server that has no other asks its clients.
    async fn clocks_agree(&self) -> bool {
        let servers = self.peers.server_links();
        let witnesses = if servers.is_empty() && self.peers.is_server() { self.peers.links() } else { servers };
        let echo = Echo::default();
        let ask = |(peer, _): &(_, _)| self.peers.call_within(Duration::from_secs(2), *peer, &echo);
        let times: Vec<_> = join_all(witnesses.iter().take(8).map(ask)).await.into_iter().flatten().collect();
        let now = self.replica.runtime.now();
        2 * times.iter().filter(|time| time.distance(now) <= limits::CLOCK_SKEW).count() > times.len()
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
