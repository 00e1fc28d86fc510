//! One run of the simulator. No request may hang in it, and no node may fail to start.

use std::{cell::RefCell, collections::BTreeMap, rc::Rc, time::Duration};

use futures::{StreamExt, channel::mpsc};
use serde_json::{Value, json};

use super::scene::SCENE;
use crate::{disk::Rows, machine::Machine, network::Wires, universe::Universe};

/// Longer than the scene took to make.
const INTERVAL: Duration = Duration::from_secs(120);
/// When a run on the scene begins.
pub const NOW: u64 = 1_800_000_120_000;

pub struct Stage {
    pub universe: Rc<Universe>,
    pub wires: Rc<Wires>,
    disks: Option<&'static BTreeMap<String, Rows>>,
    machines: RefCell<BTreeMap<String, Rc<Machine>>>,
}

impl Stage {
    pub fn bare<T: 'static>(script: impl AsyncFnOnce(&Self) -> T + 'static) -> T {
        Self::run(1, None, script)
    }

    /// A machine that the scene has starts with its disk from there.
    pub fn play<T: 'static>(script: impl AsyncFnOnce(&Self) -> T + 'static) -> T {
        Self::run(2, Some(&SCENE.disks), async |stage: &Self| {
            stage.universe.sleep(INTERVAL).await;
            script(stage).await
        })
    }

    fn run<T: 'static>(
        seed: u64,
        disks: Option<&'static BTreeMap<String, Rows>>,
        script: impl AsyncFnOnce(&Self) -> T + 'static,
    ) -> T {
        let (sender, result) = std::sync::mpsc::channel();
        let outcome = Universe::run(seed, std::env::var_os("STORY").is_some(), async move |universe| {
            let stage = Self { wires: Wires::new(universe.clone()), universe, disks, machines: RefCell::default() };
            sender.send(script(&stage).await).unwrap();
            stage.machines.take().values().for_each(|machine| machine.crash());
        });
        // An input may well have the word that marks what is private.
        let violations = Vec::from_iter(outcome.violations.iter().filter(|it| !it.starts_with("private")));
        assert!(violations.is_empty(), "{violations:?}");
        result.recv().unwrap()
    }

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

    /// Whatever a node has taken in, it must be able to read again.
    pub async fn restart(&self, name: &str) {
        self.machine(name).crash();
        self.start(name).await;
    }

    pub fn disks(&self) -> BTreeMap<String, Rows> {
        self.machines.borrow().iter().map(|(name, machine)| (name.clone(), machine.rows.borrow().clone())).collect()
    }

    /// Gives the node a client that sits in a room and answers questions. It provides `echo`, and `silence`, which never returns.
    pub async fn staff(&self, name: &str) {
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
