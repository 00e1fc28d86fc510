//! One thread, one source of chance, and a clock that jumps to the next timer whenever nothing can run.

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

const BEGINNING: u64 = 1_800_000_000_000;

pub struct Universe {
    spawner: LocalSpawner,
    now: Cell<Timestamp>,
    timers: RefCell<BTreeMap<Timestamp, Vec<oneshot::Sender<()>>>>,
    chance: Cell<u64>,
    is_told: bool,
    outcome: RefCell<Outcome>,
}

#[derive(Clone)]
pub struct Outcome {
    /// Of every message, with its time.
    pub trace: Hash,
    pub violations: Vec<String>,
}

impl Universe {
    pub fn run(seed: u64, is_told: bool, story: impl AsyncFnOnce(Rc<Self>) + 'static) -> Outcome {
        nocturne_protocol::simulation::enable();
        let mut pool = LocalPool::new();
        let universe = Rc::new(Self {
            spawner: pool.spawner(),
            now: Cell::new(Timestamp(BEGINNING)),
            timers: RefCell::default(),
            chance: Cell::new(seed),
            is_told,
            outcome: RefCell::new(Outcome { trace: Hash([0; 32]), violations: Vec::new() }),
        });
        let mut end = universe.spawner.spawn_local_with_handle(story(universe.clone())).unwrap();
        loop {
            pool.run_until_stalled();
            if (&mut end).now_or_never().is_some() {
                return universe.outcome.borrow().clone();
            }
            let (time, timers) = universe.timers.borrow_mut().pop_first().expect("everything waits, and for no timer");
            universe.now.set(time);
            timers.into_iter().for_each(|timer| _ = timer.send(()));
        }
    }

    pub fn now(&self) -> Timestamp {
        self.now.get()
    }

    pub fn sleep(&self, duration: Duration) -> LocalBoxFuture<'static, ()> {
        let (timer, rung) = oneshot::channel();
        let time = self.now().plus(duration.max(Duration::from_millis(1)));
        self.timers.borrow_mut().entry(time).or_default().push(timer);
        rung.map(drop).boxed_local()
    }

    /// For up to so many milliseconds.
    pub fn dawdle(&self, most: u64) -> LocalBoxFuture<'static, ()> {
        self.sleep(Duration::from_millis(self.below(most)))
    }

    pub fn spawn(&self, task: impl Future<Output = ()> + 'static) {
        // A task that is dropped at the end may start another.
        _ = self.spawner.spawn_local(task);
    }

    /// SplitMix64.
    pub fn below(&self, bound: u64) -> u64 {
        self.chance.update(|state| state.wrapping_add(0x9e37_79b9_7f4a_7c15));
        let mix = |z: u64, shift: u32, factor: u64| (z ^ (z >> shift)).wrapping_mul(factor);
        mix(mix(mix(self.chance.get(), 30, 0xbf58_476d_1ce4_e5b9), 27, 0x94d0_49bb_1331_11eb), 31, 1) % bound
    }

    pub fn one_in(&self, times: u64) -> bool {
        self.below(times) == 0
    }

    pub fn pick<'a, T>(&self, items: &'a [T]) -> Option<&'a T> {
        items.get(self.below(items.len().max(1) as u64) as usize)
    }

    pub fn trace(&self, message: &[u8]) {
        let trace = &mut self.outcome.borrow_mut().trace;
        *trace = Hash::of(&[&trace.0, &self.now().0.to_be_bytes(), message]);
    }

    pub fn tell(&self, event: impl std::fmt::Display) {
        if self.is_told {
            println!("{:9.3} {event}", (self.now().0 - BEGINNING) as f64 / 1000.0);
        }
    }

    pub fn require(&self, holds: bool, violation: impl FnOnce() -> String) {
        if !holds {
            let violation = violation();
            self.tell(&violation);
            self.outcome.borrow_mut().violations.push(violation);
        }
    }
}

/// `None` if the interruption comes first.
pub async fn unless<T>(interruption: impl Future, work: impl Future<Output = T>) -> Option<T> {
    match select(std::pin::pin!(interruption), std::pin::pin!(work)).await {
        Either::Left(_) => None,
        Either::Right((output, _)) => Some(output),
    }
}
