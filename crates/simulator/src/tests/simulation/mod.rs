//! Meshes in the simulator, with faults that a seed picks.
//!
//! `SEEDS=7` runs one seed and prints its story, and `SEEDS=0..1000` runs many. `FAULTS=Restore,Jump` fixes the mix.

mod checks;
mod story;
pub mod team;

use std::{env, ops::Range, panic::catch_unwind};

use story::Story;

use crate::universe::{Outcome, Universe};

/// Enough for each check to fail when its rule is broken.
const QUICK: Range<u64> = 0..28;

fn simulate(seed: u64, is_told: bool) -> Outcome {
    Universe::run(seed, is_told, async |universe| Story::begin(universe).await.unfold().await)
}

fn seeds() -> Range<u64> {
    let Ok(text) = env::var("SEEDS") else { return QUICK };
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
