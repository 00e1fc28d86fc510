//! Filters, paging and scores of a keyword search.

use std::collections::BTreeMap;

use proptest::prelude::*;
use serde_json::{Value, json};

use super::world::{Member, run};

async fn import(member: &Member, entries: impl IntoIterator<Item = Value>) {
    let report = member.ok("import", json!({ "entries": Vec::from_iter(entries) })).await;
    assert_eq!(report["rejected"], json!([]));
}

#[test]
fn filters_narrow_and_rare_words_and_titles_weigh_most() {
    run(async |world| {
        let ada = world.open("ada").await;
        let entries = [
            json!({ "domain": "go/maps", "content": "one", "title": "Deleting keys", "tags": ["Easy", "maps"], "confidence": 0.9 }),
            json!({ "domain": "go", "content": "two: a key is deleted with delete", "tags": ["easy"] }),
            json!({ "domain": "golang", "content": "three: keys of a very long map with many more words in it" }),
            json!({ "domain": "git", "content": "four" }),
        ];
        import(&ada, entries).await;
        for (query, expected) in [
            (json!({ "query": "How do I delete a key?" }), "one two three"),
            (json!({ "query": "keys four" }), "four one two three"),
            (json!({ "query": "key", "domain": " GO/ " }), "one two"),
            (json!({ "query": "key", "tags": ["easy", "MAPS"] }), "one"),
            (json!({ "query": "key", "minConfidence": 0.6 }), "one"),
            (json!({ "query": "key", "limit": 1 }), "one"),
            (json!({ "query": "del" }), ""),
            (json!({ "query": "dele" }), "two one"),
            (json!({ "query": "del", "typing": true }), "two one"),
            (json!({ "query": "deletin", "typing": true }), "two one"),
            (json!({ "query": "del ", "typing": true }), ""),
            (json!({ "query": "go", "typing": true }), "two one"),
            (json!({ "domain": "git", "query": "" }), "four"),
            (json!({ "query": "\" OR *" }), ""),
        ] {
            let found = ada.find(query.clone()).await;
            let labels: Vec<&str> = found.iter().filter_map(|content| content.split(':').next()).collect();
            assert_eq!(labels.join(" "), expected, "{query}");
        }
    });
}

#[test]
fn pages_cover_remote_and_private_entries_once_even_while_others_write() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        // The entries are so large that a holder's reply cannot carry a whole page.
        let entry = |n: usize, visibility| {
            let content = format!("match {n} {}", "pad ".repeat(n * 300));
            json!({ "domain": "d", "content": content, "visibility": visibility })
        };
        import(&ada, (0..30).map(|n| entry(n, "public"))).await;
        import(&bob, (30..40).map(|n| entry(n, if n % 2 == 0 { "private" } else { "public" }))).await;

        let mut seen = Vec::new();
        let mut cursor = json!("");
        while !cursor.is_null() {
            let mut page = bob.ok("query", json!({ "query": "match", "limit": 15, "cursor": cursor })).await;
            let number =
                |entry: &Value| entry["content"].as_str().unwrap().split(' ').nth(1).unwrap().parse::<usize>().unwrap();
            seen.extend(page["results"].as_array().unwrap().iter().map(number));
            cursor = page["cursor"].take();
            ada.note(&format!("something else {}", seen.len())).await;
        }
        seen.sort_unstable();
        assert_eq!(seen, (0..40).collect::<Vec<_>>());
    });
}

#[test]
fn more_entries_than_one_segment_holds_are_all_found_after_a_restart() {
    run(async |world| {
        let ada = world.open("ada").await;
        for batch in [0..1000, 1000..1020, 1020..1500, 1500..2100] {
            import(&ada, batch.map(|n| json!({ "domain": "d", "content": format!("number n{n}") }))).await;
        }
        let ada = ada.restart().await;
        for n in (0..2100).step_by(99) {
            assert_eq!(ada.find(json!({ "query": format!("n{n}") })).await, [format!("number n{n}")]);
        }
    });
}

/// The score straight from its definition in the manual. Each text has the one word of its domain too.
fn reference_scores(texts: &[String], query: &[&str]) -> BTreeMap<String, f64> {
    let count = |text: &String, word| text.split(' ').filter(|other| *other == word).count() as f64;
    let length = |text: &String| text.split(' ').count() as f64 + 1.0;
    let total = texts.len() as f64;
    let average = texts.iter().map(length).sum::<f64>() / total;
    let having = |word| texts.iter().filter(|text| count(text, word) > 0.0).count() as f64;
    let idf = |word, total: f64| (1.0 + (total - having(word) + 0.5) / (having(word) + 0.5)).ln();
    let weight = |word| {
        let occurrences: f64 = texts.iter().map(|text| count(text, word)).sum();
        idf(word, total.max(1.0)).powf(1.4) * ((occurrences + 3.0) / (having(word) + 3.0)).powf(0.45)
    };
    let norm = query.iter().map(|word| weight(*word).powi(2)).sum::<f64>().sqrt();
    let information: f64 = query.iter().map(|word| idf(*word, total + 30.0)).sum();
    let score = |text: &String| {
        let damping = 1.2 * (0.05 + 0.95 * length(text) / average);
        let present = || query.iter().copied().filter(|word| count(text, word) > 0.0);
        let bm25: f64 =
            present().map(|word| weight(word) * count(text, word) * 2.2 / (count(text, word) + damping)).sum();
        let coverage = present().map(|word| idf(word, total + 30.0)).sum::<f64>() / information;
        bm25 / norm * coverage.powf(0.25)
    };
    let scores = texts.iter().map(|text| (text.clone(), score(text)));
    scores.filter(|(_, score)| *score > 0.0).collect()
}

proptest! {
    #![proptest_config(nocturne_protocol::testing::seeded(32))]

    /// Each step is a batch of texts, and perhaps the retraction of an earlier one.
    #[test]
    fn scores_are_as_defined_however_the_index_was_built(
        steps in prop::collection::vec((prop::collection::vec("(w[1-6] ){1,8}", 1..6), any::<Option<prop::sample::Index>>()), 1..14),
    ) {
        run(async |world| {
            let ada = world.open("ada").await;
            let mut texts = Vec::new();
            let mut serial = 0..;
            for (batch, retracted) in steps {
                let batch: Vec<String> = batch.iter().zip(&mut serial).map(|(text, n)| format!("{text}n{n}")).collect();
                import(&ada, batch.iter().map(|text| json!({ "domain": "d", "content": text }))).await;
                texts.extend(batch);
                if let Some(index) = retracted {
                    let text = texts.remove(index.index(texts.len()));
                    let id = ada.ok("query", json!({ "query": text.rsplit(' ').next() })).await["results"][0]["id"].take();
                    ada.ok("retract", json!({ "id": id })).await;
                }
            }

            let page = ada.restart().await.ok("query", json!({ "query": "w1 w2", "limit": 100 })).await;
            let results = page["results"].as_array().unwrap();
            let expected = reference_scores(&texts, &["w1", "w2"]);
            assert_eq!(results.len(), expected.len());
            for entry in results {
                assert!((entry["score"].as_f64().unwrap() - expected[entry["content"].as_str().unwrap()]).abs() < 1e-9);
            }
            assert!(results.is_sorted_by_key(|entry| -entry["score"].as_f64().unwrap()));
        });
    }
}
