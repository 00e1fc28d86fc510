//! A world of whole nodes on real libp2p, joined in memory and run on simulated time.
//!
//! `ports` has what a host would give a node, `time` has the clock, and `drivers` has what tests open and call nodes
//! with.

mod drivers;
mod ports;
mod time;

use std::rc::Rc;

pub use drivers::*;
use futures::executor::LocalPool;
pub use ports::{MemoryStore, World, bytes};
pub use time::*;

/// Runs a test in a new world. Keys, ids and jitter follow from the variable `SEED`, which is 1 by default.
pub fn run<T>(test: impl AsyncFnOnce(Rc<World>) -> T) -> T {
    nocturne_protocol::simulation::enable();
    let seed = std::env::var("SEED").map_or(1, |seed| seed.parse().expect("SEED is a whole number"));
    let pool = LocalPool::new();
    let world = Rc::new(World::new(pool.spawner(), seed));
    time::run_until_done(pool, async { test(world).await })
}
