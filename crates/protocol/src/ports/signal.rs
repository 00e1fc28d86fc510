//! Lets tasks wait for a condition. Its owner changes some state and then notifies, and each waiter checks again.

use event_listener::{Event, EventListener};
use futures::future::{SelectAll, select_all};

/// Wakes the tasks that wait for some state to change.
#[derive(Default)]
pub struct Signal(Event);

impl Signal {
    pub fn notify(&self) {
        self.0.notify(usize::MAX);
    }

    /// Resolves at the first notification after this call, even one that comes before it is awaited.
    pub fn next(&self) -> EventListener {
        self.0.listen()
    }

    /// Waits until the condition holds. No wake-up is lost, since no other task runs between the check and the wait.
    pub async fn until(&self, condition: impl Fn() -> bool) {
        while !condition() {
            self.next().await;
        }
    }

    /// Waits for a condition that reads the state of several owners. It is checked again when any of their signals
    /// fires.
    pub async fn until_any(signals: &[&Self], condition: impl Fn() -> bool) {
        while !condition() {
            Self::next_of_any(signals).await;
        }
    }

    /// Resolves at the first notification of any of the signals after this call.
    pub fn next_of_any(signals: &[&Self]) -> SelectAll<EventListener> {
        select_all(signals.iter().map(|signal| signal.next()))
    }
}
