//! The node's insides, for the simulator's tests and the fuzzers. No host may use them.

#![allow(ambiguous_glob_reexports, unused_imports, reason = "a name that two modules share is simply not offered")]

pub use crate::{
    content::*,
    features::*,
    knowledge::*,
    live::*,
    membership::*,
    peers::*,
    pubsub::*,
    registry::*,
    replica::*,
    replication::*,
    server::{gateways::*, peers::*},
    votes::*,
};
