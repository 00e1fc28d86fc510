//! Feeds the detectors, and signs what they find.

use std::{cell::RefCell, rc::Rc, time::Duration};

use nocturne_protocol::{
    Result,
    hashing::HashMap,
    record::{Domain, Hash, OperatorId, PublicKey},
    review::{AnomalyType, Body, Report, Topic, Vote},
};

use super::{
    Clerk,
    detectors::{Arrivals, Poll, accuracy_dropoffs, mirrorings},
};
use crate::{
    peers::Key,
    replica::{Batch, Change, Commit, Replica, Source, View},
};

/// Older votes make no pattern.
const MEMORY: Duration = Duration::from_secs(30 * 24 * 3600);
const REPEATS_AFTER: Duration = Duration::from_secs(24 * 3600);
/// Between two looks, and a millisecond more for each vote looked at, so that a large docket is read less often.
const PACE: Duration = Duration::from_millis(500);

#[derive(Default)]
pub struct Sentry {
    arrivals: RefCell<Arrivals>,
    /// Since the last look.
    new_entries: RefCell<HashMap<(PublicKey, Domain), u32>>,
    found: RefCell<HashMap<(OperatorId, AnomalyType), Report>>,
}

impl Sentry {
    pub(super) fn note_vote(&self, voter: OperatorId, subject: Hash, replica: &Replica) {
        let reports = self.arrivals.borrow_mut().vote(voter, subject, replica.runtime.now(), &replica.judge().policy);
        if !reports.is_empty() {
            self.note(reports);
            replica.changed.notify();
        }
    }

    fn note(&self, reports: impl IntoIterator<Item = Report>) {
        self.found.borrow_mut().extend(reports.into_iter().map(|report| ((report.target, report.anomaly), report)));
    }

    fn has_news(&self) -> bool {
        !self.new_entries.borrow().is_empty() || !self.found.borrow().is_empty()
    }
}

/// Only what comes straight from its author counts, since repair brings old entries in bulk.
impl View for Sentry {
    fn stage<'a>(&'a self, changes: &'a [Change], _: &mut Batch) -> Result<Commit<'a>> {
        Ok(Box::new(move || {
            for Change { source, after, .. } in changes {
                let Some((lesson, domain)) = after.as_ref().and_then(|it| it.lesson().zip(it.public_domain())) else {
                    continue;
                };
                if *source == Source::Local || *source == Source::Peer(lesson.author.peer_id()) {
                    *self.new_entries.borrow_mut().entry((lesson.author, domain.root())).or_default() += 1;
                }
            }
        }))
    }
}

impl Clerk {
    pub(super) async fn keep_watch(self: Rc<Self>) {
        let (replica, mut seen, mut pace) = (&self.replica, 0, PACE);
        loop {
            replica
                .changed
                .until(|| self.peers.holds() && (self.sentry.has_news() || replica.docket.revision() != seen))
                .await;
            replica.runtime.sleep(pace).await;
            self.look_at_entries();
            if std::mem::replace(&mut seen, replica.docket.revision()) != seen {
                pace = PACE + Duration::from_millis(self.look_at_votes() as u64);
            }
            for report in self.sentry.found.take().into_values().filter(|report| !self.has_reported(report)) {
                if let Err(error) = self.knowledge.remark(&report).await {
                    tracing::warn!("could not report an anomaly: {error}");
                }
            }
        }
    }

    fn look_at_entries(&self) {
        let judge = self.replica.judge();
        for ((author, domain), count) in self.sentry.new_entries.take() {
            let flood =
                |author| self.sentry.arrivals.borrow_mut().entries(author, domain, count, judge.now, &judge.policy);
            self.sentry.note(judge.operator_of(&author).and_then(flood));
        }
    }

    /// Every server has the same tallies, so only the holders of an operator's key report on them. Returns how many votes
    /// there were.
    fn look_at_votes(&self) -> usize {
        let (ledger, judge, placement) = (self.replica.ledger(), self.replica.judge(), self.peers.placement());
        let poll = |votes: Vec<Vote>| {
            let began =
                votes.iter().map(|vote| vote.tally.counted_at).min().filter(|it| it.plus(MEMORY) > judge.now)?;
            let author = votes.first()?.tally.motion.owner;
            Some(Poll {
                author,
                began,
                votes: votes.iter().map(|it| (it.operator, it.ballot.vote, it.weight > 0)).collect(),
            })
        };
        let authors = ledger.iter().flat_map(|ledger| ledger.roster.operators());
        let polls: Vec<Poll> =
            authors.flat_map(|(author, _)| judge.votes_on_entries_of(author)).filter_map(poll).collect();
        let (reports, is_held) =
            ([accuracy_dropoffs(&polls), mirrorings(&polls)], placement.is_held_by(&self.peers.own));
        self.sentry.note(reports.into_iter().flatten().filter(|report| is_held(Key::operator(report.target))));
        polls.iter().map(|poll| poll.votes.len()).sum()
    }

    /// Any of this operator's servers, lately.
    fn has_reported(&self, report: &Report) -> bool {
        let judge = self.replica.judge();
        let own = judge.operator_of(&self.replica.agent());
        judge.remarks(Topic::Reports.subject()).iter().any(|(reporter, remark)| {
            Some(*reporter) == own
                && remark.published.plus(REPEATS_AFTER) > judge.now
                && matches!(&remark.body, Body::Report(it) if (it.target, it.anomaly) == (report.target, report.anomaly))
        })
    }
}
