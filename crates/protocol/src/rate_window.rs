//! Counts events in fixed windows of time, for rate limits and for detecting bursts.

use std::time::Duration;

use crate::ports::Timestamp;

/// The counts of the current window. A window opens at the first event after the previous window has ended.
#[derive(Default)]
pub struct RateWindow<Counts = u32> {
    opened_at: Timestamp,
    counts: Counts,
}

impl<Counts: Default> RateWindow<Counts> {
    /// Returns the counts of the window that contains `now`, which start from their default in a new window.
    ///
    /// A clock that is set back by more than `length` also opens a new window, so it cannot block a caller for long.
    pub fn current(&mut self, length: Duration, now: Timestamp) -> &mut Counts {
        if self.opened_at.distance(now) >= length {
            *self = Self { opened_at: now, counts: Counts::default() };
        }
        &mut self.counts
    }

    /// Returns how long it is until the current window ends.
    pub fn time_left(&self, length: Duration, now: Timestamp) -> Duration {
        now.until(self.opened_at.plus(length))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_start_again_when_the_window_ends_or_the_clock_is_set_back() {
        let minute = Duration::from_secs(60);
        let mut window = RateWindow::<u32>::default();
        *window.current(minute, Timestamp(100_000)) += 2;
        assert_eq!(*window.current(minute, Timestamp(159_999)), 2);
        assert_eq!(window.time_left(minute, Timestamp(150_000)), Duration::from_secs(10));
        assert_eq!(*window.current(minute, Timestamp(160_000)), 0);
        *window.current(minute, Timestamp(160_000)) += 1;
        assert_eq!(*window.current(minute, Timestamp(100_000)), 0);
    }
}
