//! The five patterns that a holder reports. Each is drawn so that honest work does not make it: colleagues mostly agree, and
//! an import is a lot of entries at once.

use std::{hash::Hash as Hashable, time::Duration};

use nocturne_protocol::{
    hashing::HashMap,
    order::sorted_by_key,
    ports::Timestamp,
    record::{Domain, Hash, OperatorId},
    review::{AnomalyType, Choice, Report},
    trust::Policy,
};

const MINUTE: Duration = Duration::from_secs(60);
const HOUR: Duration = Duration::from_secs(3600);
const DAY: Duration = Duration::from_secs(24 * 3600);
/// Two votes on one entry that come closer than this coincide.
const INSTANT: Duration = Duration::from_secs(2);
/// Fewer occasions than this make no pattern.
const OCCASIONS: u32 = 10;
/// Of an operator's entries with votes, the latest so many are its recent ones.
const RECENT: usize = 12;
/// Fewer of those that are voted down are bad luck.
const FAILURES: usize = 5;
/// Past so many voters on one entry, pairs of them are not compared.
const CROWD: usize = 32;
/// The tables here are emptied past so many rows.
const ROWS: usize = 100_000;

/// Counts in windows, each of which starts with the first event after the last one.
struct Meter<K>(HashMap<K, (Timestamp, u32)>);

impl<K> Default for Meter<K> {
    fn default() -> Self {
        Self(HashMap::default())
    }
}

impl<K: Eq + Hashable> Meter<K> {
    fn add(&mut self, key: K, amount: u32, window: Duration, now: Timestamp) -> u32 {
        if self.0.len() >= ROWS {
            self.0.clear();
        }
        let (since, count) = self.0.entry(key).or_insert((now, 0));
        if since.distance(now) >= window {
            (*since, *count) = (now, 0);
        }
        *count = count.saturating_add(amount);
        *count
    }
}

/// For the three patterns that lie in when things arrive.
#[derive(Default)]
pub struct Arrivals {
    votes: Meter<OperatorId>,
    daily_votes: Meter<OperatorId>,
    entries: Meter<(OperatorId, Domain)>,
    coincidences: Meter<(OperatorId, OperatorId)>,
    latest_votes: HashMap<Hash, Vec<(OperatorId, Timestamp)>>,
}

fn report(target: OperatorId, anomaly: AnomalyType, evidence: String) -> Report {
    Report { target, anomaly, evidence }
}

impl Arrivals {
    /// For a commitment or an open ballot. Reveals are automatic, and all come at once.
    pub fn vote(&mut self, voter: OperatorId, subject: Hash, now: Timestamp, policy: &Policy) -> Vec<Report> {
        let (mut reports, today) = (Vec::new(), self.daily_votes.add(voter, 1, DAY, now));
        if self.votes.add(voter, 1, MINUTE, now) > policy.vote_burst {
            reports.push(report(
                voter,
                AnomalyType::VoteBurst,
                format!("More than {} votes in a minute.", policy.vote_burst),
            ));
        }
        if self.latest_votes.len() >= ROWS / 100 {
            self.latest_votes.retain(|_, votes| votes.last().is_some_and(|(_, time)| time.distance(now) < INSTANT));
        }
        let recent = self.latest_votes.entry(subject).or_default();
        recent.retain(|(_, time)| time.distance(now) < INSTANT);
        if recent.len() >= CROWD || recent.iter().any(|(other, _)| *other == voter) {
            return reports;
        }
        for (other, _) in recent.iter() {
            let together = self.coincidences.add((voter.min(*other), voter.max(*other)), 1, DAY, now);
            let fewer = today.min(self.daily_votes.add(*other, 0, DAY, now));
            if together >= OCCASIONS && 2 * together > fewer {
                reports.extend([(voter, *other), (*other, voter)].map(|(target, with)| {
                    let evidence = format!(
                        "{together} votes in a day came within 2 s of {:.16}'s on the same entry.",
                        with.to_string()
                    );
                    report(target, AnomalyType::CoordinatedTiming, evidence)
                }));
            }
        }
        recent.push((voter, now));
        reports
    }

    pub fn entries(
        &mut self,
        author: OperatorId,
        domain: Domain,
        count: u32,
        now: Timestamp,
        policy: &Policy,
    ) -> Option<Report> {
        let evidence =
            format!("More than {} entries in an hour in the domain {}.", policy.domain_flood, domain.as_str());
        let is_flood = self.entries.add((author, domain), count, HOUR, now) > policy.domain_flood;
        is_flood.then(|| report(author, AnomalyType::DomainFlood, evidence))
    }
}

/// The counted votes on one entry.
pub struct Poll {
    pub author: OperatorId,
    /// Of the first vote.
    pub began: Timestamp,
    /// With whether the voter has weight.
    pub votes: Vec<(OperatorId, Choice, bool)>,
}

pub fn accuracy_dropoffs(polls: &[Poll]) -> Vec<Report> {
    let weighed = polls.iter().filter(|poll| poll.votes.iter().any(|(.., has_weight)| *has_weight));
    let polls = sorted_by_key(weighed, |poll| (poll.author, std::cmp::Reverse(poll.began)));
    let dropoff = |own: &[&Poll]| {
        let (mut down, mut all, mut failures) = (0, 0, 0);
        for poll in own.iter().take(RECENT) {
            let votes = poll.votes.iter().filter(|(.., has_weight)| *has_weight);
            let (against, cast) = (votes.clone().filter(|(_, vote, _)| *vote == Choice::Down).count(), votes.count());
            (down, all, failures) = (down + against, all + cast, failures + usize::from(2 * against > cast));
        }
        let evidence = format!("{down} of the {all} votes on its last {} entries are against.", own.len().min(RECENT));
        let author = own.first().filter(|_| failures >= FAILURES && 10 * down > 6 * all)?.author;
        Some(report(author, AnomalyType::AccuracyDropoff, evidence))
    };
    polls.chunk_by(|a, b| a.author == b.author).filter_map(dropoff).collect()
}

/// Agreeing on an entry about which nobody disagrees says nothing about two voters. Only the other occasions are
/// compared: where they differ, where they stand together against several, and where they alone of the voters vote down.
pub fn mirrorings(polls: &[Poll]) -> Vec<Report> {
    let mut pairs = HashMap::<(OperatorId, OperatorId), (u32, u32)>::default();
    for Poll { votes, .. } in polls.iter().filter(|poll| poll.votes.len() <= CROWD) {
        let balance: i32 = votes.iter().map(|(_, vote, _)| i32::from(*vote)).sum();
        let against = votes.iter().filter(|(_, vote, _)| *vote == Choice::Down).count();
        let all_pairs = votes.iter().flat_map(|one| votes.iter().map(move |other| (one, other)));
        for ((one, vote, _), (other, others_vote, _)) in all_pairs.filter(|(one, other)| one.0 != other.0) {
            let (is_same, sign) = (vote == others_vote, i32::from(*vote));
            let support = sign * balance - 2;
            let are_alone_against = against == 2 && *vote == Choice::Down && votes.len() > 2;
            if !is_same || support <= -2 || are_alone_against {
                let (same, all) = pairs.entry((*one, *other)).or_default();
                (*same, *all) = (*same + u32::from(is_same), *all + 1);
            }
        }
    }
    let mirrors = pairs.into_iter().filter(|(_, (same, all))| *all >= OCCASIONS && 10 * same > 9 * all);
    let describe = |((target, other), (same, all)): ((OperatorId, OperatorId), _)| {
        let evidence =
            format!("It voted as {:.16} did on {same} of {all} entries that no consensus explains.", other.to_string());
        report(target, AnomalyType::VoteMirroring, evidence)
    };
    mirrors.map(describe).collect()
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::TestRng};

    use super::*;

    const UP: Choice = Choice::Up;
    const DOWN: Choice = Choice::Down;

    fn operator(n: u8) -> OperatorId {
        OperatorId([n; 32])
    }

    fn subject(n: u64) -> Hash {
        Hash::of(&[&n.to_be_bytes()])
    }

    /// Operators from 1 up vote on an entry of operator 0.
    fn polls(count: u64, votes: &[Choice]) -> Vec<Poll> {
        let votes = Vec::from_iter((1..).zip(votes).map(|(n, vote)| (operator(n), *vote, true)));
        (0..count).map(|n| Poll { author: operator(0), began: Timestamp(n), votes: votes.clone() }).collect()
    }

    fn targets(reports: Vec<Report>) -> Vec<u8> {
        sorted_by_key(reports.iter().map(|report| report.target.0[0]), |n| *n)
    }

    #[test]
    fn the_public_preset_reports_the_21st_vote_of_a_minute_and_the_51st_entry_of_an_hour() {
        let (policy, mut arrivals) = (Policy::for_founding(Some("public"), &[], 3).unwrap(), Arrivals::default());
        let first = (1..99).find(|n| !arrivals.vote(operator(1), subject(*n), Timestamp(n * 1000), &policy).is_empty());
        assert_eq!(first, Some(21));
        let mut entry =
            |n: &u64| arrivals.entries(operator(1), Domain::general(), 1, Timestamp(n * 60_000), &policy).is_some();
        assert_eq!((1..99).find(|n| entry(n)), Some(51));
    }

    #[test]
    fn two_who_keep_voting_within_two_seconds_are_both_reported() {
        for (gap, reported) in [(1900, vec![1, 2]), (2100, vec![])] {
            let mut arrivals = Arrivals::default();
            let mut vote = |voter, n: u64, delay| {
                arrivals.vote(operator(voter), subject(n), Timestamp(n * 60_000 + delay), &Policy::default())
            };
            assert_eq!(targets((0..10).flat_map(|n| [vote(1, n, 0), vote(2, n, gap)].concat()).collect()), reported);
        }
    }

    #[test]
    fn a_good_past_does_not_hide_a_dropoff() {
        let mut history = polls(50, &[UP, UP]);
        assert_eq!(targets(accuracy_dropoffs(&polls(4, &[DOWN, DOWN]))), [0; 0]);
        for (bad, reported) in [(7, vec![]), (8, vec![0])] {
            history.iter_mut().rev().take(bad).for_each(|poll| poll.votes.iter_mut().for_each(|vote| vote.1 = DOWN));
            assert_eq!(targets(accuracy_dropoffs(&history)), reported);
        }
    }

    #[test]
    fn a_pair_against_the_rest_mirrors_and_a_consensus_does_not() {
        assert_eq!(targets(mirrorings(&polls(10, &[UP, UP, DOWN, DOWN, DOWN]))), [1, 2]);
        assert_eq!(targets(mirrorings(&polls(10, &[DOWN, DOWN, UP]))), [1, 2]);
        for honest in [&[UP, UP][..], &[DOWN, DOWN], &[UP, UP, DOWN], &[DOWN, DOWN, DOWN]] {
            assert_eq!(targets(mirrorings(&polls(100, honest))), [0; 0]);
        }
    }

    /// Six colleagues write and review in office hours. One entry in eight is bad, and a voter errs once in twenty times.
    fn honest_month(mut random: TestRng) -> Vec<Report> {
        let (policy, mut arrivals) = (Policy::default(), Arrivals::default());
        let mut below = |limit: u64| random.next_u64() % limit;
        let mut reports =
            Vec::from_iter(arrivals.entries(operator(0), Domain::general(), 100_000, Timestamp(0), &policy));
        let (mut polls, mut votes) = (Vec::new(), Vec::new());
        for n in 0..900 {
            let (author, is_good) = (operator(below(6) as u8), below(8) > 0);
            let written = Timestamp(n / 30 * 86_400_000 + n % 30 * 900_000);
            reports.extend(arrivals.entries(author, Domain::general(), 1, written, &policy));
            let mut poll = Poll { author, began: written, votes: Vec::new() };
            for voter in (0..6).map(operator).filter(|voter| *voter != author) {
                if below(5) < 3 {
                    poll.votes.push((voter, if is_good == (below(20) > 0) { UP } else { DOWN }, true));
                    votes.push((written.0 + below(600_000), voter, n));
                }
            }
            polls.push(poll);
            if n % 30 == 29 {
                reports.extend([accuracy_dropoffs(&polls), mirrorings(&polls)].concat());
            }
        }
        votes.sort();
        reports.extend(
            votes.into_iter().flat_map(|(time, voter, n)| arrivals.vote(voter, subject(n), Timestamp(time), &policy)),
        );
        reports
    }

    proptest! {
        #![proptest_config(nocturne_protocol::testing::seeded(8))]

        #[test]
        fn a_month_of_honest_work_with_a_bulk_import_is_not_reported(reports in Just(()).prop_perturb(|(), it| honest_month(it))) {
            prop_assert!(reports.is_empty(), "{reports:?}");
        }
    }
}
