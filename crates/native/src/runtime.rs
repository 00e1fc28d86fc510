//! The clock, randomness and tasks, from tokio and the operating system.

use std::time::{Duration, SystemTime};

use futures::{FutureExt, future::LocalBoxFuture};
use nocturne_protocol::ports::{Clock, Random, Spawn, Timestamp};

/// Implements the three ports. It must be used within a `LocalSet`, whose thread is the node's.
pub struct Tokio;

impl Clock for Tokio {
    fn now(&self) -> Timestamp {
        Timestamp(0).plus(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default())
    }

    fn sleep(&self, duration: Duration) -> LocalBoxFuture<'static, ()> {
        tokio::time::sleep(duration).boxed_local()
    }
}

impl Random for Tokio {
    fn fill(&self, buffer: &mut [u8]) {
        getrandom::fill(buffer).expect("the system has no source of randomness");
    }
}

impl Spawn for Tokio {
    fn spawn(&self, task: LocalBoxFuture<'static, ()>) {
        tokio::task::spawn_local(task);
    }
}
