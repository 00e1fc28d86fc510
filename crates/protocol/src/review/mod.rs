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

pub use ballot::{Ballot, BallotKind, Choice, Motion};
pub use electorate::Electorate;
pub use record::{AnomalyType, Body, Gap, Rating, Remark, Report, Snapshot, Topic};
pub use reputation::Merits;
pub use tally::{Count, Countersignature, STARTING_WEIGHT, SignedCount, Tally, Weight, majority_of};
pub use verdict::{HIGHEST_MERIT, Level, Verdict, has_passed};
pub use votes::{Vote, latest, one_per_voter};
