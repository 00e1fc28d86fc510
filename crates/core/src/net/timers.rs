//! Keeps libp2p's own timers out of the core's tests.
//!
//! libp2p reads the machine's clock and has no way to be given another, while the tests run on a simulated one. So in a test
//! build each of its timers that can be set is put out of reach, and the deadlines that a node can observe run on the node's
//! clock instead. In every other build these functions do nothing.

use std::time::Duration;

use crate::ports::Runtime;

pub const ARE_SIMULATED: bool = cfg!(test);
const NEVER: Duration = Duration::from_secs(365 * 24 * 3600);

/// The setting for one of libp2p's timers.
pub const fn real(duration: Duration) -> Duration {
    if ARE_SIMULATED { NEVER } else { duration }
}

/// Stands in for a timeout that [`real`] has switched off. `None` means that the time ran out.
#[cfg(test)]
pub fn simulated<F: Future>(
    runtime: &Runtime,
    limit: Duration,
    future: F,
) -> impl Future<Output = Option<F::Output>> + use<F> {
    let runtime = runtime.clone();
    async move { runtime.timeout(limit, future).await }
}

#[cfg(not(test))]
pub fn simulated<F: Future>(_: &Runtime, _: Duration, future: F) -> impl Future<Output = Option<F::Output>> + use<F> {
    futures::FutureExt::map(future, Some)
}
