//! What members say of entries and of each other, and what follows from it. All of it is a function of a set of records.

mod ballot;
mod electorate;
mod remark;
mod reputation;
mod tally;
#[cfg(test)]
mod tests;
mod verdict;

pub use ballot::{Ballot, BallotKind, Choice, Motion};
pub use electorate::Electorate;
pub use remark::{AnomalyType, Body, Gap, Rating, Remark, Report, Snapshot, Topic};
pub use reputation::Merits;
pub use tally::{Count, Countersignature, STARTING_WEIGHT, SignedCount, Tally, Weight, majority_of};
pub use verdict::{HIGHEST_MERIT, Level, Verdict, Vote, has_passed, latest, one_per_voter};
