//! Counts votes. `VoteReceiver` takes them into the `BallotStore`, and once a round is ready, `VoteCounter` has
//! `TallyWriter` make a tally of it, which a majority of the holders' operators must sign.

pub mod ballot_rules;
pub mod ballot_store;
pub mod tally_renewer;
pub mod tally_rules;
pub mod tally_writer;
pub mod vote_counter;
pub mod vote_receiver;
