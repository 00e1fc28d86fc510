//! Spaces out costly requests. A node has one thread, and a burst of them would keep it from its sockets for seconds.

use std::{cell::RefCell, rc::Rc, time::Duration};

use async_lock::Mutex;
use nocturne_protocol::{
    Code, Error, Result,
    ports::{PeerId, Runtime},
};

const PLACES: usize = 256;
/// Any later, the caller may have given up by the time that it is answered.
const LONGEST_WAIT: Duration = Duration::from_secs(5);

pub struct Queue {
    /// How many places one peer can take.
    share: usize,
    /// A place is taken for as long as its caller has a reference to it.
    places: RefCell<Vec<Rc<PeerId>>>,
    front: Mutex<()>,
}

impl Queue {
    pub fn new(share: usize) -> Self {
        Self { share, places: RefCell::default(), front: Mutex::new(()) }
    }

    /// Lets one caller through with each turn of the host's event loop.
    pub async fn wait(&self, peer: PeerId, runtime: &Runtime) -> Result<()> {
        let _place = self.take_place(peer).ok_or_else(busy)?;
        let _front = runtime.timeout(LONGEST_WAIT, self.front.lock()).await.ok_or_else(busy)?;
        runtime.sleep(Duration::ZERO).await;
        Ok(())
    }

    fn take_place(&self, peer: PeerId) -> Option<Rc<PeerId>> {
        let mut places = self.places.borrow_mut();
        places.retain(|place| Rc::strong_count(place) > 1);
        let has_room = places.len() < PLACES && places.iter().filter(|place| ***place == peer).count() < self.share;
        let place = has_room.then(|| Rc::new(peer))?;
        places.push(place.clone());
        Some(place)
    }
}

/// It names no time to wait, since a client would then hold back its other requests too.
fn busy() -> Error {
    Code::RateLimited.error("the server has too many requests waiting; try again in a moment")
}

#[cfg(test)]
mod tests {
    use futures::{FutureExt, future::join_all};

    use super::*;
    use nocturne_protocol::record::SecretKey;
    use nocturne_protocol::testing::run;

    fn peer(number: usize) -> PeerId {
        SecretKey::from_seed([number as u8; 32]).public().peer_id()
    }

    #[test]
    fn a_peer_gets_only_its_share_and_a_full_queue_takes_more_once_it_has_moved() {
        run(async |runtime| {
            let queue = Queue::new(2);
            let (front, mut waiting) = (queue.front.lock().await, Vec::new());
            for number in 0..PLACES / 2 {
                let mut waits = [(); 3].map(|()| queue.wait(peer(number), &runtime).boxed_local());
                assert_eq!(waits.each_mut().map(FutureExt::now_or_never), [None, None, Some(Err(busy()))]);
                waiting.extend(waits.into_iter().take(2));
            }
            assert_eq!(queue.wait(peer(200), &runtime).now_or_never(), Some(Err(busy())));

            drop(front);
            assert!(join_all(waiting).await.iter().all(Result::is_ok));
            assert_eq!(queue.wait(peer(0), &runtime).await, Ok(()));
        });
    }

    #[test]
    fn a_request_that_has_waited_too_long_is_refused() {
        run(async |runtime| {
            let queue = Queue::new(2);
            let _front = queue.front.lock().await;
            assert_eq!(queue.wait(peer(0), &runtime).await, Err(busy()));
        });
    }
}
