//! The one deadline that all the requests of a query share.

use std::time::Duration;

use nocturne_protocol::ports::{Runtime, Timestamp};

pub const QUERY_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Deadline {
    runtime: Runtime,
    ends_at: Timestamp,
}

impl Deadline {
    pub fn starting_now(runtime: &Runtime) -> Self {
        Self { runtime: runtime.clone(), ends_at: runtime.now().plus(QUERY_TIMEOUT) }
    }

    /// It is never more than the whole timeout, even if the clock has been set back.
    pub fn time_left(&self) -> Duration {
        self.runtime.now().until(self.ends_at).min(QUERY_TIMEOUT)
    }

    /// The future's output, or `None` if the deadline came first and the future was dropped.
    pub async fn timeout<T>(&self, future: impl Future<Output = T>) -> Option<T> {
        self.runtime.timeout(self.time_left(), future).await
    }

    /// Waits for the work until the deadline. The work then goes on by itself, since it may be in the middle of a write.
    pub async fn wait_for(&self, work: impl Future<Output = ()> + 'static) {
        let task = self.runtime.detach(async move {
            work.await;
            Ok(())
        });
        self.timeout(task).await;
    }
}
