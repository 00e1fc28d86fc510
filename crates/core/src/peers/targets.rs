//! The servers that one question goes to, and the rule for how long to wait for their replies.
//!
//! Several are asked, so that no server that is slow, empty or lying decides the answer. The wait is cut short once
//! enough of them have given a *useful* reply, which the caller defines.

use std::time::Duration;

use nocturne_protocol::ports::{PeerId, Timestamp};

/// No question is waited for longer than this.
pub(super) const ASK_TIMEOUT: Duration = Duration::from_secs(5);
/// How long the others get once one server has given a useful reply.
const GRACE_AFTER_ONE: Duration = Duration::from_secs(1);
/// How long the others get once two have.
const GRACE_AFTER_TWO: Duration = Duration::from_millis(250);
/// Of the holders of one key, this many are asked first. The rest are asked if those are slow, or have nothing.
pub(super) const ASKED_FIRST: usize = 5;
const ASK_THE_REST_AFTER: Duration = Duration::from_millis(500);

pub struct QueryTargets {
    first: Vec<PeerId>,
    rest: Vec<PeerId>,
    /// For each key that the question is about, those of the servers that hold it.
    holders_by_key: Vec<Vec<PeerId>>,
    /// If there is one, the wait is not cut short before this many have given a useful reply.
    quorum: Option<usize>,
    deadline: Option<Timestamp>,
}

impl QueryTargets {
    /// Makes targets that are all asked at once, and of which any can answer.
    pub fn of(servers: Vec<PeerId>) -> Self {
        Self::covering(servers.clone(), vec![servers])
    }

    /// Makes targets for a question about several keys. `holders_by_key` says which of the servers hold each.
    pub(super) fn covering(servers: Vec<PeerId>, holders_by_key: Vec<Vec<PeerId>>) -> Self {
        Self { first: servers, rest: Vec::new(), holders_by_key, quorum: None, deadline: None }
    }

    /// Holds back all but the first few servers, until those turn out to be slow or to have nothing.
    pub(super) fn staged(mut self) -> Self {
        self.rest = self.first.split_off(ASKED_FIRST.min(self.first.len()));
        self
    }

    pub(super) fn with_quorum(self, quorum: usize) -> Self {
        Self { quorum: Some(quorum), ..self }
    }

    /// Adds a server that holds every key.
    pub fn with_server(mut self, server: PeerId) -> Self {
        self.first.push(server);
        for holders in &mut self.holders_by_key {
            holders.push(server);
        }
        self
    }

    /// Sets a time after which nobody is waited for. It is for a question that is one of several steps of a request.
    pub fn with_deadline(self, deadline: Timestamp) -> Self {
        Self { deadline: Some(deadline), ..self }
    }

    /// Notes that the question is about further keys, whose holders are unknown. Every answer is then incomplete.
    pub fn with_uncovered_keys(mut self) -> Self {
        self.holders_by_key.push(Vec::new());
        self
    }

    /// Keeps only the first server, for a question whose answer is only a hint.
    pub fn first_only(&self) -> Self {
        Self::of(self.first.iter().take(1).copied().collect())
    }

    pub(super) fn asked_first(&self) -> &[PeerId] {
        &self.first
    }

    /// Returns the time at which a question that is asked now stops waiting.
    pub(super) fn deadline_from(&self, now: Timestamp) -> Timestamp {
        let latest = now.plus(ASK_TIMEOUT);
        self.deadline.map_or(latest, |deadline| deadline.min(latest))
    }

    /// Returns how many of the counted servers hold the key that has the fewest of them. At 0, an answer is incomplete.
    pub fn coverage(&self, is_counted: &dyn Fn(&PeerId) -> bool) -> usize {
        let counts = self.holders_by_key.iter().map(|holders| holders.iter().filter(|peer| is_counted(peer)).count());
        counts.min().unwrap_or(usize::MAX)
    }

    /// Returns the coverage by these servers, leaving aside the keys that none of the targets holds.
    fn attainable_coverage(&self, servers: &[PeerId]) -> usize {
        let held = self.holders_by_key.iter().filter(|holders| !holders.is_empty());
        held.map(|holders| holders.iter().filter(|peer| servers.contains(peer)).count()).min().unwrap_or(0)
    }
}

/// The state of one question. It decides whom to ask next and how long to wait, and does no I/O itself.
pub(super) struct ReplyWait<'a> {
    targets: &'a QueryTargets,
    unasked: &'a [PeerId],
    pending: Vec<PeerId>,
    useful: Vec<PeerId>,
    is_answered: bool,
    /// This moves on with each timer too, so a clock that stands still or is set back ends no wait late.
    now: Timestamp,
    ask_rest_at: Timestamp,
    deadline: Timestamp,
}

impl<'a> ReplyWait<'a> {
    /// Starts the wait, with the first of the targets asked.
    pub fn new(targets: &'a QueryTargets, now: Timestamp, deadline: Timestamp) -> Self {
        Self {
            targets,
            unasked: &targets.rest,
            pending: targets.first.clone(),
            useful: Vec::new(),
            is_answered: false,
            now,
            ask_rest_at: now.plus(ASK_THE_REST_AFTER),
            // The clock may have been set back since the deadline was fixed.
            deadline: deadline.min(now.plus(ASK_TIMEOUT)),
        }
    }

    pub fn note_reply(&mut self, server: PeerId, is_useful: bool) {
        self.note_failure(server);
        self.is_answered = true;
        if is_useful {
            self.useful.push(server);
        }
    }

    pub fn note_failure(&mut self, server: PeerId) {
        self.pending.retain(|other| *other != server);
    }

    /// Notes that a timer has run out with no reply.
    pub fn note_waited(&mut self, time: Duration) {
        self.now = self.now.plus(time);
    }

    /// Returns the further servers that are to be asked now.
    pub fn ask_next(&mut self, now: Timestamp) -> &'a [PeerId] {
        self.now = self.now.max(now);
        let is_due = self.pending.is_empty() || self.now >= self.ask_rest_at;
        if !is_due || self.targets.attainable_coverage(&self.useful) >= 2 {
            return &[];
        }
        self.pending.extend(self.unasked);
        std::mem::take(&mut self.unasked)
    }

    /// Returns how long to wait for the next reply, or `None` when it is time to stop.
    pub fn time_to_wait(&mut self, is_overdue: &dyn Fn(&PeerId) -> bool) -> Option<Duration> {
        let coverage = self.targets.attainable_coverage(&self.useful);
        let only_overdue_remain = self.is_answered && self.unasked.is_empty() && self.pending.iter().all(is_overdue);
        let grace = match self.targets.quorum {
            Some(quorum) if coverage >= quorum => Some(GRACE_AFTER_TWO),
            None if coverage >= 2 || only_overdue_remain => Some(GRACE_AFTER_TWO),
            None if coverage == 1 => Some(GRACE_AFTER_ONE),
            _ => None,
        };
        if let Some(grace) = grace {
            self.deadline = self.deadline.min(self.now.plus(grace));
        }
        if self.pending.is_empty() || self.now >= self.deadline {
            return None;
        }
        let may_ask_rest = coverage < 2 && !self.unasked.is_empty();
        Some(self.now.until(if may_ask_rest { self.deadline.min(self.ask_rest_at) } else { self.deadline }))
    }

    /// Returns the servers that were asked and have not replied.
    pub fn pending(&self) -> &[PeerId] {
        &self.pending
    }

    pub fn is_answered(&self) -> bool {
        self.is_answered
    }
}
