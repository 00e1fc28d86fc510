//! Operators who share a vote.
