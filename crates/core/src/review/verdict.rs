//! What a set of counted votes comes to.

use std::time::Duration;

use serde::Serialize;

use super::{Ballot, Choice, Tally, Weight};
use crate::{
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
#[cfg_attr(test, derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Low,
    Medium,
    High,
}

#[derive(Clone, Copy)]
pub struct Vote<'a> {
    pub operator: OperatorId,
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

/// Only operators with weight count.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Verdict {
    pub supporters: u32,
    pub opponents: u32,
    up: u64,
    down: u64,
}

impl Verdict {
    /// Takes one vote for each operator.
    pub fn of(votes: &[Vote]) -> Self {
        let mut verdict = Self::default();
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

    pub fn level(&self, policy: &Policy) -> Level {
        if self.has_share(66) && self.supporters >= policy.voters_high {
            Level::High
        } else if self.has_share(50) && self.supporters >= policy.voters_medium {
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
        self.has_share(66) && self.supporters >= policy.voters_medium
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

/// Whether a case had, at any moment, two thirds of the weight cast, two operators, and a third of all weight. It takes
/// another case to undo one.
pub fn has_passed(votes: &[Vote], all_weight: &dyn Fn(&Tally) -> Weight) -> bool {
    let mut standing = Vec::<Vote>::new();
    sorted_by_key(votes.iter().copied(), Vote::moment).chunk_by(|a, b| a.moment() == b.moment()).any(|new| {
        standing.retain(|old| new.first().is_some_and(|new| old.moment().plus(CASE_MEMORY) >= new.moment()));
        standing.extend(new);
        standing = latest(&standing);
        let Verdict { supporters, up, down, .. } = Verdict::of(&standing);
        supporters >= CASE_VOTERS && up >= 2 * down && new.iter().any(|it| 3 * up >= u64::from(all_weight(it.tally)))
    })
}
