//! The timeouts that libp2p applies, and how they are kept out of a simulation.
//!
//! libp2p reads the machine's clock and has no way to be given another, while the tests run on a simulated one. So in a
//! simulation each of its timers that can be set is put out of reach, and the deadlines that a node can observe run on
//! the node's clock instead. Outside a simulation these functions do nothing.

use std::time::Duration;

use futures::FutureExt;
use nocturne_protocol::{ports::Runtime, simulation};

pub const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
pub const REQUEST_TIMEOUT: Duration = Duration::from_secs(20);
pub const LOOKUP_TIMEOUT: Duration = Duration::from_secs(5);
const NEVER: Duration = Duration::from_secs(365 * 24 * 3600);

/// Returns the setting for one of libp2p's timers.
pub fn unless_simulated(duration: Duration) -> Duration {
    if simulation::is_enabled() { NEVER } else { duration }
}

/// Stands in for a timeout that [`unless_simulated`] has switched off. `None` means that the time ran out.
pub fn in_simulation<F: Future>(
    runtime: &Runtime,
    limit: Duration,
    future: F,
) -> impl Future<Output = Option<F::Output>> + use<F> {
    if simulation::is_enabled() {
        let runtime = runtime.clone();
        async move { runtime.timeout(limit, future).await }.left_future()
    } else {
        future.map(Some).right_future()
    }
}
