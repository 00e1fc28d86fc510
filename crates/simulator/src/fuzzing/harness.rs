//! Runs a script on named machines in the simulator. It panics if a request hangs or a node fails to start.

use std::{cell::RefCell, collections::BTreeMap, rc::Rc, time::Duration};

use futures::{StreamExt, channel::mpsc};
use serde_json::{Value, json};

use crate::{disk::Rows, machine::Machine, network::SimulatedNetwork, universe::Universe};

pub struct Harness {
    pub universe: Rc<Universe>,
    pub wires: Rc<SimulatedNetwork>,
    disks: Option<&'static BTreeMap<String, Rows>>,
    machines: RefCell<BTreeMap<String, Rc<Machine>>>,
}

impl Harness {
    /// Runs the script. A machine that is named in `disks` starts with a copy of that disk.
    pub fn run<T: 'static>(
        seed: u64,
        disks: Option<&'static BTreeMap<String, Rows>>,
        script: impl AsyncFnOnce(&Self) -> T + 'static,
    ) -> T {
        let (sender, result) = std::sync::mpsc::channel();
        let outcome = Universe::run(seed, std::env::var_os("STORY").is_some(), async move |universe| {
            let harness =
                Self { wires: SimulatedNetwork::new(universe.clone()), universe, disks, machines: RefCell::default() };
            sender.send(script(&harness).await).unwrap();
            for machine in harness.machines.take().values() {
                machine.crash();
            }
        });
        // An input may well contain the marker by which the network detects a leak of private text.
        let violations =
            Vec::from_iter(outcome.violations.iter().filter(|violation| !violation.starts_with("private")));
        assert!(violations.is_empty(), "{violations:?}");
        result.recv().unwrap()
    }

    /// Returns the machine with this name, which is created if it is new.
    pub fn machine(&self, name: &str) -> Rc<Machine> {
        let new = || {
            let machine = Machine::new(&self.wires, name.into());
            machine.rows.replace(self.disks.and_then(|disks| disks.get(name)).cloned().unwrap_or_default());
            machine
        };
        self.machines.borrow_mut().entry(name.into()).or_insert_with(new).clone()
    }

    pub async fn start(&self, name: &str) -> Rc<Machine> {
        let machine = self.machine(name);
        machine.start().await;
        machine
    }

    /// Crashes the node and starts it again, which checks that it can read whatever it has stored.
    pub async fn restart(&self, name: &str) {
        self.machine(name).crash();
        self.start(name).await;
    }

    pub fn disks(&self) -> BTreeMap<String, Rows> {
        self.machines.borrow().iter().map(|(name, machine)| (name.clone(), machine.rows.borrow().clone())).collect()
    }

    /// Gives the node a client that joins a room and answers questions. It provides `echo`, and `silence`, which never
    /// returns.
    pub async fn attach_responder(&self, name: &str) {
        let (sender, mut messages) = mpsc::unbounded::<String>();
        let session = self.start(name).await.node().unwrap().session(move |text| _ = sender.unbounded_send(text));
        let send = move |request: Value| {
            session.receive(&json!({ "id": 1, "token": "staff", "request": request }).to_string());
        };
        send(json!({ "provide": { "name": "echo", "rateLimit": "9/min", "guests": true } }));
        send(json!({ "provide": { "name": "silence", "guests": true } }));
        send(json!({ "attend": { "interest": "questions", "attends": true } }));
        send(json!({ "attend": { "interest": "guestQuestions", "attends": true } }));
        send(json!({ "joinRoom": { "roomId": "general" } }));
        self.universe.spawn(async move {
            while let Some(text) = messages.next().await {
                let live = serde_json::from_str::<Value>(&text).unwrap_or_default()["live"].take();
                if let Some(call) = live.get("invocation").filter(|call| !call.to_string().contains("silence")) {
                    send(json!({ "settle": { "id": call["id"], "output": call["input"] } }));
                } else if let Some(question) = live.get("question") {
                    let answer = json!({ "response": "Yes", "confidence": 0.5, "evidence": ["a source"] });
                    send(json!({ "answer": { "question": question["id"], "answer": answer } }));
                }
            }
        });
        self.universe.sleep(Duration::from_secs(1)).await;
    }
}
