//! Helpers for the unit tests of every crate.

use std::{future::poll_fn, rc::Rc, task::Poll, time::Duration};

use futures::{
    executor::{LocalPool, LocalSpawner},
    future::LocalBoxFuture,
    task::LocalSpawnExt,
};
use proptest::test_runner::{Config, RngSeed};

use crate::ports::{Clock, Random, Runtime, Spawn, Timestamp};

/// The settings of a property test that tries the same cases on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// Runs a test that needs a [`Runtime`] and no node. A sleep takes one poll for each millisecond, and no real
/// time.
pub fn run<T>(test: impl AsyncFnOnce(Runtime) -> T) -> T {
    let mut pool = LocalPool::new();
    let host = Rc::new(PolledHost(pool.spawner()));
    pool.run_until(test(Runtime::new(host.clone(), host.clone(), host)))
}

struct PolledHost(LocalSpawner);

impl Clock for PolledHost {
    fn now(&self) -> Timestamp {
        Timestamp::default()
    }

    fn sleep(&self, duration: Duration) -> LocalBoxFuture<'static, ()> {
        let mut polls_left = duration.as_millis() + 1;
        Box::pin(poll_fn(move |context| {
            if polls_left == 0 {
                return Poll::Ready(());
            }
            polls_left -= 1;
            context.waker().wake_by_ref();
            Poll::Pending
        }))
    }
}

impl Random for PolledHost {
    fn fill(&self, buffer: &mut [u8]) {
        buffer.fill(0);
    }
}

impl Spawn for PolledHost {
    fn spawn(&self, task: LocalBoxFuture<'static, ()>) {
        // This fails only once the test has ended.
        _ = self.0.spawn_local(task);
    }
}
