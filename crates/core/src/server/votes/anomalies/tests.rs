//! Tests the detectors on made-up activity, without a node.

use nocturne_protocol::{
    order::sorted_by_key,
    ports::Timestamp,
    record::{Domain, Hash, OperatorId},
    review::{AnomalyRecord, Choice},
    trust::Policy,
};
use proptest::{prelude::*, test_runner::TestRng};

use super::{
    timing_detector::TimingDetector,
    vote_patterns::{EntryVotes, OperatorVote, find_accuracy_dropoffs, find_mirroring},
};

const UP: Choice = Choice::Up;
const DOWN: Choice = Choice::Down;

fn operator(number: u8) -> OperatorId {
    OperatorId([number; 32])
}

fn subject(number: u64) -> Hash {
    Hash::of(&[&number.to_be_bytes()])
}

/// Returns `count` entries of operator 0, on each of which the operators from 1 up have made these choices.
fn entries(count: u64, choices: &[Choice]) -> Vec<EntryVotes> {
    let vote = |(number, choice): (u8, &Choice)| OperatorVote {
        operator: operator(number),
        choice: *choice,
        has_weight: true,
    };
    let votes: Vec<_> = (1..).zip(choices).map(vote).collect();
    let entry = |time| EntryVotes { author: operator(0), first_counted_at: Timestamp(time), votes: votes.clone() };
    (0..count).map(entry).collect()
}

/// Returns the numbers of the reported operators, in order.
fn reported(anomalies: Vec<AnomalyRecord>) -> Vec<u8> {
    sorted_by_key(anomalies.iter().map(|anomaly| anomaly.target.0[0]), |number| *number)
}

#[test]
fn the_public_preset_reports_the_21st_vote_of_a_minute_and_the_51st_entry_of_an_hour() {
    let policy = Policy::for_founding(Some("public"), &[], 3).unwrap();
    let mut detector = TimingDetector::default();
    let first_vote = (1..99).find(|second| {
        !detector.note_vote(operator(1), subject(*second), Timestamp(second * 1000), &policy).is_empty()
    });
    assert_eq!(first_vote, Some(21));
    let first_entry = (1..99).find(|minute| {
        detector.note_entries(operator(1), Domain::general(), 1, Timestamp(minute * 60_000), &policy).is_some()
    });
    assert_eq!(first_entry, Some(51));
}

#[test]
fn two_who_keep_voting_within_two_seconds_are_both_reported() {
    for (gap_ms, expected) in [(1900, vec![1, 2]), (2100, vec![])] {
        let mut detector = TimingDetector::default();
        let mut anomalies = Vec::new();
        for minute in 0..10 {
            for (voter, delay_ms) in [(1, 0), (2, gap_ms)] {
                let time = Timestamp(minute * 60_000 + delay_ms);
                anomalies.extend(detector.note_vote(operator(voter), subject(minute), time, &Policy::default()));
            }
        }
        assert_eq!(reported(anomalies), expected);
    }
}

#[test]
fn a_good_past_does_not_hide_a_dropoff() {
    assert!(find_accuracy_dropoffs(&entries(4, &[DOWN, DOWN])).is_empty());
    let mut history = entries(50, &[UP, UP]);
    for (bad_entries, expected) in [(7, vec![]), (8, vec![0])] {
        for vote in history.iter_mut().rev().take(bad_entries).flat_map(|entry| &mut entry.votes) {
            vote.choice = DOWN;
        }
        assert_eq!(reported(find_accuracy_dropoffs(&history)), expected);
    }
}

#[test]
fn a_pair_against_the_rest_mirrors_and_a_consensus_does_not() {
    assert_eq!(reported(find_mirroring(&entries(10, &[UP, UP, DOWN, DOWN, DOWN]))), [1, 2]);
    assert_eq!(reported(find_mirroring(&entries(10, &[DOWN, DOWN, UP]))), [1, 2]);
    for honest in [&[UP, UP][..], &[DOWN, DOWN], &[UP, UP, DOWN], &[DOWN, DOWN, DOWN]] {
        assert!(find_mirroring(&entries(100, honest)).is_empty());
    }
}

/// Returns what is reported in a month in which six colleagues write 30 entries a day, after one bulk import.
///
/// Each reviews three in five of the others' entries. One entry in eight is bad, and a voter errs once in twenty times.
fn anomalies_in_an_honest_month(mut random: TestRng) -> Vec<AnomalyRecord> {
    let policy = Policy::default();
    let mut detector = TimingDetector::default();
    let mut random_below = |limit: u64| random.next_u64() % limit;
    let mut anomalies = Vec::new();
    anomalies.extend(detector.note_entries(operator(0), Domain::general(), 100_000, Timestamp(0), &policy));
    let mut entries = Vec::new();
    let mut vote_arrivals = Vec::new();
    for number in 0..900 {
        let author = operator(random_below(6) as u8);
        let is_good = random_below(8) > 0;
        let written_at = Timestamp(number / 30 * 86_400_000 + number % 30 * 900_000);
        anomalies.extend(detector.note_entries(author, Domain::general(), 1, written_at, &policy));
        let mut votes = Vec::new();
        for voter in (0..6).map(operator).filter(|voter| *voter != author) {
            if random_below(5) < 3 {
                let judges_rightly = random_below(20) > 0;
                let choice = if is_good == judges_rightly { UP } else { DOWN };
                votes.push(OperatorVote { operator: voter, choice, has_weight: true });
                vote_arrivals.push((Timestamp(written_at.0 + random_below(600_000)), voter, number));
            }
        }
        entries.push(EntryVotes { author, first_counted_at: written_at, votes });
        if number % 30 == 29 {
            anomalies.extend(find_accuracy_dropoffs(&entries));
            anomalies.extend(find_mirroring(&entries));
        }
    }
    vote_arrivals.sort();
    for (time, voter, number) in vote_arrivals {
        anomalies.extend(detector.note_vote(voter, subject(number), time, &policy));
    }
    anomalies
}

proptest! {
    #![proptest_config(nocturne_protocol::testing::seeded(8))]

    #[test]
    fn a_month_of_honest_work_with_a_bulk_import_is_not_reported(
        anomalies in Just(()).prop_perturb(|(), random| anomalies_in_an_honest_month(random))
    ) {
        prop_assert!(anomalies.is_empty(), "{anomalies:?}");
    }
}
