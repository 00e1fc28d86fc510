//! The ports for time, randomness and tasks, and the [`Runtime`] that ties every task to the life of its node.

use std::{cell::Cell, pin::pin, rc::Rc, time::Duration};

use futures::{
    FutureExt,
    channel::oneshot,
    future::{Either, LocalBoxFuture, select},
};

use super::{Signal, Timestamp};
use crate::{Error, Result};

pub trait Clock {
    fn now(&self) -> Timestamp;
    /// Dropping the future cancels the timer. Even a zero duration lets the host's event loop run.
    fn sleep(&self, duration: Duration) -> LocalBoxFuture<'static, ()>;
}

pub trait Random {
    /// Fills the buffer with bytes fit for keys.
    fn fill(&self, buffer: &mut [u8]);
}

pub trait Spawn {
    /// Runs a task on the node's thread.
    fn spawn(&self, task: LocalBoxFuture<'static, ()>);
}

/// A cheap handle to the host's clock, randomness and task spawner.
#[derive(Clone)]
pub struct Runtime {
    clock: Rc<dyn Clock>,
    random: Rc<dyn Random>,
    spawn: Rc<dyn Spawn>,
    tasks: Rc<Tasks>,
}

#[derive(Default)]
struct Tasks {
    running: Cell<usize>,
    stopped: Cell<bool>,
    stop: Signal,
    ended: Signal,
}

impl Runtime {
    pub fn new(clock: Rc<dyn Clock>, random: Rc<dyn Random>, spawn: Rc<dyn Spawn>) -> Self {
        Self { clock, random, spawn, tasks: Rc::default() }
    }

    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    pub fn sleep(&self, duration: Duration) -> LocalBoxFuture<'static, ()> {
        self.clock.sleep(duration)
    }

    /// Returns the future's output, or `None` if the time ran out and the future was dropped.
    pub async fn timeout<T>(&self, limit: Duration, future: impl Future<Output = T>) -> Option<T> {
        let mut future = pin!(future);
        if let Some(ready) = future.as_mut().now_or_never() {
            return Some(ready);
        }
        match select(future, self.sleep(limit)).await {
            Either::Left((output, _)) => Some(output),
            Either::Right(_) => None,
        }
    }

    pub fn random<const N: usize>(&self) -> [u8; N] {
        let mut bytes = [0; N];
        self.random.fill(&mut bytes);
        bytes
    }

    pub fn fill(&self, bytes: &mut [u8]) {
        self.random.fill(bytes);
    }

    /// Runs a task until it ends or the node stops.
    pub fn spawn(&self, task: impl Future<Output = ()> + 'static) {
        self.spawn_boxed(task.boxed_local());
    }

    pub fn spawn_boxed(&self, task: LocalBoxFuture<'static, ()>) {
        if self.tasks.stopped.get() {
            return;
        }
        let tasks = self.tasks.clone();
        let stop = tasks.stop.next();
        tasks.running.update(|running| running + 1);
        self.spawn.spawn(Box::pin(async move {
            select(stop, task).await;
            tasks.running.update(|running| running - 1);
            tasks.ended.notify();
        }));
    }

    /// Starts a task that goes on even if its caller stops waiting. Whatever writes to the store runs this way, since
    /// dropping it between the write and the update of memory would leave the two at odds.
    pub fn detach<T: 'static, F: Future<Output = Result<T>> + 'static>(
        &self,
        task: F,
    ) -> impl Future<Output = Result<T>> + use<T, F> {
        let (sender, receiver) = oneshot::channel();
        self.spawn(task.map(|result| drop(sender.send(result))));
        receiver.map(|received| received.unwrap_or_else(|_| Err(Error::closed())))
    }

    /// Drops every task, and with them their timers and sockets.
    pub async fn stop(&self) {
        self.tasks.stopped.set(true);
        self.tasks.stop.notify();
        self.tasks.ended.until(|| self.tasks.running.get() == 0).await;
    }
}

/// Exponential backoff: delays that double up to a ceiling. Each is shortened by a random part of up to half, so that
/// the clients of a restarted server do not all return at once.
#[derive(Default)]
pub struct Backoff {
    failures: u32,
}

impl Backoff {
    const FIRST_DELAY: Duration = Duration::from_millis(250);

    pub fn next(&mut self, ceiling: Duration, runtime: &Runtime) -> Duration {
        let delay = Self::FIRST_DELAY.saturating_mul(2_u32.saturating_pow(self.failures)).min(ceiling);
        self.failures = self.failures.saturating_add(1);
        let [jitter] = runtime.random();
        delay - delay * u32::from(jitter) / 512
    }
}
