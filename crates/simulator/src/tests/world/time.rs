//! Simulated time. The clock stands still while any task can run, and then jumps to the next deadline, so the load on
//! the machine cannot decide whether a timeout is reached.
//!
//! Each test runs on a thread of its own, and so has its own clock.

use std::{
    cell::RefCell,
    collections::BTreeMap,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    task::{Context, Poll, Wake, Waker},
    time::Duration,
};

use futures::{FutureExt, channel::oneshot, executor::LocalPool, future::LocalBoxFuture};

/// The shortest sleep. A task that sleeps for no time in a loop would otherwise hold the clock still.
const TICK: Duration = Duration::from_millis(1);
/// Nodes always have some timer running, so a test that hangs is recognised by how far its clock has gone.
const LONGEST_TEST: Duration = Duration::from_secs(10 * 24 * 3600);

#[derive(Default)]
struct Timeline {
    elapsed: Duration,
    timers: BTreeMap<Duration, Vec<oneshot::Sender<()>>>,
}

thread_local! {
    /// `None` while no test is being run by [`run_until_done`].
    static TIMELINE: RefCell<Option<Timeline>> = const { RefCell::new(None) };
}

/// The simulated time since the test began. `World::skip` does not add to it.
pub fn elapsed() -> Duration {
    TIMELINE.with_borrow(|timeline| timeline.as_ref().map_or(Duration::ZERO, |timeline| timeline.elapsed))
}

/// Lets simulated time pass, with every timer that falls within it. Outside a test's world it returns at once.
pub fn sleep(duration: Duration) -> LocalBoxFuture<'static, ()> {
    let (timer, fired) = oneshot::channel();
    TIMELINE.with_borrow_mut(|timeline| {
        if let Some(timeline) = timeline {
            let deadline = timeline.elapsed.saturating_add(duration.max(TICK));
            timeline.timers.entry(deadline).or_default().push(timer);
        }
    });
    fired.map(drop).boxed_local()
}

/// Waits until the condition holds, and fails the test after 90 simulated seconds.
pub async fn eventually(what: &str, holds: impl AsyncFn() -> bool) {
    within(Duration::from_secs(90), what, holds).await;
}

/// Waits until the condition holds, and fails the test after so much simulated time.
pub async fn within(limit: Duration, what: &str, holds: impl AsyncFn() -> bool) {
    let began = elapsed();
    while !holds().await {
        let waited = elapsed() - began;
        assert!(waited < limit, "gave up waiting until {what}");
        // The pauses grow with the wait, since each check costs real time.
        sleep((waited / 20).max(5 * TICK)).await;
    }
}

/// Runs the test and the pool's tasks, on a clock that starts at zero.
pub(super) fn run_until_done<T>(mut pool: LocalPool, test: impl Future<Output = T>) -> T {
    TIMELINE.set(Some(Timeline::default()));
    let woken = Arc::new(Woken(AtomicBool::new(true)));
    let waker = Waker::from(woken.clone());
    let mut test = pin!(test);
    loop {
        if !woken.0.swap(false, Ordering::SeqCst) {
            fire_next_timers();
        } else if let Poll::Ready(output) = test.as_mut().poll(&mut Context::from_waker(&waker)) {
            TIMELINE.take();
            return output;
        }
        pool.run_until_stalled();
    }
}

/// Moves the clock to the earliest deadline, and wakes the tasks that wait for it.
fn fire_next_timers() {
    let timers = TIMELINE.with_borrow_mut(|timeline| {
        let timeline = timeline.as_mut().expect("a test is running");
        let (deadline, timers) = timeline.timers.pop_first().expect("the test hangs: no task can run, and none sleeps");
        assert!(deadline < LONGEST_TEST, "the test hangs: it is still waiting after {LONGEST_TEST:?}");
        timeline.elapsed = deadline;
        timers
    });
    for timer in timers {
        _ = timer.send(());
    }
}

/// Whether the test itself can go on.
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::SeqCst);
    }
}

#[test]
fn the_clock_moves_only_when_nothing_can_run_and_then_to_the_next_deadline() {
    const HOUR: Duration = Duration::from_secs(3600);
    run_until_done(LocalPool::new(), async {
        let mut timeout = sleep(2 * TICK);
        // This stands for a machine that is too busy to run the test.
        std::thread::sleep(20 * TICK);
        sleep(TICK).await;
        assert_eq!((elapsed(), (&mut timeout).now_or_never()), (TICK, None));
        sleep(HOUR).await;
        assert_eq!((elapsed(), timeout.now_or_never()), (TICK + HOUR, Some(())));
    });
}
