//! Meshes in the simulator, with faults that a seed picks.
//!
//! `SEEDS=7` runs one seed and prints its events, and `SEEDS=0..1000` runs many. `FAULTS=Restore,Jump` fixes the mix.

mod checks;
pub mod team;
mod workload;

use std::{env, ops::Range, panic::catch_unwind};

use workload::Workload;

use crate::universe::{SimulationResult, Universe};

/// Enough for each check to fail when its rule is broken.
const DEFAULT_SEEDS: Range<u64> = 0..28;

fn simulate(seed: u64, is_logged: bool) -> SimulationResult {
    Universe::run(seed, is_logged, async |universe| {
        let workload = Workload::set_up(universe).await;
        workload.run().await;
        checks::check_all(&workload).await;
    })
}

fn seeds() -> Range<u64> {
    let Ok(text) = env::var("SEEDS") else { return DEFAULT_SEEDS };
    let number = |text: &str| text.parse::<u64>().expect("SEEDS is such as 7 or 0..1000");
    text.split_once("..").map_or_else(|| number(&text)..number(&text) + 1, |(from, to)| number(from)..number(to))
}

#[test]
fn the_mesh_keeps_its_promises_through_every_fault() {
    let mut failed = Vec::new();
    for seed in seeds() {
        let violations = catch_unwind(|| simulate(seed, seeds().count() == 1).violations);
        for violation in violations.unwrap_or_else(|_| vec!["it panicked".into()]) {
            println!("SEEDS={seed}: {violation}");
            failed.push(seed);
        }
    }
    failed.dedup();
    assert!(failed.is_empty(), "these seeds fail: {failed:?}");
}

#[test]
fn a_seed_replays_exactly() {
    let [first, again, other] = [1, 1, 2].map(|seed| simulate(seed, false).trace);
    assert!(first == again && first != other);
}
