//! Votes, tallies, ratings and the other records in which members review entries and each other, and what follows from
//! them.
//!
//! An operator votes with a *ballot*. The servers that hold the entry count ballots into a *tally*, which a majority of
//! their operators signs. The tallies of an entry add up to its *verdict*. Each result is a pure function of a set of
//! records.

mod ballot;
mod electorate;
mod record;
mod reputation;
mod tally;
#[cfg(test)]
mod tests;
mod verdict;
mod votes;

pub use ballot::{Ballot, BallotKind, Choice, VoteTarget};
pub use electorate::Electorate;
pub use record::{AnomalyRecord, AnomalyType, GapRecord, Rating, ReviewBody, ReviewCategory, ReviewRecord, Snapshot};
pub use reputation::ReputationStats;
pub use tally::{Countersignature, STARTING_WEIGHT, SignedTally, Tally, TallyBody, Weight, majority_of};
pub use verdict::{Level, MAX_SCORE_MULTIPLIER, Verdict, case_has_passed};
pub use votes::{WeightedVote, latest_per_operator, one_per_voter};
