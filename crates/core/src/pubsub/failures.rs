//! What the live features do when a request fails: wait for a rate limit, explain a missing server, or only log it.

use std::time::Duration;

use nocturne_protocol::{Code, Error, Result, ports::Runtime};

use crate::peers::Connectivity;

/// Rate limits are counted by the minute. A longer wait is a ban, which the caller should hear of.
const MAX_RETRY_DELAY: Duration = Duration::from_secs(60);
/// Keeps a peer that asks for no wait at all from being asked in a tight loop.
const MIN_RETRY_DELAY: Duration = Duration::from_millis(100);
/// Other transfers of the same operator may use up a minute's allowance first, so one retry is not enough.
const MAX_RETRIES: usize = 10;

/// Makes a request, and makes it again after each wait that the peer's rate limit asks for.
pub async fn retry_when_rate_limited<T, Reply: Future<Output = Result<T>>>(
    runtime: &Runtime,
    request: impl Fn() -> Reply,
) -> Result<T> {
    let mut retries = 0;
    loop {
        let result = request().await;
        match result.as_ref().err().and_then(retry_delay) {
            Some(delay) if retries < MAX_RETRIES => runtime.sleep(delay).await,
            _ => return result,
        }
        retries += 1;
    }
}

fn retry_delay(error: &Error) -> Option<Duration> {
    let delay = Duration::from_millis(error.retry_after_ms?.into());
    if error.code != Code::RateLimited || delay > MAX_RETRY_DELAY {
        return None;
    }
    Some(delay.max(MIN_RETRY_DELAY))
}

/// Explains why no server has answered.
pub fn no_server_error(connectivity: &Connectivity) -> Error {
    connectivity.problem().unwrap_or_else(|| Code::Unreachable.error("no server has answered; try again"))
}

/// Logs the failure of background work, whose result nobody waits for.
pub fn log_failure(action: &str, result: Result<()>) {
    if let Err(error) = result {
        tracing::debug!("could not {action}: {error}");
    }
}
