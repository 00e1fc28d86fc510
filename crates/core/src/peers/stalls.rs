//! Notices a server that leaves one kind of request unanswered while it answers others, and probes too.
//!
//! An operation is *stalled* on a link once a caller has given up on it, and the server has answered no request of that
//! kind for two seconds. Such requests then fail at once, except that one is sent as a *trial* every two seconds. Any
//! reply ends the stall, even one that comes after its caller has gone.

use std::{cell::RefCell, time::Duration};

use nocturne_protocol::ports::Timestamp;

const STALLED_AFTER: Duration = Duration::from_secs(2);
const TRIAL_INTERVAL: Duration = Duration::from_secs(2);
/// How long a caller waits for the reply to a trial.
pub(super) const TRIAL_TIMEOUT: Duration = Duration::from_millis(500);

/// An operation that has been requested since the server last answered a request of its kind.
struct Unanswered {
    op: &'static str,
    since: Timestamp,
    /// Whether a caller has stopped waiting.
    is_abandoned: bool,
    last_trial: Option<Timestamp>,
}

#[derive(Default)]
pub(super) struct Stalls(RefCell<Vec<Unanswered>>);

impl Stalls {
    pub fn is_stalled(&self, op: &str, now: Timestamp) -> bool {
        let is_stalled = |entry: &Unanswered| entry.is_abandoned && entry.since.distance(now) >= STALLED_AFTER;
        self.0.borrow().iter().any(|entry| entry.op == op && is_stalled(entry))
    }

    /// Notes that a trial is sent now, unless the last one was too recent. Returns whether it may be sent.
    pub fn begin_trial(&self, op: &str, now: Timestamp) -> bool {
        let mut entries = self.0.borrow_mut();
        let Some(entry) = entries.iter_mut().find(|entry| entry.op == op) else { return true };
        let is_due = entry.last_trial.is_none_or(|time| time.distance(now) >= TRIAL_INTERVAL);
        if is_due {
            entry.last_trial = Some(now);
        }
        is_due
    }

    /// Notes that a request is made. Its caller holds the returned value for as long as it waits.
    pub fn begin_request(&self, op: &'static str, now: Timestamp) -> WaitingCaller<'_> {
        let mut entries = self.0.borrow_mut();
        if entries.iter().all(|entry| entry.op != op) {
            entries.push(Unanswered { op, since: now, is_abandoned: false, last_trial: None });
        }
        WaitingCaller { stalls: self, op, since: now }
    }

    /// Notes that a request has ended in any other way than by timing out.
    pub fn note_outcome(&self, op: &str) {
        self.0.borrow_mut().retain(|entry| entry.op != op);
    }

    /// Notes that a caller has run out of time, while its request goes on in another task.
    pub fn abandon_slow_requests(&self, now: Timestamp) {
        for entry in self.0.borrow_mut().iter_mut() {
            entry.is_abandoned |= entry.since.distance(now) >= STALLED_AFTER;
        }
    }
}

/// Marks its operation as abandoned if it is dropped before the server has answered any request of that kind.
pub(super) struct WaitingCaller<'a> {
    stalls: &'a Stalls,
    op: &'static str,
    since: Timestamp,
}

impl Drop for WaitingCaller<'_> {
    fn drop(&mut self) {
        for entry in self.stalls.0.borrow_mut().iter_mut() {
            entry.is_abandoned |= entry.op == self.op && entry.since <= self.since;
        }
    }
}
