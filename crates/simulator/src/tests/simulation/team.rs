//! A small mesh in the simulator, for tests that follow a script and need a clock or a disk of each machine's own.

use std::{cell::RefCell, rc::Rc, time::Duration};

use serde_json::{Value, json};

use crate::{machine::Machine, network::SimulatedNetwork, universe::Universe};

/// How long a test waits for a condition, in simulated time.
const WAIT_LIMIT: Duration = Duration::from_secs(90);
const POLL_INTERVAL: Duration = Duration::from_millis(250);

pub struct Team {
    pub universe: Rc<Universe>,
    pub wires: Rc<SimulatedNetwork>,
    /// The founder.
    pub server: Rc<Machine>,
}

/// A request or a reply that has crossed the wire.
pub struct Message {
    pub op: String,
    pub is_reply: bool,
    pub text: String,
}

impl Team {
    /// Founds a mesh with these settings, and runs the test in it.
    pub fn run(settings: &'static [&'static str], test: impl AsyncFnOnce(Self) + 'static) {
        let outcome = Universe::run(1, std::env::var_os("STORY").is_some(), async move |universe| {
            let wires = SimulatedNetwork::new(universe.clone());
            let server = Machine::new(&wires, "server".into());
            server.start().await;
            server.ok("init", json!({ "set": settings })).await;
            test(Self { universe, wires, server }).await;
        });
        assert_eq!(outcome.violations, Vec::<String>::new());
    }

    pub async fn invite(&self, name: &str) -> Rc<Machine> {
        self.join(name, self.server.ok("invite", json!({})).await).await
    }

    pub async fn join(&self, name: &str, invitation: Value) -> Rc<Machine> {
        let member = Machine::new(&self.wires, name.into());
        member.start().await;
        member.ok("join", json!({ "ticket": invitation["ticket"] })).await;
        member
    }

    pub async fn eventually(&self, what: &str, holds: impl AsyncFn() -> bool) {
        let deadline = self.universe.now().plus(WAIT_LIMIT);
        while !holds().await {
            assert!(self.universe.now() < deadline, "gave up waiting until {what}");
            self.universe.sleep(POLL_INTERVAL).await;
        }
    }

    /// Collects every message from now on.
    pub fn record_messages(&self) -> Rc<RefCell<Vec<Message>>> {
        let messages = Rc::new(RefCell::new(Vec::new()));
        let recorded = messages.clone();
        self.wires.tap.replace(Some(Box::new(move |passage, bytes| {
            let text = String::from_utf8_lossy(bytes).into_owned();
            recorded.borrow_mut().push(Message { op: passage.op.into(), is_reply: passage.is_reply, text });
        })));
        messages
    }
}

impl Machine {
    pub async fn ok(&self, op: &str, arguments: Value) -> Value {
        self.call(op, arguments).await.unwrap()
    }

    /// Contributes a lesson with the further fields, and returns `{id}`.
    pub async fn write(&self, content: &str, mut fields: Value) -> Value {
        fields["domain"] = "notes".into();
        fields["content"] = content.into();
        json!({ "id": self.ok("contribute", fields).await["id"] })
    }

    /// Starts the node, makes one request and stops, as the command line does.
    pub async fn command(self: &Rc<Self>, op: &str, arguments: Value) -> Value {
        self.start().await;
        let answer = self.ok(op, arguments).await;
        self.stop().await;
        answer
    }

    /// The contents of the public lessons that it finds, in alphabetical order.
    pub async fn lessons(&self) -> Vec<String> {
        let page = self.ok("query", json!({ "limit": 100 })).await;
        let results = page["results"].as_array().unwrap();
        let mut contents: Vec<String> = results.iter().map(|entry| entry["content"].as_str().unwrap().into()).collect();
        contents.sort();
        contents
    }
}
