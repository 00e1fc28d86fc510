//! A simulated machine, which runs one node. Its disk and its faults outlast each run of the node.
//!
//! The disk is slow and can fill up, and the machine can crash just before or just after any write.

use std::{
    cell::{Cell, RefCell},
    future::{pending, ready},
    rc::Rc,
    time::Duration,
};

use async_trait::async_trait;
use futures::{StreamExt, channel::mpsc, future::LocalBoxFuture};
use nocturne_core::{Config, Node, testing::Table};
use nocturne_protocol::{
    Code, Result,
    ports::{Clock, Ports, Random, Row, Serving, Signal, Spawn, Store, Timestamp, Web, Write},
};
use serde_json::{Value, json};

use super::{
    disk::{Rows, contains_text, is_retraction},
    network::{NetworkHost, SimulatedNetwork, UnstartedEndpoint},
    universe::{Universe, unless},
};

/// Every wait in the core is bounded, and none comes near this.
const HANG_TIMEOUT: Duration = Duration::from_secs(600);

pub struct Machine {
    pub universe: Rc<Universe>,
    pub wires: Rc<SimulatedNetwork>,
    pub name: String,
    pub rows: RefCell<Rows>,
    pub is_full: Cell<bool>,
    /// If it is set, the machine crashes at the last of so many writes.
    pub writes_left: Cell<Option<u64>>,
    /// How many milliseconds its clock is ahead.
    pub clock_skew_ms: Cell<i64>,
    /// A machine can reach only those on the same side of a partition.
    pub partition_side: Cell<u64>,
    /// Whether the network falsifies its replies.
    pub is_lying: Cell<bool>,
    pub web: RefCell<Option<Rc<dyn Web>>>,
    run: RefCell<Option<Rc<NodeRun>>>,
}

/// One run of a node, from its start to its crash. It implements the node's ports, and its end drops every task at
/// once.
pub struct NodeRun {
    pub machine: Rc<Machine>,
    node: RefCell<Option<Node>>,
    is_over: Cell<bool>,
    ended: Signal,
}

impl Machine {
    /// A machine whose name starts with `server` listens at that name. One that starts with `browser` caches entries.
    pub fn new(wires: &Rc<SimulatedNetwork>, name: String) -> Rc<Self> {
        Rc::new(Self {
            universe: wires.universe.clone(),
            wires: wires.clone(),
            name,
            rows: RefCell::default(),
            is_full: Cell::default(),
            writes_left: Cell::default(),
            clock_skew_ms: Cell::default(),
            partition_side: Cell::default(),
            is_lying: Cell::default(),
            web: RefCell::default(),
            run: RefCell::default(),
        })
    }

    pub fn is_server(&self) -> bool {
        self.name.starts_with("server")
    }

    /// Returns the node, or `None` while the machine is down.
    pub fn node(&self) -> Option<Node> {
        self.run.borrow().as_ref()?.node.borrow().clone()
    }

    /// Whether any row on its disk contains the text.
    pub fn holds(&self, text: &str) -> bool {
        self.rows.borrow().values().any(|row| contains_text(row, text))
    }

    pub async fn start(self: &Rc<Self>) {
        if self.run.borrow().is_some() {
            return;
        }
        self.universe.log(format_args!("{} starts", self.name));
        let run = Rc::new(NodeRun {
            machine: self.clone(),
            node: RefCell::default(),
            is_over: Cell::default(),
            ended: Signal::default(),
        });
        self.run.replace(Some(run.clone()));

        let ports = Ports {
            store: run.clone(),
            network: Box::new(UnstartedEndpoint(self.clone())),
            clock: run.clone(),
            random: run.clone(),
            spawn: run.clone(),
            web: self.web.borrow().clone(),
        };
        let addresses = if self.is_server() { vec![self.name.parse().unwrap()] } else { Vec::new() };
        let config = Config {
            default_label: self.name.clone(),
            serving: Serving { addresses, ..Serving::default() },
            keeps_copies: self.name.starts_with("browser"),
            ..Config::default()
        };
        match unless(run.end(), Node::open(ports, config)).await {
            Some(Ok(node)) => _ = run.node.replace(Some(node)),
            Some(Err(error)) => {
                let violation = || format!("opening: {} does not start: {error}", self.name);
                self.universe.require(error.code == Code::StorageFull, violation);
                self.crash();
            }
            None => {}
        }
    }

    pub fn crash(&self) {
        self.writes_left.set(None);
        if let Some(run) = self.run.take() {
            self.universe.log(format_args!("{} crashes", self.name));
            run.is_over.set(true);
            run.ended.notify();
            run.node.take();
            self.wires.remove_machine(&self.name);
        }
    }

    /// Closes the node cleanly, as a CLI command does when it has its answer.
    pub async fn stop(&self) {
        if let Some(node) = self.node() {
            node.close().await;
        }
        self.crash();
    }

    pub fn copy_disk(&self) -> Rows {
        self.rows.borrow().clone()
    }

    /// Writes or deletes a row, and checks that no retraction is ever overwritten by its lesson.
    fn write_row(&self, key: Vec<u8>, value: Option<Vec<u8>>) {
        let mut rows = self.rows.borrow_mut();
        let Some(value) = value else {
            rows.remove(&key);
            return;
        };
        let was_retracted = key[0] == Table::Record as u8 && rows.get(&key).is_some_and(|row| is_retraction(row));
        let violation = || format!("retracted: a lesson has replaced its retraction on {}", self.name);
        self.universe.require(!was_retracted || is_retraction(&value), violation);
        rows.insert(key, value);
    }

    /// Ends the node, and replaces its disk by an earlier copy.
    pub fn restore_disk(&self, copy: Rows) {
        self.crash();
        self.universe.log(format_args!("{} is put back from a copy", self.name));
        self.rows.replace(copy);
    }

    /// Makes a request through the client protocol. If it fails with `CLOSED`, the request may or may not have had its
    /// effect.
    pub async fn call(&self, op: &str, arguments: Value) -> Result<Value> {
        let down = || Code::Closed.error("the machine is down");
        let run = self.run.borrow().clone().ok_or_else(down)?;
        let node = self.node().ok_or_else(down)?;
        let (sender, messages) = mpsc::unbounded::<String>();
        let session = node.session(move |text| _ = sender.unbounded_send(text));
        let token = self.universe.random_below(u64::MAX);
        self.universe.log(format_args!("{} asks {op} {arguments}", self.name));
        session.receive(&json!({ "id": 1, "token": token.to_string(), "request": { op: arguments } }).to_string());
        let messages = messages.map(|text| serde_json::from_str::<Value>(&text).unwrap());
        let mut answers = messages.filter(|message| ready(message.get("id").is_some()));
        let answer =
            unless(run.end(), unless(self.universe.sleep(HANG_TIMEOUT), answers.next())).await.ok_or_else(down)?;
        self.universe.require(answer.is_some(), || format!("hang: {} never answered {op}", self.name));
        let mut answer = answer.flatten().ok_or_else(down)?;
        self.universe.log(format_args!("{} hears {:.400}", self.name, answer.to_string()));
        match answer.get("error") {
            Some(error) => Err(serde_json::from_value(error.clone()).unwrap()),
            None => Ok(answer["response"][op].take()),
        }
    }
}

impl NetworkHost for Machine {
    fn name(&self) -> &str {
        &self.name
    }

    fn network(&self) -> &Rc<SimulatedNetwork> {
        &self.wires
    }

    fn side_of_partition(&self) -> u64 {
        self.partition_side.get()
    }

    fn sends_false_replies(&self) -> bool {
        self.is_lying.get()
    }
}

impl NodeRun {
    pub fn is_over(&self) -> bool {
        self.is_over.get()
    }

    async fn end(&self) {
        self.ended.until(|| self.is_over()).await;
    }
}

impl Clock for NodeRun {
    fn now(&self) -> Timestamp {
        Timestamp(self.machine.universe.now().0.saturating_add_signed(self.machine.clock_skew_ms.get()))
    }

    fn sleep(&self, duration: Duration) -> LocalBoxFuture<'static, ()> {
        self.machine.universe.sleep(duration)
    }
}

impl Random for NodeRun {
    fn fill(&self, buffer: &mut [u8]) {
        buffer.fill_with(|| self.machine.universe.random_below(256) as u8);
    }
}

impl Spawn for NodeRun {
    fn spawn(&self, task: LocalBoxFuture<'static, ()>) {
        if !self.is_over() {
            let end = self.ended.next();
            self.machine.universe.spawn(async { _ = unless(end, task).await });
        }
    }
}

#[async_trait(?Send)]
impl Store for NodeRun {
    async fn get(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        Ok(keys.iter().map(|key| self.machine.rows.borrow().get(key).cloned()).collect())
    }

    async fn scan(&self, start: &[u8], end: &[u8], limit: usize) -> Result<Vec<Row>> {
        let rows = self.machine.rows.borrow();
        let range = rows.range(start.to_vec()..).take_while(|(key, _)| key.as_slice() < end);
        Ok(range.take(limit).map(|(key, value)| (key.clone(), value.clone())).collect())
    }

    async fn write(&self, batch: Vec<Write>) -> Result<()> {
        let machine = &self.machine;
        machine.writes_left.update(|left| left.map(|left| left.saturating_sub(1)));
        let crashes = machine.writes_left.get() == Some(0);
        let is_lost = self.is_over() || machine.is_full.get() || (crashes && machine.universe.one_in(2));
        if !is_lost {
            for (key, value) in batch {
                machine.write_row(key, value);
            }
        }
        if crashes {
            machine.crash();
            return pending().await;
        }
        machine.universe.sleep_up_to(8).await;
        if is_lost { Err(Code::StorageFull.error("the disk is full")) } else { Ok(()) }
    }
}
