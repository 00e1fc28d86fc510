//! A simulated network, clock and disk for the real core. A seed fixes everything that happens, so a run replays exactly.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "only tests and fuzzers are built with it")]
#![cfg_attr(not(test), allow(dead_code, reason = "fuzzers cause no faults"))]

pub mod disk;
pub mod machine;
pub mod network;
pub mod universe;
