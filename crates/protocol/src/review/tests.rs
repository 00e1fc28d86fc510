use proptest::prelude::*;

use super::*;
use crate::{
    ports::Timestamp,
    record::{EntryId, MeshId, OperatorId, PublicKey},
    trust::Policy,
};

const DAY: u64 = 24 * 3600 * 1000;

/// An operator's number, its vote, its weight, and the day. Operators 11, 21 and so on share the vote of operator 1.
type TestVote = (u8, i32, Weight, u64);

/// Builds a tally for each vote, and passes the counted votes to `read`.
fn with_votes<T>(casts: &[TestVote], total: Weight, read: impl Fn(&[WeightedVote]) -> T) -> T {
    let target = VoteTarget::on_operator(OperatorId([0; 32]), 0);
    let tally = |&(voter, vote, weight, day): &TestVote| {
        let ballot = Ballot {
            kind: BallotKind::Vote,
            mesh: MeshId([0; 32]),
            public_key: PublicKey([voter; 32]),
            target,
            round: Timestamp(0),
            vote: f64::from(vote).try_into().unwrap(),
            nonce: String::new(),
            reason: String::new(),
            quorum: 1,
            published: Timestamp(day * DAY),
        };
        Tally {
            target,
            domain: None,
            counted_at: ballot.published,
            ballots: vec![(ballot, weight)],
            total,
            voters: None,
            writers: Vec::new(),
            signers: Vec::new(),
            quorum: 1,
        }
    };
    let tallies: Vec<Tally> = casts.iter().map(tally).collect();
    let votes = tallies.iter().map(|tally| {
        let (ballot, weight) = &tally.ballots[0];
        let [number, ..] = ballot.public_key.0;
        let operator = OperatorId([number; 32]);
        WeightedVote {
            operator,
            voter: OperatorId([number % 10; 32]),
            weight: *weight,
            ballot,
            tally,
            record: EntryId([0; 32]),
        }
    });
    read(&Vec::from_iter(votes))
}

/// Returns one vote for each weight, each by another voter. A negative weight is a vote against.
fn casts(weights: &[i32]) -> Vec<TestVote> {
    (1..)
        .zip(weights)
        .map(|(n, weight)| (n, if *weight < 0 { -1 } else { 1 }, 1000 * weight.unsigned_abs(), 0))
        .collect()
}

#[test]
fn a_level_needs_both_its_share_of_the_weight_and_its_number_of_operators() {
    for (weights, level, is_disputed) in [
        (&[][..], Level::Low, false),
        (&[9, 0, 0], Level::Low, false),
        (&[1, 1], Level::Medium, false),
        (&[1, 1, -2], Level::Low, true),
        (&[1, 1, 1, -2], Level::Medium, false),
        (&[2, 1, 1, -2], Level::High, false),
        (&[-1], Level::Low, true),
    ] {
        let verdict = with_votes(&casts(weights), 0, Verdict::from_votes);
        assert_eq!((verdict.level(&Policy::default()), verdict.is_disputed()), (level, is_disputed), "{weights:?}");
    }
}

#[test]
fn a_case_needs_two_thirds_two_operators_and_a_third_of_all_weight() {
    let passes = |casts: &[TestVote], total: Weight| {
        with_votes(casts, 1000 * total, |votes| case_has_passed(votes, &|tally| tally.total))
    };
    assert!(passes(&casts(&[1, 1, -1]), 6));
    assert!(!passes(&casts(&[1, 1]), 7) && !passes(&casts(&[9]), 9) && !passes(&casts(&[2, 1, -2]), 5));
    assert!(passes(&[(1, 1, 1000, 0), (2, 1, 1000, 30), (1, -1, 1000, 31)], 2));
    assert!(!passes(&[(1, 1, 1000, 0), (2, 1, 1000, 31)], 2));
}

proptest! {
    #![proptest_config(crate::testing::seeded(256))]

    #[test]
    fn neither_order_nor_repetition_changes_an_outcome(
        (once, shuffled) in prop::collection::vec((1..6_u8, prop_oneof![Just(1), Just(-1)], 0..3000_u32, 0..40_u64), 0..12)
            .prop_flat_map(|casts| (Just(casts.clone()), Just([casts.clone(), casts].concat()).prop_shuffle())),
    ) {
        let outcome = |casts: &[TestVote]| with_votes(casts, 5000, |votes| (Verdict::from_votes(&latest_per_operator(votes)), case_has_passed(votes, &|tally| tally.total)));
        prop_assert_eq!(outcome(&once), outcome(&shuffled));
    }

    #[test]
    fn invitees_change_nothing_once_their_inviter_has_voted_and_are_one_voter_until_then(
        invitees in prop::collection::vec((1..9_u8, prop_oneof![Just(1), Just(-1)], 1..3000_u32, 0..40_u64), 1..12),
    ) {
        let verdict = |casts: &[TestVote]| with_votes(casts, 0, |votes| Verdict::from_votes(&one_per_voter(latest_per_operator(votes))));
        let invitees = Vec::from_iter(invitees.into_iter().map(|(n, vote, weight, day)| (10 * n + 1, vote, weight, day)));
        prop_assert_eq!(verdict(&invitees).supporters + verdict(&invitees).opponents, 1);
        let members = casts(&[1, -1]);
        prop_assert_eq!(verdict(&[invitees, members.clone()].concat()), verdict(&members));
    }

    #[test]
    fn a_correction_is_in_force_after_just_as_many_votes_as_it_is_said_to_wait_for(
        weights in prop::collection::vec(-3..4_i32, 0..4), voters in 0..5_u32,
    ) {
        let verdict = |further: u32| {
            let weights = [weights.clone(), vec![1; further as usize]].concat();
            with_votes(&casts(&weights), 0, |votes| Verdict::from_votes(votes).with_voter_count(voters, None))
        };
        let is_enough = |verdict: Verdict, further: u32| {
            let up = weights.iter().filter(|weight| **weight > 0).sum::<i32>() + further as i32;
            let down = -weights.iter().filter(|weight| **weight < 0).sum::<i32>();
            100 * up > 66 * (up + down) && verdict.supporters >= voters.clamp(1, 2)
        };
        let needed = (0..).find(|further| is_enough(verdict(*further), *further));
        prop_assert_eq!(Some(verdict(0).votes_to_overrule(&Policy::default())), needed);
    }
}
