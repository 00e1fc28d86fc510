//! A machine keeps its disk and its faults from one life of its node to the next.

use std::{
    cell::{Cell, RefCell},
    future::ready,
    rc::Rc,
    time::Duration,
};

use futures::{StreamExt, channel::mpsc, future::LocalBoxFuture};
use nocturne_core::{Config, Node};
use nocturne_protocol::{
    Code, Result,
    ports::{Clock, Ports, Random, Serving, Signal, Spawn, Timestamp, Web},
};
use serde_json::{Value, json};

use super::{
    disk::{Rows, has},
    network::{Plug, Wires},
    universe::{Universe, unless},
};

/// Every wait in the core is bounded, and none comes near this.
const HANG: Duration = Duration::from_secs(600);

pub struct Machine {
    pub universe: Rc<Universe>,
    pub wires: Rc<Wires>,
    pub name: String,
    pub rows: RefCell<Rows>,
    pub is_full: Cell<bool>,
    /// It crashes at the last of them.
    pub writes_left: Cell<Option<u64>>,
    /// Of its clock, in milliseconds.
    pub skew: Cell<i64>,
    /// Machines reach those on the same side of a partition.
    pub side: Cell<u64>,
    pub lies: Cell<bool>,
    pub web: RefCell<Option<Rc<dyn Web>>>,
    life: RefCell<Option<Rc<Life>>>,
}

/// One run of a node. Its end drops every task where it stands.
pub struct Life {
    pub machine: Rc<Machine>,
    node: RefCell<Option<Node>>,
    is_over: Cell<bool>,
    ended: Signal,
}

impl Machine {
    /// A name that starts with `server` listens, at that name.
    pub fn new(wires: &Rc<Wires>, name: String) -> Rc<Self> {
        let (rows, is_full, writes_left, skew, side, lies, web, life) = Default::default();
        let (universe, wires) = (wires.universe.clone(), wires.clone());
        Rc::new(Self { universe, wires, name, rows, is_full, writes_left, skew, side, lies, web, life })
    }

    pub fn is_server(&self) -> bool {
        self.name.starts_with("server")
    }

    /// `None` while it is down.
    pub fn node(&self) -> Option<Node> {
        self.life.borrow().as_ref()?.node.borrow().clone()
    }

    pub fn holds(&self, text: &str) -> bool {
        self.rows.borrow().values().any(|row| has(row, text))
    }

    pub async fn start(self: &Rc<Self>) {
        if self.life.borrow().is_some() {
            return;
        }
        self.universe.tell(format_args!("{} starts", self.name));
        let (node, is_over, ended) = Default::default();
        let life = Rc::new(Life { machine: self.clone(), node, is_over, ended });
        self.life.replace(Some(life.clone()));
        let (clock, random, spawn) = (life.clone(), life.clone(), life.clone());
        let ports = Ports {
            store: life.clone(),
            network: Box::new(Plug(life.clone())),
            clock,
            random,
            spawn,
            web: self.web.borrow().clone(),
        };
        let addresses = Vec::from_iter(self.is_server().then(|| self.name.parse().unwrap()));
        let config = Config {
            default_label: self.name.clone(),
            serving: Serving { addresses, ..Serving::default() },
            keeps_copies: self.name.starts_with("browser"),
            ..Config::default()
        };
        match unless(life.end(), Node::open(ports, config)).await {
            Some(Ok(node)) => _ = life.node.replace(Some(node)),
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
        if let Some(life) = self.life.take() {
            self.universe.tell(format_args!("{} crashes", self.name));
            life.is_over.set(true);
            life.ended.notify();
            life.node.take();
            self.wires.unplug(&self.name);
        }
    }

    /// Ends the node as a command does when it has its answer.
    pub async fn stop(&self) {
        if let Some(node) = self.node() {
            node.close().await;
        }
        self.crash();
    }

    pub fn copy_disk(&self) -> Rows {
        self.rows.borrow().clone()
    }

    /// Ends the node, and replaces its disk by an earlier copy.
    pub fn put_back(&self, copy: Rows) {
        self.crash();
        self.universe.tell(format_args!("{} is put back from a copy", self.name));
        self.rows.replace(copy);
    }

    /// Through the client protocol. If it fails with `CLOSED`, the request may or may not have had its effect.
    pub async fn call(&self, op: &str, arguments: Value) -> Result<Value> {
        let (life, down) = (self.life.borrow().clone(), || Code::Closed.error("the machine is down"));
        let (node, life) = life.and_then(|life| Some((life.node.borrow().clone()?, life.clone()))).ok_or_else(down)?;
        let (sender, messages) = mpsc::unbounded::<String>();
        let (session, token) =
            (node.session(move |text| _ = sender.unbounded_send(text)), self.universe.below(u64::MAX));
        self.universe.tell(format_args!("{} asks {op} {arguments}", self.name));
        session.receive(&json!({ "id": 1, "token": token.to_string(), "request": { op: arguments } }).to_string());
        let messages = messages.map(|text| serde_json::from_str::<Value>(&text).unwrap());
        let mut answers = messages.filter(|message| ready(message.get("id").is_some()));
        let answer = unless(life.end(), unless(self.universe.sleep(HANG), answers.next())).await.ok_or_else(down)?;
        self.universe.require(answer.is_some(), || format!("hang: {} never answered {op}", self.name));
        let mut answer = answer.flatten().ok_or_else(down)?;
        self.universe.tell(format_args!("{} hears {:.400}", self.name, answer.to_string()));
        match answer.get("error") {
            Some(error) => Err(serde_json::from_value(error.clone()).unwrap()),
            None => Ok(answer["response"][op].take()),
        }
    }
}

impl Life {
    pub fn is_over(&self) -> bool {
        self.is_over.get()
    }

    async fn end(&self) {
        self.ended.until(|| self.is_over()).await;
    }
}

impl Clock for Life {
    fn now(&self) -> Timestamp {
        Timestamp(self.machine.universe.now().0.saturating_add_signed(self.machine.skew.get()))
    }

    fn sleep(&self, duration: Duration) -> LocalBoxFuture<'static, ()> {
        self.machine.universe.sleep(duration)
    }
}

impl Random for Life {
    fn fill(&self, buffer: &mut [u8]) {
        buffer.fill_with(|| self.machine.universe.below(256) as u8);
    }
}

impl Spawn for Life {
    fn spawn(&self, task: LocalBoxFuture<'static, ()>) {
        if !self.is_over() {
            let end = self.ended.next();
            self.machine.universe.spawn(async { _ = unless(end, task).await });
        }
    }
}
