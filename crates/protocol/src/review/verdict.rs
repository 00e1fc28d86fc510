//! Decides what a set of votes means: an entry's level, whether a correction is in force, and whether a case has
//! passed.

use std::time::Duration;

use serde::Serialize;

use super::{Choice, STARTING_WEIGHT, Tally, Weight, WeightedVote, latest_per_operator, one_per_voter};
use crate::{order::sorted_by_key, trust::Policy};

/// Votes in a case add up only if they are no further apart than this.
const CASE_WINDOW: Duration = Duration::from_secs(30 * 24 * 3600);
const CASE_MIN_VOTERS: u32 = 2;
/// The most by which votes can multiply an entry's score in a search.
pub const MAX_SCORE_MULTIPLIER: f64 = 1.5;

/// How far other operators have verified an entry. With its author's signature alone it is `low`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Low,
    Medium,
    High,
}

/// The sum of the votes on one entry or case. Only votes with weight count.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Verdict {
    pub supporters: u32,
    pub opponents: u32,
    /// The total weight in favour.
    up: u64,
    /// The total weight against.
    down: u64,
    /// How many voters there are besides the author. No threshold is higher.
    voters: u32,
    /// The same, or their number when a vote in favour was counted if that was lower. With it, a correction that a
    /// small team has accepted stays in force when the team grows.
    fewest_voters: u32,
}

impl Verdict {
    /// Sums the votes, of which each voter may have only one with weight. The thresholds start as the policy's.
    pub fn from_votes(votes: &[WeightedVote]) -> Self {
        let mut verdict =
            Self { supporters: 0, opponents: 0, up: 0, down: 0, voters: u32::MAX, fewest_voters: u32::MAX };
        for vote in votes.iter().filter(|vote| vote.weight > 0) {
            if vote.ballot.vote == Choice::Up {
                verdict.supporters += 1;
                verdict.up += u64::from(vote.weight);
            } else {
                verdict.opponents += 1;
                verdict.down += u64::from(vote.weight);
            }
        }
        verdict
    }

    /// Caps the thresholds by the number of other voters, as it is now and as it was `earlier`. They never fall below
    /// one.
    pub fn with_voter_count(self, voters: u32, earlier: Option<u32>) -> Self {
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
        if self.has_share_over(66) && self.supporters >= self.voters_high(policy) {
            Level::High
        } else if self.has_share_over(50) && self.supporters >= self.voters_medium(policy) {
            Level::Medium
        } else {
            Level::Low
        }
    }

    pub fn is_disputed(&self) -> bool {
        self.down > 0 && self.down >= self.up
    }

    /// Whether the entry is accepted as the result of a task.
    pub fn is_accepted(&self) -> bool {
        self.has_share_over(50)
    }

    /// Whether the entry, as a correction, replaces another operator's entry.
    pub fn overrules(&self, policy: &Policy) -> bool {
        self.votes_to_overrule(policy) == 0
    }

    /// How many more votes in favour, each of the starting weight, it takes to overrule someone else's entry.
    pub fn votes_to_overrule(&self, policy: &Policy) -> u32 {
        let needed_for_threshold = policy.voters_medium.min(self.fewest_voters).saturating_sub(self.supporters);
        // Over 66% in favour means that 34 × up is more than 66 × down.
        let shortfall = (66 * self.down).checked_sub(34 * self.up);
        let needed_for_share = shortfall.map_or(0, |shortfall| shortfall / (34 * u64::from(STARTING_WEIGHT)) + 1);
        needed_for_threshold.max(needed_for_share.try_into().unwrap_or(u32::MAX))
    }

    /// Returns the share of weight in favour, as if one more voter were undecided. With no votes it is the confidence
    /// that the author `stated`.
    pub fn confidence(&self, stated: f64) -> f64 {
        match self.up + self.down {
            0 => stated,
            cast => (1000 * (self.up + 500) / (cast + 1000)) as f64 / 1000.0,
        }
    }

    /// Returns the factor by which a search multiplies the entry's score.
    pub fn score_multiplier(&self, policy: &Policy) -> f64 {
        match self.level(policy) {
            Level::High => MAX_SCORE_MULTIPLIER,
            Level::Medium => 1.25,
            Level::Low if self.is_disputed() => 0.25,
            Level::Low => 1.0,
        }
    }

    fn has_share_over(&self, percent: u64) -> bool {
        100 * self.up > percent * (self.up + self.down)
    }
}

/// Whether a case about an operator has passed: at some moment it had two voters in favour, two thirds of the weight
/// cast, and a third of the `total_weight` of all voters. Later votes do not undo that. Only the next case does.
pub fn case_has_passed(votes: &[WeightedVote], total_weight: &dyn Fn(&Tally) -> Weight) -> bool {
    let votes = sorted_by_key(votes.iter().copied(), WeightedVote::effective_at);
    let mut current = Vec::<WeightedVote>::new();
    for simultaneous in votes.chunk_by(|a, b| a.effective_at() == b.effective_at()) {
        let Some(now) = simultaneous.first().map(WeightedVote::effective_at) else { continue };
        current.retain(|vote| vote.effective_at().plus(CASE_WINDOW) >= now);
        current.extend(simultaneous);
        current = latest_per_operator(&current);
        let Verdict { supporters, up, down, .. } = Verdict::from_votes(&one_per_voter(current.clone()));
        if supporters >= CASE_MIN_VOTERS
            && up >= 2 * down
            && simultaneous.iter().any(|vote| 3 * up >= u64::from(total_weight(vote.tally)))
        {
            return true;
        }
    }
    false
}
