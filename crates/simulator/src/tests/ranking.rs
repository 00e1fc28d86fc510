//! What decides the order of results, and what does not.

use std::{cell::Cell, rc::Rc, time::Duration};

use nocturne_search::SearchFilter;
use serde_json::{Value, json};

use super::world::{Member, eventually, run};

/// The content and the score of each result.
async fn scores(member: &Member, query: &str) -> Vec<(String, f64)> {
    let page = member.ok("query", json!({ "query": query })).await;
    let read = |entry: &Value| (entry["content"].as_str().unwrap().to_owned(), entry["score"].as_f64().unwrap());
    page["results"].as_array().unwrap().iter().map(read).collect()
}

#[test]
fn of_equal_matches_the_more_trusted_and_the_fresher_come_first() {
    run(async |world| {
        let server = world.found_mesh(&["starting_weight=founders"]).await;
        let [near, reader] = server.invite_all(["near", "reader"]).await;
        let far = near.invite("far").await;
        near.note("tip old").await;
        world.skip(Duration::from_secs(365 * 24 * 3600));
        near.note("tip new").await;
        far.note("tip far").await;

        let ranked = scores(&reader, "tip").await;
        let shares: Vec<_> = ranked.iter().map(|(text, score)| format!("{text} {:.3}", score / ranked[0].1)).collect();
        assert_eq!(shares, ["tip new 1.000", "tip old 0.900", "tip far 0.500"]);
        assert_eq!(scores(&server, "tip").await, ranked);
    });
}

#[test]
fn a_holder_that_is_empty_silent_or_lying_does_not_decide_the_answer() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [other, ada, bob] = server.invite_all(["server2", "ada", "bob"]).await;
        ada.note("rebase rebase").await;
        let weak = ada.note("rebase, among many other words that say nothing").await["id"].take();
        let unrelated = ada.note("something else").await["id"].take();
        ada.stop().await;
        eventually("both servers are linked", async || bob.node.status().peers == 2).await;
        let honest = scores(&bob, "rebase").await;

        let wire = world.raw_peer(&ada.key()).await;
        let filter = SearchFilter { text: "rebase".into(), ..SearchFilter::default() };
        let truth = wire
            .call("search", json!({ "filter": filter, "limit": 9, "askedAt": 0, "keepsRepeats": false }))
            .await["ok"]
            .take();
        let records = wire.call("fetch-records", json!({ "ids": [weak, unrelated] })).await["ok"].take();
        let claim = |id: &Value| json!({ "id": id, "score": 99.0, "relevance": 99, "createdAt": 1 });
        let lie = |hits: Vec<Value>, records: Value| {
            Some(
                json!({ "hits": hits, "records": records, "corpus": truth["corpus"], "incomplete": false, "skippedRepeats": true, "reviews": [] }),
            )
        };
        let invented = (0..101).map(|n| claim(&json!(format!("{n:064}"))));
        let nothing = json!({ "documents": 0, "length": 0, "frequencies": [[0, 0], [0, 0]] });
        let replies = [
            Some(
                json!({ "hits": [], "records": [], "corpus": nothing, "incomplete": false, "skippedRepeats": true, "reviews": [] }),
            ),
            lie(vec![claim(&weak), claim(&weak)], json!([records[0]])),
            lie(vec![claim(&unrelated)], json!([records[1]])),
            lie(vec![claim(&weak)], json!([records[1]])),
            lie(invented.collect(), json!([])),
            Some(json!("nonsense")),
            None,
        ];
        let count = replies.len();
        let reply_index = Rc::new(Cell::new(0));
        let current = reply_index.clone();
        let answer = move |request: &Value| {
            if request["op"] == "search" { replies[current.get()].clone() } else { Some(json!([])) }
        };
        world.impostor(&other, &bob, answer).await;

        for number in 0..count {
            reply_index.set(number);
            assert_eq!(scores(&bob, "rebase").await, honest, "reply {number}");
            let first = bob.ok("query", json!({ "query": "rebase", "limit": 1 })).await;
            assert_eq!((&first["results"][0]["content"], &first["partial"]), (&json!("rebase rebase"), &json!(false)));
        }
    });
}

#[test]
fn a_holder_that_is_behind_ranks_by_the_same_corpus_as_the_others() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [behind, ada, bob] = server.invite_all(["server2", "ada", "bob"]).await;
        ada.note("rebase early").await;
        eventually("both have it", async || behind.store.holds("early") && bob.node.status().peers == 2).await;
        behind.store.full.set(true);
        for text in ["rebase rebase late", "one", "two", "three"] {
            ada.note(text).await;
        }
        assert_eq!(scores(&bob, "rebase").await, scores(&server, "rebase").await);
        assert_eq!(bob.ok("query", json!({ "query": "rebase" })).await["partial"], false);
    });
}
