//! The ports in memory: a disk that can fill up, sockets, a clock that can be put forward, and a seeded random source.

use std::{
    cell::{Cell, RefCell},
    collections::{BTreeMap, HashMap},
    io,
    pin::Pin,
    rc::Rc,
    sync::{Arc, Mutex},
    task::{Context, Poll, Waker},
    time::Duration,
};

use async_trait::async_trait;
use futures::{
    FutureExt, Sink, SinkExt, Stream, StreamExt,
    channel::mpsc,
    executor::LocalSpawner,
    future::{self, BoxFuture, LocalBoxFuture},
    task::LocalSpawnExt,
};
use nocturne_net::{Acceptor, Dial, Socket};
use nocturne_protocol::{
    Code, Result,
    ports::{Clock, Random, Row, Spawn, Store, Timestamp, Write},
    record::Hash,
};

use super::time::{elapsed, sleep};

#[derive(Default)]
pub struct MemoryStore {
    pub rows: RefCell<BTreeMap<Vec<u8>, Vec<u8>>>,
    pub full: Cell<bool>,
    /// A write that would leave more bytes than this, and more than before, is refused.
    pub quota: Cell<Option<usize>>,
}

#[async_trait(?Send)]
impl Store for MemoryStore {
    async fn get(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        Ok(keys.iter().map(|key| self.rows.borrow().get(key).cloned()).collect())
    }

    async fn scan(&self, start: &[u8], end: &[u8], limit: usize) -> Result<Vec<Row>> {
        let rows = self.rows.borrow();
        let range = rows.range(start.to_vec()..).take_while(|(key, _)| key.as_slice() < end);
        Ok(range.take(limit).map(|(key, value)| (key.clone(), value.clone())).collect())
    }

    async fn write(&self, batch: Vec<Write>) -> Result<()> {
        // Other tasks run in the middle of a write, as they do with IndexedDB.
        sleep(Duration::ZERO).await;
        if self.full.get() || batch.iter().any(|(key, _)| key.is_empty()) {
            return Err(Code::StorageFull.error("the write was refused"));
        }
        let mut rows = self.rows.borrow_mut();
        let before = self.quota.get().map(|quota| (rows.clone(), quota.max(bytes(&rows))));
        for (key, value) in batch {
            match value {
                Some(value) => rows.insert(key, value),
                None => rows.remove(&key),
            };
        }
        if let Some((before, _)) = before.filter(|(_, quota)| bytes(&rows) > *quota) {
            *rows = before;
            return Err(Code::StorageFull.error("the write is over the quota"));
        }
        Ok(())
    }
}

pub fn bytes(rows: &BTreeMap<Vec<u8>, Vec<u8>>) -> usize {
    rows.values().map(Vec::len).sum()
}

impl MemoryStore {
    pub fn holds(&self, text: &str) -> bool {
        self.rows.borrow().values().any(|value| String::from_utf8_lossy(value).contains(text))
    }
}

/// The state of the way to one URL, which all connections to it share.
#[derive(Default)]
pub(super) struct Route {
    /// While it is stalled, dials succeed and no bytes arrive, as with a process that is suspended.
    is_stalled: bool,
    readers: Vec<Waker>,
    pub dials: usize,
}

impl Route {
    pub fn set_stalled(&mut self, is_stalled: bool) {
        self.is_stalled = is_stalled;
        for reader in self.readers.drain(..) {
            reader.wake();
        }
    }
}

/// One end of a connection.
struct SocketEnd {
    sender: mpsc::Sender<Vec<u8>>,
    receiver: mpsc::Receiver<Vec<u8>>,
    route: Arc<Mutex<Route>>,
}

impl Stream for SocketEnd {
    type Item = io::Result<Vec<u8>>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let mut route = self.route.lock().unwrap();
        if route.is_stalled {
            route.readers.push(context.waker().clone());
            return Poll::Pending;
        }
        drop(route);
        self.receiver.poll_next_unpin(context).map(|message| message.map(Ok))
    }
}

impl Sink<Vec<u8>> for SocketEnd {
    type Error = io::Error;

    fn poll_ready(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.sender.poll_ready_unpin(context).map_err(io::Error::other)
    }

    fn start_send(mut self: Pin<&mut Self>, message: Vec<u8>) -> io::Result<()> {
        self.sender.start_send(message).map_err(io::Error::other)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.sender.poll_close_unpin(context).map_err(io::Error::other)
    }
}

#[derive(Clone, Default)]
pub(super) struct Listeners {
    pub by_url: Arc<Mutex<HashMap<String, Acceptor>>>,
    /// Who cannot dial which URL.
    pub cuts: Arc<Mutex<Vec<(String, String)>>>,
    pub routes: Arc<Mutex<HashMap<String, Arc<Mutex<Route>>>>>,
    pub dialler: String,
}

impl Listeners {
    pub fn route(&self, url: String) -> Arc<Mutex<Route>> {
        self.routes.lock().unwrap().entry(url).or_default().clone()
    }
}

impl Dial for Listeners {
    fn dial(&self, url: String) -> BoxFuture<'static, io::Result<Socket>> {
        let route = self.route(url.clone());
        route.lock().unwrap().dials += 1;
        let is_cut = self.cuts.lock().unwrap().contains(&(self.dialler.clone(), url.clone()));
        let mut listener = match self.by_url.lock().unwrap().get(&url) {
            Some(listener) if !is_cut => listener.clone(),
            _ => return future::err(io::ErrorKind::ConnectionRefused.into()).boxed(),
        };
        let (to_listener, from_dialler) = mpsc::channel(64);
        let (to_dialler, from_listener) = mpsc::channel(64);
        listener.accept(Box::pin(SocketEnd { sender: to_dialler, receiver: from_dialler, route: route.clone() }));
        future::ok(Box::pin(SocketEnd { sender: to_listener, receiver: from_listener, route }) as Socket).boxed()
    }
}

/// The clock, the random source, the executor and the network that a test's nodes share.
pub struct World {
    spawner: LocalSpawner,
    pub(super) listeners: Listeners,
    skipped: Cell<Duration>,
    /// How many milliseconds the clock of the node with that name is ahead.
    clock_errors: RefCell<HashMap<String, i64>>,
    /// The state of the random source, which is hashed anew for each draw.
    random: Cell<Hash>,
}

impl World {
    pub(super) fn new(spawner: LocalSpawner, seed: u64) -> Self {
        let random = Cell::new(Hash::of(&[&seed.to_be_bytes()]));
        Self {
            spawner,
            listeners: Listeners::default(),
            skipped: Cell::default(),
            clock_errors: RefCell::default(),
            random,
        }
    }

    /// Puts the wall clock forward. Timers do not notice, as when a laptop wakes; `sleep` lets them run.
    pub fn skip(&self, time: Duration) {
        self.skipped.update(|skipped| skipped + time);
    }

    /// Sets the clock of the node with that name ahead of the world's, or behind it. That lasts across restarts.
    pub fn set_clock(&self, name: &str, ahead_ms: i64) {
        self.clock_errors.borrow_mut().insert(name.into(), ahead_ms);
    }

    /// A token that no other request has.
    pub(super) fn token(&self) -> String {
        let mut bytes = [0; 8];
        self.fill(&mut bytes);
        u64::from_be_bytes(bytes).to_string()
    }
}

impl Clock for World {
    fn now(&self) -> Timestamp {
        Timestamp(1_800_000_000_000).plus(elapsed() + self.skipped.get())
    }

    fn sleep(&self, duration: Duration) -> LocalBoxFuture<'static, ()> {
        sleep(duration)
    }
}

/// The clock of one node's machine.
pub(super) struct NodeClock {
    pub world: Rc<World>,
    pub name: String,
}

impl Clock for NodeClock {
    fn now(&self) -> Timestamp {
        let ahead_ms = self.world.clock_errors.borrow().get(&self.name).copied().unwrap_or_default();
        Timestamp(self.world.now().0.saturating_add_signed(ahead_ms))
    }

    fn sleep(&self, duration: Duration) -> LocalBoxFuture<'static, ()> {
        sleep(duration)
    }
}

impl Random for World {
    fn fill(&self, buffer: &mut [u8]) {
        for chunk in buffer.chunks_mut(32) {
            self.random.update(|state| Hash::of(&[&state.0]));
            chunk.copy_from_slice(&self.random.get().0[..chunk.len()]);
        }
    }
}

impl Spawn for World {
    fn spawn(&self, task: LocalBoxFuture<'static, ()>) {
        self.spawner.spawn_local(task).unwrap();
    }
}
