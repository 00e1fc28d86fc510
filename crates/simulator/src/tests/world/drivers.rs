//! Opens nodes in a world and drives them: as a user does, through the client protocol, or as a peer does, on the wire.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use futures::{FutureExt, StreamExt, channel::mpsc, future};
use nocturne_core::{Config, Node, Session, testing::WIRE_VERSION};
use nocturne_net::{Dial, Libp2p, Socket};
use nocturne_protocol::{
    Error, Result,
    ports::{
        Contact, Network, NetworkEvent, NetworkSetup, PeerId, Ports, Runtime, Serving, Spawn, Standing, StartNetwork,
        Web,
    },
    record::SecretKey,
};
use serde_json::{Value, json};

use super::{
    ports::{Listeners, MemoryStore, NodeClock, World},
    time::{eventually, sleep},
};

impl World {
    /// Opens a node on a store. One whose name starts with `server` listens at that name, and one with `browser` caches
    /// entries.
    pub async fn open_on(self: &Rc<Self>, name: &str, store: Rc<MemoryStore>) -> Result<Member> {
        self.open_with(name, store, Serving { relays: true, ..Serving::default() }, None).await
    }

    async fn open_with(
        self: &Rc<Self>,
        name: &str,
        store: Rc<MemoryStore>,
        serving: Serving,
        web: Option<Rc<dyn Web>>,
    ) -> Result<Member> {
        let (network, acceptor) = Libp2p::new(Listeners { dialler: name.into(), ..self.listeners.clone() });
        let addresses = if name.starts_with("server") { vec![name.parse().unwrap()] } else { Vec::new() };
        let ports = Ports {
            store: store.clone(),
            network: Box::new(network),
            clock: Rc::new(NodeClock { world: self.clone(), name: name.into() }),
            random: self.clone(),
            spawn: self.clone(),
            web,
        };
        let node = Node::open(
            ports,
            Config {
                default_label: name.into(),
                machine_name: Some("workstation.example.org".into()),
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

    /// Opens a node named `server`, and founds a mesh on it with these policy settings.
    pub async fn found_mesh(self: &Rc<Self>, settings: &[&str]) -> Member {
        let server = self.open("server").await;
        server.ok("init", json!({ "set": settings })).await;
        server
    }

    /// Opens a node whose clock is ahead of the others'.
    pub async fn open_ahead(self: &Rc<Self>, name: &str, by: Duration) -> Member {
        self.set_clock(name, by.as_millis().try_into().unwrap());
        self.open(name).await
    }

    /// Starts a provisioned server, which is told of one other.
    pub async fn provisioned(self: &Rc<Self>, name: &str, ticket: &Value, known: &Member) -> Member {
        let blank = self.open(name).await;
        assert!(blank.node.adopt(ticket["ticket"].as_str().unwrap()).await.unwrap());
        let server = blank.restart().await;
        server.ok("configure", json!({ "bootstrap": known.node.status().addresses })).await;
        server
    }

    /// Connects a peer with no node behind it to `server`. It sends whatever a test tells it to, and takes everyone for
    /// a server.
    pub async fn raw_peer(self: &Rc<Self>, key: &SecretKey) -> RawPeer {
        self.raw_peer_with(key, Libp2p::new(self.listeners.clone()).0, Serving::default(), |_| None).await
    }

    /// Stops a member, and connects a raw peer with its key.
    pub async fn raw_peer_as(self: &Rc<Self>, member: &Member) -> RawPeer {
        member.stop().await;
        sleep(Duration::from_millis(50)).await;
        self.raw_peer(&member.key()).await
    }

    /// Connects a raw peer that takes part in GossipSub, and answers every request with an empty list.
    pub async fn gossiper(self: &Rc<Self>, key: &SecretKey) -> RawPeer {
        let serving = Serving { addresses: vec!["nowhere".parse().unwrap()], ..Serving::default() };
        self.raw_peer_with(key, Libp2p::new(self.listeners.clone()).0, serving, |_| Some(json!([]))).await
    }

    /// A network with no node behind it, which takes everyone for a member. It listens if it is one of the servers.
    pub fn bare_network(self: &Rc<Self>, name: &str, key: &SecretKey, servers: &[PeerId]) -> Rc<dyn Network> {
        let (network, acceptor) = Libp2p::new(self.listeners.clone());
        self.listeners.by_url.lock().unwrap().insert(format!("ws://{name}:9090"), acceptor);
        let addresses =
            if servers.contains(&key.public().peer_id()) { vec![name.parse().unwrap()] } else { Vec::new() };
        let runtime = Runtime::new(self.clone(), self.clone(), self.clone());
        let servers = servers.to_vec();
        let standing =
            Rc::new(move |peer: &_| if servers.contains(peer) { Standing::Server } else { Standing::Member });
        let serving = Serving { addresses, ..Serving::default() };
        let (network, events) =
            Box::new(network).start(NetworkSetup { seed: key.seed(), serving, standing, runtime }).unwrap();
        self.spawn(events.map(drop).collect().boxed_local());
        network
    }

    /// Makes further dials of the server fail. Its connections stay open.
    pub fn refuse_dials(&self, server: &Member) {
        self.listeners.by_url.lock().unwrap().remove(&format!("ws://{}:9090", server.name));
    }

    /// Suspends or resumes all traffic with the server. Its connections stay open, and dials of it succeed.
    pub fn stall(&self, server: &Member, is_stalled: bool) {
        self.listeners.route(format!("ws://{}:9090", server.name)).lock().unwrap().set_stalled(is_stalled);
    }

    /// A bare socket to the server.
    pub fn dial(&self, server: &Member) -> Socket {
        self.listeners.dial(format!("ws://{}:9090", server.name)).now_or_never().unwrap().unwrap()
    }

    /// How often anyone has dialled the server.
    pub fn dials(&self, server: &Member) -> usize {
        self.listeners.route(format!("ws://{}:9090", server.name)).lock().unwrap().dials
    }

    /// Stops a server and answers every request to it with this whole message, until the returned network is dropped.
    pub async fn answer_in_place_of(self: &Rc<Self>, server: &Member, answer: Value) -> Rc<dyn Network> {
        server.stop().await;
        let (network, acceptor) = Libp2p::new(self.listeners.clone());
        self.listeners.by_url.lock().unwrap().insert(format!("ws://{}:9090", server.name), acceptor);
        let runtime = Runtime::new(self.clone(), self.clone(), self.clone());
        let standing = Rc::new(|_: &_| Standing::Member);
        let setup = NetworkSetup { seed: server.key().seed(), serving: Serving::default(), standing, runtime };
        let (network, mut events) = Box::new(network).start(setup).unwrap();
        self.spawn(Box::pin(async move {
            while let Some(event) = events.next().await {
                if let NetworkEvent::Request { reply, .. } = event {
                    _ = reply.send(answer.to_string().into_bytes());
                }
            }
        }));
        network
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
        let status = server.node.status();
        let peers = client.node.status().peers;
        server.stop().await;
        eventually("the client has seen it go", async || client.node.status().peers < peers).await;
        let (network, acceptor) = Libp2p::new(self.listeners.clone());
        self.listeners.by_url.lock().unwrap().insert(format!("ws://{}:9090", server.name), acceptor);
        let answer = move |request: &Value| match request["op"].as_str() {
            Some("hello") => {
                let mut hello = request["body"].clone();
                hello["addresses"] = json!([status.addresses[0]]);
                hello["holds"] = json!(true);
                Some(hello)
            }
            _ => answer(request),
        };
        let wire = self.raw_peer_with(&server.key(), network, Serving::default(), answer).await;
        // Its network stops with its last handle.
        self.spawn(Box::pin(future::pending::<()>().map(|()| drop(wire))));
        eventually("the client has linked it", async || client.node.status().peers == peers).await;
    }

    async fn raw_peer_with(
        self: &Rc<Self>,
        key: &SecretKey,
        network: Libp2p,
        serving: Serving,
        answer: impl Fn(&Value) -> Option<Value> + 'static,
    ) -> RawPeer {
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
        RawPeer { network, server }
    }
}

/// A peer with no node behind it, which is connected to `server`.
pub struct RawPeer {
    pub network: Rc<dyn Network>,
    pub server: Contact,
}

impl RawPeer {
    pub async fn call(&self, op: &str, body: Value) -> Value {
        let message = json!({ "wire": WIRE_VERSION, "op": op, "body": body }).to_string().into_bytes();
        let reply = self.network.request(self.server.peer.unwrap(), message).await.unwrap();
        let mut reply: Value = serde_json::from_slice(&reply).unwrap();
        assert_eq!(reply.as_object_mut().unwrap().remove("wire"), Some(WIRE_VERSION.into()));
        reply
    }
}

/// A client whose session stays open, and which collects the live events that it receives.
pub struct Client {
    world: Rc<World>,
    session: Session,
    messages: Rc<RefCell<Vec<Value>>>,
    last_id: Cell<u64>,
}

impl Client {
    pub async fn call(&self, op: &str, arguments: Value) -> Result<Value> {
        self.last_id.update(|id| id + 1);
        let id = self.last_id.get();
        let token = self.world.token();
        self.session.receive(&json!({ "id": id, "token": token, "request": { op: arguments } }).to_string());
        let find = || self.messages.borrow().iter().rfind(|message| message["id"] == id).cloned();
        eventually(op, async || find().is_some()).await;
        result_of(find().unwrap(), op)
    }

    pub async fn ok(&self, op: &str, arguments: Value) -> Value {
        self.call(op, arguments).await.unwrap()
    }

    /// Returns the live events of this kind so far.
    pub fn live_events(&self, name: &str) -> Vec<Value> {
        self.messages.borrow().iter().filter_map(|message| message["live"].get(name).cloned()).collect()
    }

    /// Waits for at least `count` live events of this kind, and returns all of them.
    pub async fn wait_for_live_events(&self, name: &str, count: usize) -> Vec<Value> {
        eventually(name, async || self.live_events(name).len() >= count).await;
        self.live_events(name)
    }
}

fn result_of(mut answer: Value, op: &str) -> Result<Value> {
    match answer.get("error") {
        Some(error) => Err(serde_json::from_value(error.clone()).unwrap()),
        None => Ok(answer["response"][op].take()),
    }
}

/// A node in the world, with shortcuts for the requests that tests often make.
pub struct Member {
    world: Rc<World>,
    name: String,
    pub node: Node,
    pub store: Rc<MemoryStore>,
}

impl Member {
    /// Goes through the client protocol. Each call has a millisecond of its own, so that what two members write has one
    /// order.
    pub async fn send(&self, token: &str, repeat: bool, op: &str, arguments: Value) -> Result<Value> {
        self.world.skip(Duration::from_millis(1));
        let (sender, messages) = mpsc::unbounded();
        let session = self.node.session(move |message| sender.unbounded_send(message).unwrap());
        session
            .receive(&json!({ "id": 1, "token": token, "repeat": repeat, "request": { op: arguments } }).to_string());
        result_of(serde_json::from_str(&messages.skip(1).next().await.unwrap()).unwrap(), op)
    }

    pub fn client(&self) -> Client {
        let messages = Rc::new(RefCell::new(Vec::new()));
        let kept = messages.clone();
        let session = self.node.session(move |text| kept.borrow_mut().push(serde_json::from_str(&text).unwrap()));
        Client { world: self.world.clone(), session, messages, last_id: Cell::new(0) }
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

    /// Sets this node's clock ahead of the world's, or behind it. That lasts across restarts.
    pub fn set_clock(&self, ahead_ms: i64) {
        self.world.set_clock(&self.name, ahead_ms);
    }

    pub fn peer_id(&self) -> String {
        self.node.status().peer_id
    }

    pub async fn call(&self, op: &str, arguments: Value) -> Result<Value> {
        self.send(&self.world.token(), false, op, arguments).await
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

    /// The name decides what kind of node it is: see [`World::open_on`].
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

    /// Opens a copy of this node's disk as a client under another name, as a thief would.
    pub async fn stolen(&self, name: &str) -> Member {
        let store = MemoryStore { rows: self.store.rows.clone(), ..MemoryStore::default() };
        self.world.open_on(name, Rc::new(store)).await.unwrap()
    }

    /// Returns `{id}` of its operator.
    pub fn operator(&self) -> Value {
        json!({ "id": self.node.status().operator_id })
    }

    /// Returns the sorted labels of the members that this node knows.
    pub async fn labels(&self) -> Vec<String> {
        let members = self.ok("members", json!({})).await;
        let mut labels = Vec::from_iter(
            members.as_array().unwrap().iter().filter_map(|member| member["label"].as_str().map(String::from)),
        );
        labels.sort();
        labels
    }

    /// Subscribes to events. Returns the session, which must be kept alive, and the list that collects them.
    pub fn subscribe(&self) -> (Session, Rc<RefCell<Vec<Value>>>) {
        let events = Rc::new(RefCell::new(Vec::new()));
        let seen = events.clone();
        let record = move |text: String| {
            if let Some(event) = serde_json::from_str::<Value>(&text).unwrap().get("event") {
                seen.borrow_mut().push(event.clone());
            }
        };
        let session = self.node.session(record);
        session.receive(r#"{"id": 1, "token": "", "request": {"subscribe": {}}}"#);
        (session, events)
    }

    /// Contributes a lesson in the domain `notes`, and returns `{id}`.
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

    /// Invites one member for each name, as [`invite`](Self::invite) does.
    pub async fn invite_all<const N: usize>(&self, names: [&str; N]) -> [Member; N] {
        let mut members = Vec::new();
        for name in names {
            members.push(self.invite(name).await);
        }
        members.try_into().ok().unwrap()
    }

    /// Waits until the node has exactly so many peers.
    pub async fn wait_for_peers(&self, peers: usize) {
        eventually("it is linked", async || self.ok("status", json!({})).await["peers"] == peers).await;
    }

    /// Runs a query, and returns the contents of the results.
    pub async fn find(&self, query: Value) -> Vec<String> {
        let page = self.ok("query", query).await;
        page["results"].as_array().unwrap().iter().map(|entry| entry["content"].as_str().unwrap().to_owned()).collect()
    }

    pub fn key(&self) -> SecretKey {
        SecretKey::from_file(self.node.key_file().as_bytes()).unwrap()
    }

    pub async fn stop(&self) {
        self.world.refuse_dials(self);
        self.node.close().await;
    }

    pub async fn restart_with(&self, serving: Serving) -> Member {
        self.stop().await;
        self.world.open_with(&self.name, self.store.clone(), serving, None).await.unwrap()
    }

    /// Restarts the node with a way to reach the web, which it otherwise lacks.
    pub async fn restart_with_web(&self, web: Rc<dyn Web>) -> Member {
        self.stop().await;
        let serving = Serving { relays: true, ..Serving::default() };
        self.world.open_with(&self.name, self.store.clone(), serving, Some(web)).await.unwrap()
    }

    pub async fn restart(&self) -> Member {
        self.stop().await;
        self.world.open_on(&self.name, self.store.clone()).await.unwrap()
    }
}
