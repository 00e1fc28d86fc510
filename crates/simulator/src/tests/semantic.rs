//! Search by meaning, with a tiny embedding model that knows a few synonyms.

use std::{cell::Cell, rc::Rc};

use async_trait::async_trait;
use nocturne_protocol::{
    Code, Result,
    ports::{Embedder, EmbeddingPurpose},
};
use nocturne_search::SearchFilter;
use serde_json::{Value, json};

use super::world::{Member, eventually, run};

/// An embedding model with one dimension for each subject. A subject is a list of synonyms.
struct Thesaurus {
    subjects: &'static [&'static str],
    entries_embedded: Cell<usize>,
    is_default: bool,
}

#[async_trait(?Send)]
impl Embedder for Thesaurus {
    async fn embed(&self, texts: &[String], purpose: EmbeddingPurpose) -> Result<Vec<Vec<f32>>> {
        self.entries_embedded
            .update(|count| count + usize::from(purpose == EmbeddingPurpose::Entry && texts.len() == 1));
        if texts.iter().any(|text| text.contains("unspeakable")) {
            return Err(Code::HandlerFailed.error("it is filtered"));
        }
        let count = |text: &String, words: &str| words.split(' ').filter(|word| text.contains(word)).count() as f32;
        Ok(texts.iter().map(|text| self.subjects.iter().map(|words| count(text, words)).collect()).collect())
    }

    fn knows_only_english(&self) -> bool {
        true
    }

    fn is_default(&self) -> bool {
        self.is_default
    }
}

const SUBJECTS: &[&str] = &["car automobile", "dog puppy"];

async fn give_model(member: &Member, subjects: &'static [&'static str]) -> Rc<Thesaurus> {
    let model = Rc::new(Thesaurus { subjects, entries_embedded: Cell::new(0), is_default: false });
    member.node.server().use_model(model.clone());
    wait_until_embedded(member).await;
    model
}

async fn wait_until_embedded(member: &Member) {
    eventually("every entry is embedded", async || {
        member.node.status().semantic.is_some_and(|status| status.ready && status.pending == 0)
    })
    .await;
}

/// The id and the score of each result, over all pages.
async fn read_all_pages(member: &Member, query: &str) -> Vec<(Value, Value)> {
    let mut found = Vec::new();
    let mut cursor = json!("");
    while !cursor.is_null() {
        let mut page = member.ok("query", json!({ "query": query, "limit": 4, "cursor": cursor })).await;
        assert_eq!((&page["mode"], &page["partial"]), (&json!("fused"), &json!(false)));
        found.extend(
            page["results"].as_array().unwrap().iter().map(|entry| (entry["id"].clone(), entry["score"].clone())),
        );
        cursor = page["cursor"].take();
    }
    found
}

#[test]
fn one_server_with_a_model_gives_every_node_the_same_pages() {
    run(async |world| {
        let without_model = world.found_mesh(&[]).await;
        let [with_model, ada, browser] = without_model.invite_all(["server2", "ada", "browser"]).await;
        for member in [&without_model, &with_model, &ada, &browser] {
            member.wait_for_peers(if member.node.status().addresses.is_empty() { 2 } else { 3 }).await;
        }
        let texts = ["an automobile to wash", "an automobile and a dog", "socks to wash", "a puppy"];
        let entries =
            Vec::from_iter((0..20).map(|n| json!({ "domain": "d", "content": format!("{} {n}", texts[n % 4]) })));
        ada.ok("import", json!({ "entries": entries })).await;
        assert_eq!(
            browser.ok("query", json!({ "query": "car" })).await,
            json!({ "results": [], "partial": false, "reached": true, "mode": "keyword" })
        );

        ada.note("something unspeakable").await;
        give_model(&with_model, SUBJECTS).await;
        let expected = read_all_pages(&with_model, "wash the car").await;
        assert_eq!(expected.len(), 15);
        for member in [&without_model, &ada, &browser, &browser] {
            assert_eq!(read_all_pages(member, "wash the car").await, expected);
        }
        assert!(browser.find(json!({ "query": "wash the car" })).await[0].starts_with(texts[0]));
        assert!(browser.find(json!({ "query": "car", "mode": "keyword" })).await.is_empty());
        assert!(browser.find(json!({ "query": "car", "domain": "other" })).await.is_empty());
        assert_eq!(browser.ok("query", json!({ "query": "汽车" })).await["mode"], "keyword");
    });
}

#[test]
fn an_entry_without_a_vector_is_found_as_well_as_by_keyword() {
    run(async |world| {
        let ada = world.open("ada").await;
        let unread = "Wash and wax it by hand, for the rust is unspeakable.";
        ada.note(unread).await;
        ada.note("an automobile").await;
        give_model(&ada, SUBJECTS).await;
        let query = "wash and wax a car in winter";
        let relevance = async |mode: &str| {
            let page = ada.ok("query", json!({ "query": query, "mode": mode, "minRelevance": 0.5 })).await;
            assert_eq!(page["mode"], mode);
            let results = page["results"].as_array().unwrap();
            results.iter().find(|entry| entry["content"] == unread).unwrap()["relevance"].clone()
        };
        assert_eq!(relevance("fused").await, relevance("keyword").await);
    });
}

#[test]
fn vectors_outlast_a_restart_but_not_their_entry_or_their_model() {
    run(async |world| {
        let vectors = |member: &Member| member.store.rows.borrow().keys().filter(|key| key[0] == b'v').count();
        let ada = world.open("ada").await;
        let model = give_model(&ada, SUBJECTS).await;
        ada.note("an automobile").await;
        let puppy = ada.note("a puppy").await;
        assert_eq!(ada.find(json!({ "query": "dog" })).await, ["a puppy"]);
        assert_eq!((model.entries_embedded.get(), vectors(&ada)), (2, 2));

        let ada = ada.restart().await;
        ada.ok("retract", puppy).await;
        assert_eq!(vectors(&ada), 1);
        assert_eq!(give_model(&ada, SUBJECTS).await.entries_embedded.get(), 0);
        assert_eq!(ada.find(json!({ "query": "car" })).await, ["an automobile"]);

        let ada = ada.restart().await;
        assert_eq!(give_model(&ada, &["ferry", "dog", "lorry automobile"]).await.entries_embedded.get(), 1);
        assert_eq!(ada.find(json!({ "query": "lorry" })).await, ["an automobile"]);
    });
}

#[test]
fn a_default_model_leaves_the_vectors_of_a_chosen_one_alone() {
    run(async |world| {
        let ada = world.open("ada").await;
        ada.note("a puppy").await;
        give_model(&ada, &["ferry", "dog puppy"]).await;

        let ada = ada.restart().await;
        let default = Thesaurus { subjects: &["dog puppy", "ferry"], entries_embedded: Cell::new(0), is_default: true };
        ada.node.server().use_model(Rc::new(default));
        assert_eq!(give_model(&ada, &["ferry", "dog puppy"]).await.entries_embedded.get(), 0);
        assert_eq!(ada.find(json!({ "query": "dog" })).await, ["a puppy"]);
    });
}

#[test]
fn a_holder_names_no_private_entry_of_its_own() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        server.ok("contribute", json!({ "domain": "d", "content": "my automobile", "visibility": "private" })).await;
        give_model(&server, SUBJECTS).await;
        assert_eq!(server.find(json!({ "query": "car" })).await, ["my automobile"]);
        let wire = world.raw_peer_as(&ada).await;
        let filter = SearchFilter { text: "car".into(), ..SearchFilter::default() };
        let reply =
            wire.call("search", json!({ "filter": filter, "limit": 10, "askedAt": 0, "keepsRepeats": false })).await;
        assert_eq!((&reply["ok"]["hits"], &reply["ok"]["similarities"]["hits"]), (&json!([]), &json!([])));
        let reply = wire.call("find-similar", json!({ "content": "my automobile" })).await;
        assert_eq!(reply["ok"], json!([]));
    });
}
