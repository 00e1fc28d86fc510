//! Runs the detectors whenever entries, votes or tallies have come, and signs a report of each anomaly that they find.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Result,
    ports::Signal,
    record::json,
    review::{AnomalyRecord, ReviewBody, ReviewCategory},
};

use super::{
    activity_log::ActivityLog,
    vote_patterns::{EntryVotes, find_accuracy_dropoffs, find_mirroring},
};
use crate::{registry::Services, replica::PlacementKey, votes::write_review};

/// Older votes are not searched for patterns.
const MAX_VOTE_AGE: Duration = Duration::from_secs(30 * 24 * 3600);
/// The same anomaly is not reported again within this time.
const REPORT_INTERVAL: Duration = Duration::from_secs(24 * 3600);
/// The pause before a check. It grows by a millisecond for each vote in the last check, so that many votes are read
/// less often.
const MIN_CHECK_DELAY: Duration = Duration::from_millis(500);

pub struct AnomalyMonitor {
    services: Rc<Services>,
    activity: Rc<ActivityLog>,
}

impl AnomalyMonitor {
    pub fn new(services: &Rc<Services>, activity: &Rc<ActivityLog>) -> Self {
        Self { services: services.clone(), activity: activity.clone() }
    }

    pub async fn run(self: Rc<Self>) {
        let Services { links, reviews, runtime, trust, .. } = &*self.services;
        let signals = [self.activity.changed(), reviews.changed(), links.changed()];
        let mut checked_revision = 0;
        let mut delay = MIN_CHECK_DELAY;
        loop {
            let has_work = || self.activity.has_work() || reviews.revision() != checked_revision;
            Signal::until_any(&signals, || links.is_holder() && has_work()).await;
            runtime.sleep(delay).await;
            self.activity.check_new_entries(&trust.evaluator());
            if reviews.revision() != checked_revision {
                checked_revision = reviews.revision();
                let vote_count = self.check_counted_votes();
                delay = MIN_CHECK_DELAY + Duration::from_millis(vote_count as u64);
            }
            for anomaly in self.activity.take_anomalies() {
                if let Err(error) = self.report(&anomaly).await {
                    tracing::warn!("could not report an anomaly: {error}");
                }
            }
        }
    }

    /// Looks for patterns in the recent tallies, and returns how many votes those have.
    fn check_counted_votes(&self) -> usize {
        let Some(ledger) = self.services.trust.ledger() else { return 0 };
        let evaluator = self.services.trust.evaluator();
        let all_votes = ledger.roster.operators().flat_map(|(author, _)| evaluator.votes_on_entries_of(author));
        let mut entries: Vec<_> = all_votes.filter_map(|votes| EntryVotes::new(&votes)).collect();
        entries.retain(|entry| entry.first_counted_at.plus(MAX_VOTE_AGE) > evaluator.now);

        // Every server has the same tallies, so only the holders of an operator's key report on them.
        let placement = self.services.links.placement();
        let is_held = placement.is_held_by(&self.services.links.own);
        for anomaly in find_accuracy_dropoffs(&entries).into_iter().chain(find_mirroring(&entries)) {
            if is_held(PlacementKey::operator(anomaly.target)) {
                self.activity.add_anomaly(anomaly);
            }
        }
        entries.iter().map(|entry| entry.votes.len()).sum()
    }

    async fn report(&self, anomaly: &AnomalyRecord) -> Result<()> {
        if !self.was_reported_lately(anomaly) {
            write_review(&self.services, json::to_value(anomaly)?).await?;
        }
        Ok(())
    }

    /// Says whether any of this operator's servers has lately reported the same.
    fn was_reported_lately(&self, anomaly: &AnomalyRecord) -> bool {
        let evaluator = self.services.trust.evaluator();
        let own = evaluator.operator_of(&self.services.identity.agent.public());
        evaluator.reviews(ReviewCategory::Reports.subject()).iter().any(|(reporter, record)| {
            let ReviewBody::Report(earlier) = &record.body else { return false };
            Some(*reporter) == own
                && record.published.plus(REPORT_INTERVAL) > evaluator.now
                && earlier.target == anomaly.target
                && earlier.anomaly == anomaly.anomaly
        })
    }
}
