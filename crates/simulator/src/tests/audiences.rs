//! Random sequences of writes and queries over the three visibilities, against a model of who may read what.
//!
//! Every title, tag, source, domain and text is a word that is used nowhere else. The model knows which words the
//! writer has asked to share, and everything that passes to the server is searched for the others.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    rc::Rc,
    time::Duration,
};

use nocturne_protocol::record::Visibility::{self, Private, Public, Unlisted};
use serde_json::{Value, json};

use crate::{machine::Machine, network::SimulatedNetwork, universe::Universe};

const SEEDS: u64 = 24;
const STEPS: usize = 40;
const FIELDS: [&str; 5] = ["domain", "title", "content", "tags", "sources"];

/// One of the writer's entries.
#[derive(Clone, PartialEq)]
struct WrittenEntry {
    id: String,
    visibility: Visibility,
    /// Its fields, as a draft that would repeat it in full.
    fields: Value,
}

/// A mesh under test, and the model of what its writer has shared.
struct Scenario {
    universe: Rc<Universe>,
    server: Rc<Machine>,
    writer: Rc<Machine>,
    reader: Rc<Machine>,
    /// A member who is never given a whole id.
    bystander: Rc<Machine>,
    /// All that the server has been sent.
    received: Rc<RefCell<String>>,
    /// Each word, with the widest visibility that the writer has asked for it.
    words: BTreeMap<String, Visibility>,
    entries: Vec<WrittenEntry>,
    retracted: BTreeSet<String>,
    exports: Vec<Vec<Value>>,
}

#[test]
fn no_server_sees_a_word_that_was_never_shared_and_each_answer_tells_who_can_read() {
    for seed in 0..SEEDS {
        let outcome = Universe::run(seed, false, async move |universe| {
            let mut scenario = Scenario::begin(universe).await;
            for step in 0..STEPS {
                scenario.take_random_step().await;
                scenario.check(&format!("seed {seed}, step {step}")).await;
            }
            for machine in [&scenario.server, &scenario.writer, &scenario.reader, &scenario.bystander] {
                machine.crash();
            }
        });
        assert!(outcome.violations.is_empty(), "seed {seed}: {:?}", outcome.violations);
    }
}

impl Scenario {
    async fn begin(universe: Rc<Universe>) -> Self {
        let wires = SimulatedNetwork::new(universe.clone());
        let received = Rc::new(RefCell::new(String::new()));
        let log = received.clone();
        wires.tap.replace(Some(Box::new(move |passage, message| {
            if passage.to == "server" {
                log.borrow_mut().push_str(&String::from_utf8_lossy(message));
            }
        })));
        let [server, writer, reader, bystander] =
            ["server", "writer", "reader", "bystander"].map(|name| Machine::new(&wires, name.into()));
        server.start().await;
        server.call("init", json!({})).await.unwrap();
        for member in [&writer, &reader, &bystander] {
            member.start().await;
            let invitation = server.call("invite", json!({})).await.unwrap();
            member.call("join", json!({ "ticket": invitation["ticket"] })).await.unwrap();
        }
        Self {
            universe,
            server,
            writer,
            reader,
            bystander,
            received,
            words: BTreeMap::new(),
            entries: Vec::new(),
            retracted: BTreeSet::new(),
            exports: Vec::new(),
        }
    }

    async fn take_random_step(&mut self) {
        let earlier = self.universe.pick(&self.entries).cloned();
        match (self.universe.random_below(12), earlier) {
            (0 | 1, Some(earlier)) => self.correct(&earlier).await,
            (2..=4, Some(earlier)) => self.repeat(&earlier).await,
            (5, Some(earlier)) => self.publish(&earlier).await,
            (6, Some(earlier)) => self.retract(&earlier).await,
            (7, _) => self.export_and_import().await,
            (8, _) => self.query().await,
            _ => self.write_new_entry().await,
        }
    }

    fn new_word(&mut self) -> String {
        let word = format!("w{:04}w", self.words.len());
        self.words.insert(word.clone(), Private);
        word
    }

    /// Gives the draft a new word in some of the optional fields, and perhaps a visibility.
    fn add_random_fields(&mut self, mut draft: Value) -> Value {
        for field in ["title", "tags", "sources"] {
            if draft.get(field).is_none() && self.universe.one_in(3) {
                let word = self.new_word();
                draft[field] = if field == "title" { json!(word) } else { json!([word]) };
            }
        }
        if let Some(Some(asked)) = self.universe.pick(&[None, None, Some(Private), Some(Unlisted), Some(Public)]) {
            draft["visibility"] = json!(asked);
        }
        draft
    }

    async fn write_new_entry(&mut self) {
        let draft = json!({ "domain": self.new_word(), "content": self.new_word() });
        let mut draft = self.add_random_fields(draft);
        let mut allowed = asked(&draft).unwrap_or(Public);
        if self.universe.one_in(6) {
            draft["confidential"] = true.into();
            allowed = Private;
        }
        self.write(draft, allowed).await;
    }

    async fn correct(&mut self, earlier: &WrittenEntry) {
        let draft = json!({ "domain": self.new_word(), "content": self.new_word(), "supersedes": earlier.id[..12] });
        let draft = self.add_random_fields(draft);
        let allowed = asked(&draft).unwrap_or(earlier.visibility);
        self.write(draft, allowed).await;
    }

    /// Repeats the content, with all of the other fields, with none, or in another domain.
    async fn repeat(&mut self, earlier: &WrittenEntry) {
        let content = &earlier.fields["content"];
        let draft = match self.universe.random_below(3) {
            0 => earlier.fields.clone(),
            1 => json!({ "domain": earlier.fields["domain"], "content": content }),
            _ => json!({ "domain": self.new_word(), "content": content }),
        };
        let draft = self.add_random_fields(draft);
        let same_text = self.entries.iter().filter(|entry| entry.fields["content"] == *content);
        let allowed = asked(&draft).or(same_text.map(|entry| entry.visibility).min()).unwrap();
        self.write(draft, allowed).await;
    }

    /// Contributes or imports the draft. Its words, and no others, may now have the visibility `allowed`.
    async fn write(&mut self, draft: Value, allowed: Visibility) {
        self.allow(&draft, allowed);
        if self.universe.one_in(3) {
            let before = self.entries.clone();
            let report = self.writer.call("import", json!({ "entries": [draft] })).await.unwrap();
            assert_eq!(report["rejected"], json!([]));
            self.reload_entries().await;
            let is_as_before = |entry: &&WrittenEntry| before.contains(entry);
            let changed: Vec<&WrittenEntry> = self.entries.iter().filter(|entry| !is_as_before(entry)).collect();
            assert_eq!(report["imported"], changed.len(), "{draft}: {report}");
            assert!(changed.iter().all(|entry| report["visibility"][entry.visibility.to_string()] == 1), "{report}");
        } else {
            let answer = self.writer.call("contribute", draft.clone()).await.unwrap();
            assert!(answer["duplicate"] == true || visibility(&answer) == allowed, "{draft}: {answer}");
            self.check_answer(&answer).await;
        }
    }

    async fn publish(&mut self, earlier: &WrittenEntry) {
        let wider = if self.universe.one_in(2) { Public } else { earlier.visibility.max(Unlisted) };
        match self.writer.call("publish", json!({ "id": earlier.id, "visibility": wider })).await {
            Ok(answer) => {
                self.allow(&earlier.fields, wider);
                assert_eq!(visibility(&answer), wider);
                self.check_answer(&answer).await;
            }
            Err(error) => assert!(error.message.contains("a public correction names this entry's id"), "{error}"),
        }
    }

    async fn retract(&mut self, earlier: &WrittenEntry) {
        let answer = self.writer.call("retract", json!({ "id": earlier.id })).await.unwrap();
        assert_eq!(visibility(&answer), earlier.visibility);
        self.retracted.insert(earlier.id.clone());
        self.reload_entries().await;
    }

    /// Takes an export, and imports any one of those taken so far, perhaps with a visibility.
    async fn export_and_import(&mut self) {
        let export = self.export("records").await;
        self.exports.push(export);
        let ceiling = self.universe.pick(&[None, Some(Private), Some(Public)]).unwrap();
        let import = json!({ "entries": self.universe.pick(&self.exports), "visibility": ceiling });
        let report = self.writer.call("import", import).await.unwrap();
        assert_eq!((&report["imported"], &report["rejected"]), (&json!(0), &json!([])), "{report}");
        self.reload_entries().await;
    }

    /// What is typed into a query does reach the server, so it is a word that is public already, or nothing.
    async fn query(&mut self) {
        let public = Vec::from_iter(self.words.iter().filter(|(_, allowed)| **allowed == Public).map(|(word, _)| word));
        let query = json!({ "query": self.universe.pick(&public), "limit": 2 });
        let page = self.writer.call("query", query.clone()).await.unwrap();
        let next = json!({ "query": query["query"], "cursor": page["cursor"] });
        self.writer.call("query", next).await.unwrap();
    }

    fn allow(&mut self, fields: &Value, visibility: Visibility) {
        let text = fields.to_string();
        for (_, allowed) in self.words.iter_mut().filter(|(word, _)| text.contains(*word)) {
            *allowed = visibility.max(*allowed);
        }
    }

    async fn export(&self, form: &str) -> Vec<Value> {
        let mut items = Vec::new();
        let mut from = Value::Null;
        loop {
            let mut page = self.writer.call("export", json!({ "as": form, "from": from })).await.unwrap();
            items.append(page[form].as_array_mut().unwrap());
            from = page["next"].take();
            if from.is_null() {
                return items;
            }
        }
    }

    /// Updates the list of the writer's entries from an export.
    async fn reload_entries(&mut self) {
        let read = |entry: &Value| {
            let fields = FIELDS.map(|field| (field, &entry[field]));
            let filled = fields.into_iter().filter(|(_, value)| !value.is_null() && **value != json!([]));
            let fields = Value::Object(filled.map(|(field, value)| (field.into(), value.clone())).collect());
            WrittenEntry { id: entry["id"].as_str().unwrap().into(), visibility: visibility(entry), fields }
        };
        self.entries = self.export("entries").await.iter().map(read).collect();
    }

    /// Another member finds a public entry by the start of its id, an unlisted one by its whole id alone, and a private one never.
    async fn check_answer(&mut self, answer: &Value) {
        let id = answer["id"].as_str().unwrap();
        let finds =
            async |member: &Machine, id: &str| !member.call("get", json!({ "id": id })).await.unwrap().is_null();
        let seen = match (finds(&self.bystander, &id[..20]).await, finds(&self.reader, id).await) {
            (true, _) => Public,
            (false, true) => Unlisted,
            (false, false) => Private,
        };
        assert_eq!(visibility(answer), seen, "{answer}");
        self.reload_entries().await;
    }

    /// Fails if any word has gone further than the model allows, or a retracted entry is back.
    async fn check(&self, step: &str) {
        self.universe.sleep(Duration::from_secs(1)).await;
        let listing = self.bystander.call("query", json!({ "limit": 100 })).await.unwrap().to_string();
        let tasks = self.reader.call("tasks", json!({})).await.unwrap().to_string();
        let stored: String = self.server.rows.borrow().values().map(|row| String::from_utf8_lossy(row)).collect();
        for (word, allowed) in &self.words {
            let has_left = self.received.borrow().contains(word) || stored.contains(word);
            assert!(!has_left || *allowed > Private, "{step}: the server has the private word {word}");
            assert!(
                !(listing.contains(word) || tasks.contains(word)) || *allowed == Public,
                "{step}: {word} is listed"
            );
        }
        for entry in &self.entries {
            assert!(entry.visibility != Unlisted || !listing.contains(&entry.id), "{step}: an unlisted id is listed");
            assert!(!self.retracted.contains(&entry.id), "{step}: {} is back", entry.id);
        }
    }
}

fn visibility(answer: &Value) -> Visibility {
    asked(answer).unwrap()
}

fn asked(draft: &Value) -> Option<Visibility> {
    serde_json::from_value(draft["visibility"].clone()).unwrap()
}
