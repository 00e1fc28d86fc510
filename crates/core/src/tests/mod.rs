//! Whole nodes on real libp2p, joined in memory, and what the unit tests share.

mod audiences;
mod backup;
mod calls;
mod clocks;
mod conduct;
mod content;
mod copies;
mod corrections;
mod entries;
mod erasure;
mod founders;
mod gate;
mod gateways;
mod gossip;
mod joining;
mod keys;
mod large_mesh;
mod letters;
mod links;
mod lookalikes;
mod pacing;
mod placement;
mod puppets;
mod questions;
mod quotas;
mod ranking;
mod relay;
mod repair;
mod restores;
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
