//! A simulated network, clock and disk for the real core, and the tests and fuzzers that run whole nodes on them. A seed
//! fixes everything that happens, so a run replays exactly. This crate is never shipped.

#![allow(clippy::unwrap_used, reason = "a panic is how a test or a fuzzer fails")]

pub mod disk;
pub mod fuzzing;
pub mod machine;
pub mod network;
#[cfg(test)]
mod tests;
pub mod universe;
