//! How the live features meet a peer's rate limits. A transfer of many pieces waits and goes on. A listing is refused, since
//! this node's own copy would pass for the whole answer.

use std::time::Duration;

use nocturne_protocol::{Code, Error, Result};

use super::{Live, browsing::Found};
use crate::replica::Class;

/// Limits are counted by the minute. A longer wait is a ban, which the caller should hear of.
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// Other transfers of the same operator may use up a minute's allowance first, so one piece waits for so many.
const WAITS_FOR_A_PIECE: usize = 10;
/// Keeps a peer that asks for no wait at all from being asked in a tight loop.
const SHORTEST_WAIT: Duration = Duration::from_millis(100);

impl Live {
    /// Makes a request, and makes it again after each wait that the peer's rate limit asks for.
    pub(super) async fn when_allowed<T, Reply: Future<Output = Result<T>>>(
        &self,
        request: impl Fn() -> Reply,
    ) -> Result<T> {
        let mut waits = 0;
        loop {
            let outcome = request().await;
            match outcome.as_ref().err().and_then(wait_after) {
                Some(wait) if waits < WAITS_FOR_A_PIECE => self.replica.runtime.sleep(wait).await,
                _ => return outcome,
            }
            waits += 1;
        }
    }

    /// Fails if the holders gave no listing because of their rate limits.
    pub(super) fn require_unthrottled(&self, found: &Found) -> Result<()> {
        if found.is_answered { Ok(()) } else { self.peers.check_pace(Class::Sync) }
    }

    /// Why no holder has answered a request for a listing.
    pub(super) fn no_listing(&self) -> Error {
        self.peers.check_pace(Class::Sync).err().unwrap_or_else(|| self.no_server())
    }
}

fn wait_after(refusal: &Error) -> Option<Duration> {
    let wait = Duration::from_millis(refusal.retry_after_ms?.into());
    (refusal.code == Code::RateLimited && wait <= LONGEST_WAIT).then_some(wait.max(SHORTEST_WAIT))
}
