//! Implements the ports for the clock, randomness and tasks on JavaScript's event loop.

use std::time::Duration;

use futures::{FutureExt, future::LocalBoxFuture};
use gloo_timers::future::TimeoutFuture;
use nocturne_protocol::ports::{Clock, Random, Spawn, Timestamp};

/// `setTimeout` fires at once for anything longer.
const MAX_TIMEOUT_MILLISECONDS: u128 = i32::MAX as u128;

pub struct EventLoop;

impl Clock for EventLoop {
    fn now(&self) -> Timestamp {
        Timestamp(js_sys::Date::now() as u64)
    }

    fn sleep(&self, duration: Duration) -> LocalBoxFuture<'static, ()> {
        TimeoutFuture::new(duration.as_millis().min(MAX_TIMEOUT_MILLISECONDS) as u32).boxed_local()
    }
}

impl Random for EventLoop {
    fn fill(&self, buffer: &mut [u8]) {
        getrandom::fill(buffer).expect("the host has no crypto.getRandomValues");
    }
}

impl Spawn for EventLoop {
    fn spawn(&self, task: LocalBoxFuture<'static, ()>) {
        wasm_bindgen_futures::spawn_local(task);
    }
}
