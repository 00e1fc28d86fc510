//! The node's insides, for the simulator's tests and the fuzzers. No host may use them.

#![allow(ambiguous_glob_reexports, reason = "a name that two modules share is simply not offered")]

pub use crate::{
    features::*,
    knowledge::*,
    live::{Outcome, *},
    membership::*,
    peers::*,
    registry::*,
    replica::*,
    server::gateways::*,
    votes::*,
};
