//! What a set of counted votes comes to.

use std::time::Duration;

use serde::Serialize;

use super::{Ballot, Choice, STARTING_WEIGHT, Tally, Weight};
use crate::{
    hashing::HashMap,
    order::sorted_by_key,
    ports::Timestamp,
    record::{EntryId, OperatorId},
    trust::Policy,
};

/// An older vote in a case no longer adds up with a new one.
const CASE_MEMORY: Duration = Duration::from_secs(30 * 24 * 3600);
const CASE_VOTERS: u32 = 2;
pub const HIGHEST_MERIT: f64 = 1.5;

/// How far other operators have verified an entry. With its author's signature alone it is `low`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Low,
    Medium,
    High,
}

#[derive(Clone, Copy)]
// RENAME: WeightedVote
pub struct Vote<'a> {
    pub operator: OperatorId,
    /// The operator whose vote this is. It differs from `operator` if that one shares its inviter's vote.
    pub voter: OperatorId,
    pub weight: Weight,
    pub ballot: &'a Ballot,
    pub tally: &'a Tally,
    /// Where the tally is stored.
    pub record: EntryId,
}

impl Vote<'_> {
    /// The votes of one round come at once, in however many tallies they are counted.
    fn moment(&self) -> Timestamp {
        if self.ballot.round.0 > 0 { self.ballot.round } else { self.ballot.published.max(self.tally.counted_at) }
    }
}

/// Each operator's latest, in order of operator.
pub fn latest<'a>(votes: &[Vote<'a>]) -> Vec<Vote<'a>> {
    let order = |it: &Vote| (it.operator, it.ballot.published, it.ballot.vote == Choice::Down, it.weight, it.record);
    let votes = sorted_by_key(votes.iter().copied(), order);
    votes.chunk_by(|a, b| a.operator == b.operator).filter_map(|same| same.last().copied()).collect()
}

/// Leaves weight with only one of the votes that share a voter. It takes each operator's latest.
///
/// The voter's own vote prevails, so that nobody is overruled by someone whom they invited. Otherwise the latest does.
pub fn one_per_voter<'a>(mut votes: Vec<Vote<'a>>) -> Vec<Vote<'a>> {
    if votes.iter().all(|vote| vote.operator == vote.voter) {
        return votes;
    }
    let precedence = |vote: &Vote| (vote.operator == vote.voter, vote.ballot.published, vote.operator);
    let mut prevailing = HashMap::default();
    for vote in votes.iter().filter(|vote| vote.weight > 0) {
        let best = prevailing.entry(vote.voter).or_insert(precedence(vote));
        *best = precedence(vote).max(*best);
    }
    for vote in &mut votes {
        if prevailing.get(&vote.voter) != Some(&precedence(vote)) {
            vote.weight = 0;
        }
    }
    votes
}

/// Only operators with weight count.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Verdict {
    pub supporters: u32,
    pub opponents: u32,
    up: u64,
    down: u64,
    /// How many voters there are besides the author. No threshold is higher.
    voters: u32,
    /// The same, or their number when a vote in favour was counted if that was lower. A correction that a small team has
    /// accepted then stays in force when the team grows.
    fewest_voters: u32,
}

impl Verdict {
    /// Takes one vote with weight for each voter. The thresholds are the policy's, until [`among`](Self::among) caps them.
    pub fn of(votes: &[Vote]) -> Self {
        let mut verdict =
            Self { supporters: 0, opponents: 0, up: 0, down: 0, voters: u32::MAX, fewest_voters: u32::MAX };
        for vote in votes.iter().filter(|vote| vote.weight > 0) {
            let (voters, weight) = match vote.ballot.vote {
                Choice::Up => (&mut verdict.supporters, &mut verdict.up),
                Choice::Down => (&mut verdict.opponents, &mut verdict.down),
            };
            *voters += 1;
            *weight += u64::from(vote.weight);
        }
        verdict
    }

    /// Caps the thresholds by the number of other voters, as it is now and as it was `earlier`. They never fall below one.
    pub fn among(self, voters: u32, earlier: Option<u32>) -> Self {
        let fewest_voters = earlier.map_or(voters, |earlier| earlier.min(voters));
        Self { voters: voters.max(1), fewest_voters: fewest_voters.max(1), ..self }
    }

    /// How many voters in favour make the entry `medium`.
    pub fn voters_medium(&self, policy: &Policy) -> u32 {
        policy.voters_medium.min(self.voters)
    }

    /// How many voters in favour make the entry `high`.
    pub fn voters_high(&self, policy: &Policy) -> u32 {
        policy.voters_high.min(self.voters)
    }

    pub fn level(&self, policy: &Policy) -> Level {
        if self.has_share(66) && self.supporters >= self.voters_high(policy) {
            Level::High
        } else if self.has_share(50) && self.supporters >= self.voters_medium(policy) {
            Level::Medium
        } else {
            Level::Low
        }
    }

    pub fn is_disputed(&self) -> bool {
        self.down > 0 && self.down >= self.up
    }

    /// As the result of a task.
    pub fn is_accepted(&self) -> bool {
        self.has_share(50)
    }

    /// As a correction of someone else's entry.
    pub fn overrules(&self, policy: &Policy) -> bool {
        self.votes_to_overrule(policy) == 0
    }

    /// How many more votes in favour, each of the starting weight, it takes to overrule someone else's entry.
    pub fn votes_to_overrule(&self, policy: &Policy) -> u32 {
        let for_the_threshold = policy.voters_medium.min(self.fewest_voters).saturating_sub(self.supporters);
        // Over 66% in favour means that 34 × up is more than 66 × down.
        let shortfall = (66 * self.down).checked_sub(34 * self.up);
        let for_the_share = shortfall.map_or(0, |shortfall| shortfall / (34 * u64::from(STARTING_WEIGHT)) + 1);
        for_the_threshold.max(for_the_share.try_into().unwrap_or(u32::MAX))
    }

    /// The share of weight in favour, as if one more voter were undecided. With no vote, what the author stated.
    pub fn confidence(&self, stated: f64) -> f64 {
        match self.up + self.down {
            0 => stated,
            cast => (1000 * (self.up + 500) / (cast + 1000)) as f64 / 1000.0,
        }
    }

    /// What a search multiplies the entry's score by.
    pub fn merit(&self, policy: &Policy) -> f64 {
        match self.level(policy) {
            Level::High => HIGHEST_MERIT,
            Level::Medium => 1.25,
            Level::Low if self.is_disputed() => 0.25,
            Level::Low => 1.0,
        }
    }

    fn has_share(&self, percent: u64) -> bool {
        100 * self.up > percent * (self.up + self.down)
    }
}

/// Whether a case had, at any moment, two thirds of the weight cast, two voters, and a third of all weight. It takes
/// another case to undo one.
pub fn has_passed(votes: &[Vote], all_weight: &dyn Fn(&Tally) -> Weight) -> bool {
    let mut standing = Vec::<Vote>::new();
    sorted_by_key(votes.iter().copied(), Vote::moment).chunk_by(|a, b| a.moment() == b.moment()).any(|new| {
        standing.retain(|old| new.first().is_some_and(|new| old.moment().plus(CASE_MEMORY) >= new.moment()));
        standing.extend(new);
        standing = latest(&standing);
        let Verdict { supporters, up, down, .. } = Verdict::of(&one_per_voter(standing.clone()));
        supporters >= CASE_VOTERS && up >= 2 * down && new.iter().any(|it| 3 * up >= u64::from(all_weight(it.tally)))
    })
}
