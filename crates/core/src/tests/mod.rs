//! Whole nodes on real libp2p, joined in memory, and what the unit tests share.

mod backup;
mod calls;
mod conduct;
mod content;
mod copies;
mod corrections;
mod entries;
mod founders;
mod gate;
mod gossip;
mod joining;
mod keys;
mod large_mesh;
mod letters;
mod lookalikes;
mod pacing;
mod placement;
mod questions;
mod quotas;
mod ranking;
mod relay;
mod repair;
mod revoking;
mod rooms;
mod scale;
mod search;
mod semantic;
mod simulation;
mod slow_servers;
mod storage;
mod tallies;
mod tasks;
mod vectors;
mod voting;
pub mod world;

use proptest::test_runner::{Config, RngSeed};

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
