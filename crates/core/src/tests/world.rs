//! The ports in memory, with a clock that can be put forward and a disk that can fill up.

use std::{
    cell::{Cell, RefCell},
    collections::{BTreeMap, HashMap},
    io,
    pin::Pin,
    rc::Rc,
    sync::{Arc, Mutex},
    task::{Context, Poll},
    time::{Duration, Instant},
};

use async_trait::async_trait;
use futures::{
    FutureExt, Sink, SinkExt, Stream, StreamExt,
    channel::mpsc,
    executor::{LocalPool, LocalSpawner},
    future::{self, BoxFuture, LocalBoxFuture},
    task::LocalSpawnExt,
};
use futures_timer::Delay;
use serde_json::{Value, json};

use crate::{
    Code, Config, Error, Node, Result, Session,
    net::{Acceptor, Dial, Libp2p, Socket},
    ports::{
        Clock, Contact, Network, NetworkEvent, NetworkSetup, PeerId, Ports, Random, Row, Runtime, Serving, Spawn,
        Standing, StartNetwork, Store, Timestamp, Write,
    },
    record::SecretKey,
    replica::WIRE_VERSION,
};

#[derive(Default)]
pub struct Memory {
    pub rows: RefCell<BTreeMap<Vec<u8>, Vec<u8>>>,
    pub full: Cell<bool>,
    /// A write that would leave more bytes than this, and more than before, is refused.
    pub quota: Cell<Option<usize>>,
}

#[async_trait(?Send)]
impl Store for Memory {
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
        Delay::new(Duration::ZERO).await;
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

impl Memory {
    pub fn holds(&self, text: &str) -> bool {
        self.rows.borrow().values().any(|value| String::from_utf8_lossy(value).contains(text))
    }
}

/// One end of a connection.
struct Pipe(mpsc::Sender<Vec<u8>>, mpsc::Receiver<Vec<u8>>);

impl Stream for Pipe {
    type Item = io::Result<Vec<u8>>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.1.poll_next_unpin(context).map(|message| message.map(Ok))
    }
}

impl Sink<Vec<u8>> for Pipe {
    type Error = io::Error;

    fn poll_ready(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.poll_ready_unpin(context).map_err(io::Error::other)
    }

    fn start_send(mut self: Pin<&mut Self>, message: Vec<u8>) -> io::Result<()> {
        self.0.start_send(message).map_err(io::Error::other)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.poll_close_unpin(context).map_err(io::Error::other)
    }
}

#[derive(Clone, Default)]
struct Listeners {
    by_url: Arc<Mutex<HashMap<String, Acceptor>>>,
    /// Who cannot dial which URL.
    cuts: Arc<Mutex<Vec<(String, String)>>>,
    dialler: String,
}

impl Dial for Listeners {
    fn dial(&self, url: String) -> BoxFuture<'static, io::Result<Socket>> {
        let ((there, from_here), (back, from_there)) = (mpsc::channel(64), mpsc::channel(64));
        let is_cut = self.cuts.lock().unwrap().contains(&(self.dialler.clone(), url.clone()));
        let listener = self
            .by_url
            .lock()
            .unwrap()
            .get(&url)
            .filter(|_| !is_cut)
            .cloned()
            .ok_or(io::ErrorKind::ConnectionRefused.into());
        let accept = |mut listener: Acceptor| {
            listener.accept(Box::pin(Pipe(back, from_here)));
            Box::pin(Pipe(there, from_there)) as Socket
        };
        future::ready(listener.map(accept)).boxed()
    }
}

pub struct World {
    spawner: LocalSpawner,
    listeners: Listeners,
    began: Instant,
    skipped: Cell<Duration>,
}

impl Clock for World {
    fn now(&self) -> Timestamp {
        Timestamp(1_800_000_000_000).plus(self.began.elapsed() + self.skipped.get())
    }

    fn sleep(&self, duration: Duration) -> LocalBoxFuture<'static, ()> {
        Delay::new(duration).boxed_local()
    }
}

impl Random for World {
    fn fill(&self, buffer: &mut [u8]) {
        getrandom::fill(buffer).unwrap();
    }
}

impl Spawn for World {
    fn spawn(&self, task: LocalBoxFuture<'static, ()>) {
        self.spawner.spawn_local(task).unwrap();
    }
}

pub fn run<T>(test: impl AsyncFnOnce(Rc<World>) -> T) -> T {
    let mut pool = LocalPool::new();
    let world = World {
        spawner: pool.spawner(),
        listeners: Listeners::default(),
        began: Instant::now(),
        skipped: Cell::default(),
    };
    pool.run_until(test(Rc::new(world)))
}

pub async fn eventually(what: &str, holds: impl AsyncFn() -> bool) {
    within(Duration::from_secs(90), what, holds).await;
}

pub async fn within(patience: Duration, what: &str, holds: impl AsyncFn() -> bool) {
    let began = Instant::now();
    while !holds().await {
        assert!(began.elapsed() < patience, "gave up waiting until {what}");
        Delay::new(Duration::from_millis(5)).await;
    }
}

impl World {
    pub fn skip(&self, time: Duration) {
        self.skipped.update(|skipped| skipped + time);
    }

    /// A name that starts with `server` listens, at that name, and one that starts with `browser` keeps copies.
    pub async fn open_on(self: &Rc<Self>, name: &str, store: Rc<Memory>) -> Result<Member> {
        self.open_with(name, store, Serving { relays: true, ..Serving::default() }).await
    }

    async fn open_with(self: &Rc<Self>, name: &str, store: Rc<Memory>, serving: Serving) -> Result<Member> {
        let (network, acceptor) = Libp2p::new(Listeners { dialler: name.into(), ..self.listeners.clone() });
        let addresses = Vec::from_iter(name.starts_with("server").then(|| name.parse().unwrap()));
        let ports = Ports {
            store: store.clone(),
            network: Box::new(network),
            clock: self.clone(),
            random: self.clone(),
            spawn: self.clone(),
            web: None,
        };
        let node = Node::open(
            ports,
            Config {
                default_label: name.into(),
                serving: Serving { addresses, ..serving },
                keeps_copies: name.starts_with("browser"),
                ..Config::default()
            },
        )
        .await?;
        self.listeners.by_url.lock().unwrap().insert(format!("ws://{name}:9090"), acceptor);
        Ok(Member { world: self.clone(), name: name.into(), node, store })
    }

    pub async fn open(self: &Rc<Self>, name: &str) -> Member {
        self.open_on(name, Rc::default()).await.unwrap()
    }

    pub async fn found(self: &Rc<Self>, settings: &[&str]) -> Member {
        let server = self.open("server").await;
        server.ok("init", json!({ "set": settings })).await;
        server
    }

    /// A node whose clock is not the others'.
    pub async fn open_ahead(self: &Rc<Self>, name: &str, by: Duration) -> Member {
        let (spawner, listeners, skipped) =
            (self.spawner.clone(), self.listeners.clone(), Cell::new(self.skipped.get() + by));
        Rc::new(Self { spawner, listeners, began: self.began, skipped }).open(name).await
    }

    /// Starts a provisioned server, which is told of one other.
    pub async fn provisioned(self: &Rc<Self>, name: &str, ticket: &Value, known: &Member) -> Member {
        let blank = self.open(name).await;
        assert!(blank.node.adopt(ticket["ticket"].as_str().unwrap()).await.unwrap());
        let server = blank.restart().await;
        server.ok("configure", json!({ "bootstrap": known.node.status().addresses })).await;
        server
    }

    /// A peer with no node behind it, which sends whatever a test tells it to and takes everyone for a server.
    pub async fn wire(self: &Rc<Self>, key: &SecretKey) -> Wire {
        self.wire_with(key, Libp2p::new(self.listeners.clone()).0, Serving::default(), |_| None).await
    }

    /// A wire with the key of a member, which is stopped.
    pub async fn wire_of(self: &Rc<Self>, member: &Member) -> Wire {
        member.stop().await;
        Delay::new(Duration::from_millis(50)).await;
        self.wire(&member.key()).await
    }

    /// A wire that takes part in gossip, and has no grant to give.
    pub async fn gossiper(self: &Rc<Self>, key: &SecretKey) -> Wire {
        let serving = Serving { addresses: vec!["nowhere".parse().unwrap()], ..Serving::default() };
        self.wire_with(key, Libp2p::new(self.listeners.clone()).0, serving, |_| Some(json!([]))).await
    }

    /// A network with no node behind it, which takes everyone for a member. It listens if it is one of the servers.
    pub fn bare_network(self: &Rc<Self>, name: &str, key: &SecretKey, servers: &[PeerId]) -> Rc<dyn Network> {
        let (network, acceptor) = Libp2p::new(self.listeners.clone());
        self.listeners.by_url.lock().unwrap().insert(format!("ws://{name}:9090"), acceptor);
        let addresses = Vec::from_iter(servers.contains(&key.public().peer_id()).then(|| name.parse().unwrap()));
        let (runtime, servers) = (Runtime::new(self.clone(), self.clone(), self.clone()), servers.to_vec());
        let standing =
            Rc::new(move |peer: &_| if servers.contains(peer) { Standing::Server } else { Standing::Member });
        let serving = Serving { addresses, ..Serving::default() };
        let (network, events) =
            Box::new(network).start(NetworkSetup { seed: key.seed(), serving, standing, runtime }).unwrap();
        self.spawn(events.map(drop).collect().boxed_local());
        network
    }

    /// Further dials of the server fail, and its connections stay.
    pub fn hide(&self, server: &Member) {
        self.listeners.by_url.lock().unwrap().remove(&format!("ws://{}:9090", server.name));
    }

    /// From now on, dials between the two fail.
    pub fn separate(&self, one: &str, other: &str) {
        let mut cuts = self.listeners.cuts.lock().unwrap();
        cuts.extend([(one, other), (other, one)].map(|(from, to)| (from.into(), format!("ws://{to}:9090"))));
    }

    /// Takes the place of a server. It stays linked to `client`, and answers that one's requests as the test says, or
    /// with `None` never.
    pub async fn impostor(
        self: &Rc<Self>,
        server: &Member,
        client: &Member,
        answer: impl Fn(&Value) -> Option<Value> + 'static,
    ) {
        let (status, peers) = (server.node.status(), client.node.status().peers);
        server.stop().await;
        eventually("the client has seen it go", async || client.node.status().peers < peers).await;
        let (network, acceptor) = Libp2p::new(self.listeners.clone());
        self.listeners.by_url.lock().unwrap().insert(format!("ws://{}:9090", server.name), acceptor);
        let answer = move |request: &Value| match request["op"].as_str() {
            Some("hello") => {
                let mut hello = request["body"].clone();
                (hello["addresses"], hello["holds"]) = (json!([status.addresses[0]]), json!(true));
                Some(hello)
            }
            _ => answer(request),
        };
        let wire = self.wire_with(&server.key(), network, Serving::default(), answer).await;
        // Its network stops with its last handle.
        self.spawn(Box::pin(future::pending::<()>().map(|()| drop(wire))));
        eventually("the client has linked it", async || client.node.status().peers == peers).await;
    }

    async fn wire_with(
        self: &Rc<Self>,
        key: &SecretKey,
        network: Libp2p,
        serving: Serving,
        answer: impl Fn(&Value) -> Option<Value> + 'static,
    ) -> Wire {
        let runtime = Runtime::new(self.clone(), self.clone(), self.clone());
        let standing = Rc::new(|_: &_| Standing::Server);
        let setup = NetworkSetup { seed: key.seed(), serving, standing, runtime: runtime.clone() };
        let (network, mut events) = Box::new(network).start(setup).unwrap();
        runtime.spawn(async move {
            let mut unanswered = Vec::new();
            while let Some(event) = events.next().await {
                let NetworkEvent::Request { message, reply, .. } = event else { continue };
                match answer(&serde_json::from_slice(&message).unwrap()) {
                    Some(body) => _ = reply.send(json!({ "wire": WIRE_VERSION, "ok": body }).to_string().into_bytes()),
                    None => unanswered.push(reply),
                }
            }
        });
        let mut server = Contact::at(&"server".parse().unwrap());
        server.peer = Some(network.connect(&server).await.unwrap().peer);
        Wire { network, server }
    }
}

pub struct Wire {
    pub network: Rc<dyn Network>,
    pub server: Contact,
}

impl Wire {
    pub async fn call(&self, op: &str, body: Value) -> Value {
        let message = json!({ "wire": WIRE_VERSION, "op": op, "body": body }).to_string().into_bytes();
        let reply = self.network.request(self.server.peer.unwrap(), message).await.unwrap();
        let mut reply: Value = serde_json::from_slice(&reply).unwrap();
        assert_eq!(reply.as_object_mut().unwrap().remove("wire"), Some(WIRE_VERSION.into()));
        reply
    }
}

/// A client that stays, and keeps the live events that it is told.
pub struct Client {
    session: Session,
    messages: Rc<RefCell<Vec<Value>>>,
    last_id: Cell<u64>,
}

impl Client {
    pub async fn call(&self, op: &str, arguments: Value) -> Result<Value> {
        self.last_id.update(|id| id + 1);
        let (id, token) = (self.last_id.get(), getrandom::u64().unwrap().to_string());
        self.session.receive(&json!({ "id": id, "token": token, "request": { op: arguments } }).to_string());
        let find = || self.messages.borrow().iter().rfind(|message| message["id"] == id).cloned();
        eventually(op, async || find().is_some()).await;
        outcome(find().unwrap(), op)
    }

    pub async fn ok(&self, op: &str, arguments: Value) -> Value {
        self.call(op, arguments).await.unwrap()
    }

    pub fn told(&self, name: &str) -> Vec<Value> {
        self.messages.borrow().iter().filter_map(|message| message["live"].get(name).cloned()).collect()
    }

    /// Waits for at least so many.
    pub async fn await_told(&self, name: &str, count: usize) -> Vec<Value> {
        eventually(name, async || self.told(name).len() >= count).await;
        self.told(name)
    }
}

fn outcome(mut answer: Value, op: &str) -> Result<Value> {
    match answer.get("error") {
        Some(error) => Err(serde_json::from_value(error.clone()).unwrap()),
        None => Ok(answer["response"][op].take()),
    }
}

pub struct Member {
    world: Rc<World>,
    name: String,
    pub node: Node,
    pub store: Rc<Memory>,
}

impl Member {
    /// Goes through the client protocol. Each call has a millisecond of its own, so that what two members write has one order.
    pub async fn send(&self, token: &str, repeat: bool, op: &str, arguments: Value) -> Result<Value> {
        self.world.skip(Duration::from_millis(1));
        let (sender, messages) = mpsc::unbounded();
        let session = self.node.session(move |message| sender.unbounded_send(message).unwrap());
        session
            .receive(&json!({ "id": 1, "token": token, "repeat": repeat, "request": { op: arguments } }).to_string());
        outcome(serde_json::from_str(&messages.skip(1).next().await.unwrap()).unwrap(), op)
    }

    pub fn client(&self) -> Client {
        let messages = Rc::new(RefCell::new(Vec::new()));
        let kept = messages.clone();
        let session = self.node.session(move |text| kept.borrow_mut().push(serde_json::from_str(&text).unwrap()));
        Client { session, messages, last_id: Cell::new(0) }
    }

    /// A client that has joined the room.
    pub async fn in_room(&self, room: &str) -> Client {
        let client = self.client();
        client.ok("joinRoom", json!({ "roomId": room })).await;
        client
    }

    /// Returns the message's id.
    pub async fn say(&self, room: &str, content: &str) -> Value {
        self.ok("say", json!({ "roomId": room, "content": content })).await
    }

    pub fn peer_id(&self) -> String {
        self.node.status().peer_id
    }

    pub async fn call(&self, op: &str, arguments: Value) -> Result<Value> {
        self.send(&getrandom::u64().unwrap().to_string(), false, op, arguments).await
    }

    pub async fn ok(&self, op: &str, arguments: Value) -> Value {
        self.call(op, arguments).await.unwrap()
    }

    pub async fn refusal(&self, op: &str, arguments: Value) -> Error {
        self.call(op, arguments).await.unwrap_err()
    }

    pub async fn ticket(&self, options: Value) -> Value {
        json!({ "ticket": self.ok("invite", options).await["ticket"] })
    }

    pub async fn invite(&self, name: &str) -> Member {
        let member = self.world.open(name).await;
        member.ok("join", self.ticket(json!({})).await).await;
        member
    }

    pub async fn add_device(&self, name: &str) -> Member {
        let device = self.world.open(name).await;
        device.ok("join", self.ticket(json!({ "device": true })).await).await;
        device
    }

    /// Whoever has stolen this node's disk, and runs it as a client under another name.
    pub async fn stolen(&self, name: &str) -> Member {
        let store = Memory { rows: self.store.rows.clone(), ..Memory::default() };
        self.world.open_on(name, Rc::new(store)).await.unwrap()
    }

    /// `{id}` of its operator.
    pub fn operator(&self) -> Value {
        json!({ "id": self.node.status().operator_id })
    }

    /// Of the members, in order of name.
    pub async fn labels(&self) -> Vec<String> {
        let members = self.ok("members", json!({})).await;
        let mut labels =
            Vec::from_iter(members.as_array().unwrap().iter().filter_map(|it| it["label"].as_str().map(String::from)));
        labels.sort();
        labels
    }

    /// The session, to keep, and the events so far.
    pub fn subscribe(&self) -> (Session, Rc<RefCell<Vec<Value>>>) {
        let events = Rc::new(RefCell::new(Vec::new()));
        let seen = events.clone();
        let record = move |text: String| {
            seen.borrow_mut().extend(serde_json::from_str::<Value>(&text).unwrap().get("event").cloned())
        };
        let session = self.node.session(record);
        session.receive(r#"{"id": 1, "token": "", "request": {"subscribe": {}}}"#);
        (session, events)
    }

    /// Returns `{id}`.
    pub async fn note(&self, content: &str) -> Value {
        json!({ "id": self.ok("contribute", json!({ "domain": "notes", "content": content })).await["id"] })
    }

    /// Takes `{id}`, and returns the vote's state.
    pub async fn vote(&self, entry: &Value, vote: i32) -> Value {
        self.ok("vote", json!({ "id": entry["id"], "vote": vote })).await["state"].take()
    }

    pub async fn level(&self, entry: &Value) -> Value {
        self.ok("get", entry.clone()).await["level"].take()
    }

    pub async fn invite_all<const N: usize>(&self, names: [&str; N]) -> [Member; N] {
        let mut members = Vec::new();
        for name in names {
            members.push(self.invite(name).await);
        }
        members.try_into().ok().unwrap()
    }

    pub async fn is_linked_to(&self, peers: usize) {
        eventually("it is linked", async || self.ok("status", json!({})).await["peers"] == peers).await;
    }

    /// The contents of the results.
    pub async fn find(&self, query: Value) -> Vec<String> {
        let page = self.ok("query", query).await;
        page["results"].as_array().unwrap().iter().map(|entry| entry["content"].as_str().unwrap().to_owned()).collect()
    }

    pub fn key(&self) -> SecretKey {
        SecretKey::from_file(self.node.key_file().as_bytes()).unwrap()
    }

    pub async fn stop(&self) {
        self.world.hide(self);
        self.node.close().await;
    }

    pub async fn restart_with(&self, serving: Serving) -> Member {
        self.stop().await;
        self.world.open_with(&self.name, self.store.clone(), serving).await.unwrap()
    }

    pub async fn restart(&self) -> Member {
        self.stop().await;
        self.world.open_on(&self.name, self.store.clone()).await.unwrap()
    }
}
