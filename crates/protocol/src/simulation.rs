//! The switch with which the simulator removes what a seed does not decide: random hash keys, and libp2p's own timers.
//!
//! It is switched at run time because Cargo unifies features. A build that got `testing` by accident behaves as any
//! other.

use std::sync::atomic::{AtomicBool, Ordering};

static IS_ENABLED: AtomicBool = AtomicBool::new(false);

/// Lasts for the rest of the process.
#[cfg(feature = "testing")]
pub fn enable() {
    IS_ENABLED.store(true, Ordering::Relaxed);
}

pub fn is_enabled() -> bool {
    cfg!(feature = "testing") && IS_ENABLED.load(Ordering::Relaxed)
}
