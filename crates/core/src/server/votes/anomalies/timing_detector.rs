//! Detects the anomalies that lie in when things arrive: a burst of votes, two voters in step, and a flood of entries.

use std::time::Duration;

use nocturne_protocol::{
    hashing::HashMap,
    ports::Timestamp,
    rate_window::RateWindow,
    record::{Domain, Hash, OperatorId},
    review::{AnomalyRecord, AnomalyType},
    trust::Policy,
};

const MINUTE: Duration = Duration::from_secs(60);
const HOUR: Duration = Duration::from_secs(3600);
const DAY: Duration = Duration::from_secs(24 * 3600);
/// Two votes on one subject coincide if they come closer together than this.
const COINCIDENCE_WINDOW: Duration = Duration::from_secs(2);
/// Fewer coincidences in a day make no pattern.
const MIN_COINCIDENCES: u32 = 10;
/// When so many vote on one subject at once, further voters are not compared with them.
const MAX_COMPARED_VOTERS: usize = 32;
/// A table of counts is emptied when it has so many keys.
const MAX_KEYS: usize = 100_000;
/// The subjects without a recent vote are dropped when there are so many.
const MAX_RECENT_SUBJECTS: usize = 1000;

/// Counts events for each key, in windows of time.
struct WindowedCounts<K>(HashMap<K, RateWindow>);

impl<K> Default for WindowedCounts<K> {
    fn default() -> Self {
        Self(HashMap::default())
    }
}

impl<K: Eq + std::hash::Hash> WindowedCounts<K> {
    /// Adds to the key's count in the current window, and returns that count.
    fn add(&mut self, key: K, amount: u32, window: Duration, now: Timestamp) -> u32 {
        if self.0.len() >= MAX_KEYS {
            self.0.clear();
        }
        let count = self.0.entry(key).or_default().current(window, now);
        *count = count.saturating_add(amount);
        *count
    }
}

#[derive(Default)]
pub struct TimingDetector {
    votes_per_minute: WindowedCounts<OperatorId>,
    votes_per_day: WindowedCounts<OperatorId>,
    entries_per_hour: WindowedCounts<(OperatorId, Domain)>,
    /// For each pair of voters, the smaller id first.
    coincidences_per_day: WindowedCounts<(OperatorId, OperatorId)>,
    /// Who has just voted on each subject, and when.
    recent_votes: HashMap<Hash, Vec<(OperatorId, Timestamp)>>,
}

impl TimingDetector {
    /// Notes a commitment or an open ballot, and returns the anomalies that it completes.
    pub fn note_vote(
        &mut self,
        voter: OperatorId,
        subject: Hash,
        now: Timestamp,
        policy: &Policy,
    ) -> Vec<AnomalyRecord> {
        let mut anomalies = Vec::new();
        if self.votes_per_minute.add(voter, 1, MINUTE, now) > policy.vote_burst {
            let evidence = format!("More than {} votes in a minute.", policy.vote_burst);
            anomalies.push(AnomalyRecord { target: voter, anomaly: AnomalyType::VoteBurst, evidence });
        }
        let votes_today = self.votes_per_day.add(voter, 1, DAY, now);
        for other in self.coinciding_voters(voter, subject, now) {
            let coincidences = self.coincidences_per_day.add((voter.min(other), voter.max(other)), 1, DAY, now);
            // They are in step if most votes of the less active one have coincided.
            let fewer_votes = votes_today.min(self.votes_per_day.add(other, 0, DAY, now));
            if coincidences >= MIN_COINCIDENCES && 2 * coincidences > fewer_votes {
                for (target, partner) in [(voter, other.to_string()), (other, voter.to_string())] {
                    let evidence =
                        format!("{coincidences} votes in a day came within 2 s of {partner:.16}'s on the same entry.");
                    anomalies.push(AnomalyRecord { target, anomaly: AnomalyType::CoordinatedTiming, evidence });
                }
            }
        }
        anomalies
    }

    /// Remembers the vote, and returns the others who have just voted on the same subject.
    fn coinciding_voters(&mut self, voter: OperatorId, subject: Hash, now: Timestamp) -> Vec<OperatorId> {
        let is_recent = |(_, time): &(OperatorId, Timestamp)| time.distance(now) < COINCIDENCE_WINDOW;
        if self.recent_votes.len() >= MAX_RECENT_SUBJECTS {
            self.recent_votes.retain(|_, votes| votes.last().is_some_and(is_recent));
        }
        let recent = self.recent_votes.entry(subject).or_default();
        recent.retain(is_recent);
        let others: Vec<OperatorId> = recent.iter().map(|(other, _)| *other).collect();
        if others.len() >= MAX_COMPARED_VOTERS || others.contains(&voter) {
            return Vec::new();
        }
        recent.push((voter, now));
        others
    }

    /// Notes new entries by one author in a top-level domain, and returns an anomaly if they make a flood.
    pub fn note_entries(
        &mut self,
        author: OperatorId,
        domain: Domain,
        count: u32,
        now: Timestamp,
        policy: &Policy,
    ) -> Option<AnomalyRecord> {
        if self.entries_per_hour.add((author, domain.clone()), count, HOUR, now) <= policy.domain_flood {
            return None;
        }
        let evidence =
            format!("More than {} entries in an hour in the domain {}.", policy.domain_flood, domain.as_str());
        Some(AnomalyRecord { target: author, anomaly: AnomalyType::DomainFlood, evidence })
    }
}
