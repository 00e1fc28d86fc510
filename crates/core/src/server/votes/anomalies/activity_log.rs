//! Notes the votes and public entries that arrive at this holder, and the anomalies that are found but not yet
//! reported.

use std::cell::RefCell;

use nocturne_protocol::{
    Result,
    hashing::HashMap,
    ports::{Signal, Timestamp},
    record::{Domain, Hash, OperatorId, PublicKey},
    review::{AnomalyRecord, AnomalyType},
    trust::Policy,
};

use super::timing_detector::TimingDetector;
use crate::replica::{Batch, Commit, RecordChange, RecordSource, ReviewEvaluator, View};

#[derive(Default)]
pub struct ActivityLog {
    detector: RefCell<TimingDetector>,
    /// How many entries each author has written in each top-level domain since they were last checked.
    new_entries: RefCell<HashMap<(PublicKey, Domain), u32>>,
    anomalies: RefCell<HashMap<(OperatorId, AnomalyType), AnomalyRecord>>,
    changed: Signal,
}

impl ActivityLog {
    /// Fires when [`has_work`](Self::has_work) may have become true.
    pub fn changed(&self) -> &Signal {
        &self.changed
    }

    /// Says whether there are entries to check, or anomalies to report.
    pub fn has_work(&self) -> bool {
        !self.new_entries.borrow().is_empty() || !self.anomalies.borrow().is_empty()
    }

    pub fn note_vote(&self, voter: OperatorId, subject: Hash, now: Timestamp, policy: &Policy) {
        for anomaly in self.detector.borrow_mut().note_vote(voter, subject, now, policy) {
            self.add_anomaly(anomaly);
        }
    }

    /// Looks for floods among the entries that have come since the last call.
    pub fn check_new_entries(&self, evaluator: &ReviewEvaluator) {
        let mut detector = self.detector.borrow_mut();
        for ((author, domain), count) in self.new_entries.take() {
            if let Some(operator) = evaluator.operator_of(&author)
                && let Some(flood) = detector.note_entries(operator, domain, count, evaluator.now, &evaluator.policy)
            {
                self.add_anomaly(flood);
            }
        }
    }

    /// Adds an anomaly, in place of any of the same type about the same operator.
    pub fn add_anomaly(&self, anomaly: AnomalyRecord) {
        self.anomalies.borrow_mut().insert((anomaly.target, anomaly.anomaly), anomaly);
        self.changed.notify();
    }

    pub fn take_anomalies(&self) -> Vec<AnomalyRecord> {
        self.anomalies.take().into_values().collect()
    }

    /// Counts a public entry if it comes straight from its author. Repair brings old entries in bulk, which is no
    /// flood.
    fn note_change(&self, change: &RecordChange) {
        let Some(record) = &change.after else { return };
        if let Some(lesson) = record.lesson()
            && let Some(domain) = record.public_domain()
            && (change.source == RecordSource::Local || change.source == RecordSource::Peer(lesson.author.peer_id()))
        {
            *self.new_entries.borrow_mut().entry((lesson.author, domain.root())).or_default() += 1;
            self.changed.notify();
        }
    }
}

impl View for ActivityLog {
    fn stage<'a>(&'a self, changes: &'a [RecordChange], _: &mut Batch) -> Result<Commit<'a>> {
        Ok(Box::new(move || {
            for change in changes {
                self.note_change(change);
            }
        }))
    }
}
