//! The executor of a simulation: one thread, one seeded random source, and a clock that jumps to the next timer
//! whenever no task can run.

use std::{
    cell::{Cell, RefCell},
    collections::BTreeMap,
    rc::Rc,
    time::Duration,
};

use futures::{
    FutureExt,
    channel::oneshot,
    executor::{LocalPool, LocalSpawner},
    future::{Either, LocalBoxFuture, select},
    task::LocalSpawnExt,
};
use nocturne_protocol::{ports::Timestamp, record::Hash};

const START_TIME_MS: u64 = 1_800_000_000_000;

pub struct Universe {
    spawner: LocalSpawner,
    now: Cell<Timestamp>,
    timers: RefCell<BTreeMap<Timestamp, Vec<oneshot::Sender<()>>>>,
    random_state: Cell<u64>,
    is_logged: bool,
    outcome: RefCell<SimulationResult>,
}

/// The result of a simulation.
#[derive(Clone)]
pub struct SimulationResult {
    /// A hash of every message and its time. Two runs with the same hash were identical.
    pub trace: Hash,
    /// The requirements that were broken.
    pub violations: Vec<String>,
}

impl Universe {
    /// Runs the script to its end. With `is_logged`, events are printed.
    pub fn run(seed: u64, is_logged: bool, script: impl AsyncFnOnce(Rc<Self>) + 'static) -> SimulationResult {
        nocturne_protocol::simulation::enable();
        let mut pool = LocalPool::new();
        let universe = Rc::new(Self {
            spawner: pool.spawner(),
            now: Cell::new(Timestamp(START_TIME_MS)),
            timers: RefCell::default(),
            random_state: Cell::new(seed),
            is_logged,
            outcome: RefCell::new(SimulationResult { trace: Hash([0; 32]), violations: Vec::new() }),
        });
        let mut end = universe.spawner.spawn_local_with_handle(script(universe.clone())).unwrap();
        loop {
            pool.run_until_stalled();
            if (&mut end).now_or_never().is_some() {
                return universe.outcome.borrow().clone();
            }
            let (time, timers) = universe.timers.borrow_mut().pop_first().expect("everything waits, and for no timer");
            universe.now.set(time);
            for timer in timers {
                _ = timer.send(());
            }
        }
    }

    pub fn now(&self) -> Timestamp {
        self.now.get()
    }

    pub fn sleep(&self, duration: Duration) -> LocalBoxFuture<'static, ()> {
        let (timer, fired) = oneshot::channel();
        let time = self.now().plus(duration.max(Duration::from_millis(1)));
        self.timers.borrow_mut().entry(time).or_default().push(timer);
        fired.map(drop).boxed_local()
    }

    /// Sleeps for a random time of up to `max_ms` milliseconds.
    pub fn sleep_up_to(&self, max_ms: u64) -> LocalBoxFuture<'static, ()> {
        self.sleep(Duration::from_millis(self.random_below(max_ms)))
    }

    pub fn spawn(&self, task: impl Future<Output = ()> + 'static) {
        // A task that is dropped at the end may start another.
        _ = self.spawner.spawn_local(task);
    }

    /// Returns a random number below `bound`, by SplitMix64.
    pub fn random_below(&self, bound: u64) -> u64 {
        self.random_state.update(|state| state.wrapping_add(0x9e37_79b9_7f4a_7c15));
        let mix = |z: u64, shift: u32, factor: u64| (z ^ (z >> shift)).wrapping_mul(factor);
        mix(mix(mix(self.random_state.get(), 30, 0xbf58_476d_1ce4_e5b9), 27, 0x94d0_49bb_1331_11eb), 31, 1) % bound
    }

    pub fn one_in(&self, times: u64) -> bool {
        self.random_below(times) == 0
    }

    pub fn pick<'a, T>(&self, items: &'a [T]) -> Option<&'a T> {
        items.get(self.random_below(items.len().max(1) as u64) as usize)
    }

    /// Adds a message to the hash of the run.
    pub fn trace(&self, message: &[u8]) {
        let trace = &mut self.outcome.borrow_mut().trace;
        *trace = Hash::of(&[&trace.0, &self.now().0.to_be_bytes(), message]);
    }

    pub fn log(&self, event: impl std::fmt::Display) {
        if self.is_logged {
            println!("{:9.3} {event}", (self.now().0 - START_TIME_MS) as f64 / 1000.0);
        }
    }

    /// Records a violation if the condition does not hold. The simulation goes on.
    pub fn require(&self, holds: bool, violation: impl FnOnce() -> String) {
        if !holds {
            let violation = violation();
            self.log(&violation);
            self.outcome.borrow_mut().violations.push(violation);
        }
    }
}

/// Returns the output of `work`, or `None` if the interruption comes first.
pub async fn unless<T>(interruption: impl Future, work: impl Future<Output = T>) -> Option<T> {
    match select(std::pin::pin!(interruption), std::pin::pin!(work)).await {
        Either::Left(_) => None,
        Either::Right((output, _)) => Some(output),
    }
}
