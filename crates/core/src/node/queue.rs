//! Spaces out costly requests. A node has one thread, and a burst of them would keep it from its sockets for seconds.

use std::time::Duration;

use async_lock::{Mutex, Semaphore};

use crate::{Error, Result, ports::Runtime};

const PLACES: usize = 256;

pub struct Queue {
    places: Semaphore,
    front: Mutex<()>,
}

impl Default for Queue {
    fn default() -> Self {
        Self { places: Semaphore::new(PLACES), front: Mutex::new(()) }
    }
}

impl Queue {
    /// Lets one caller through with each turn of the host's event loop.
    pub async fn wait(&self, runtime: &Runtime) -> Result<()> {
        let busy = || Error::rate_limited("the server has too many requests waiting", Duration::from_secs(1));
        let _place = self.places.try_acquire().ok_or_else(busy)?;
        let _front = self.front.lock().await;
        runtime.sleep(Duration::ZERO).await;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use futures::{FutureExt, future::join_all};

    use super::*;
    use crate::{Code, tests::world::run};

    #[test]
    fn a_full_queue_refuses_at_once_and_takes_more_once_it_has_moved() {
        run(async |world| {
            let (queue, runtime) = (Queue::default(), Runtime::new(world.clone(), world.clone(), world));
            let front = queue.front.lock().await;
            let mut waiting = Vec::from_iter((0..PLACES).map(|_| queue.wait(&runtime).boxed_local()));
            assert!(waiting.iter_mut().all(|wait| wait.now_or_never().is_none()));
            assert_eq!(queue.wait(&runtime).now_or_never().unwrap().unwrap_err().code, Code::RateLimited);

            drop(front);
            assert!(join_all(waiting).await.iter().all(Result::is_ok));
            assert_eq!(queue.wait(&runtime).await, Ok(()));
        });
    }
}
