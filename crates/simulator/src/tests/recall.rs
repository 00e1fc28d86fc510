//! Finding a lesson by what an agent has at hand, and saying nothing where there is none.

use serde_json::{Value, json};

use super::world::{Member, run};

async fn results(member: &Member, query: Value) -> Vec<Value> {
    member.ok("query", query).await["results"].as_array().unwrap().clone()
}

#[test]
fn a_word_is_found_in_its_other_forms() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let cases = [
            ("Restart Kubernetes pods one at a time.", vec!["kuberentes", "kubernets", "kuber"]),
            ("Commit 9fceb02d0ae598e95dc970b74767f19372d61af8 broke logins.", vec!["9fceb02"]),
            ("Revert 4be71c3 first.", vec!["4be71c3d0ae598e95dc970b74767f19372d61af8"]),
            ("Wheels need python3.11 or v20.5 here.", vec!["3.11", "20.5"]),
            ("The log says \u{1b}[1;31mECONNRESET\u{1b}[0m then.", vec!["econnreset", "\u{1b}[31mECONNRESET"]),
            ("ｻｰﾊﾞｰを再起動する", vec!["サーバー"]),
            ("Die Häuser sind nicht im Plan.", vec!["Haus"]),
            ("Les chevaux sont dans le pré.", vec!["cheval"]),
            ("Hay que revisar la configuración del túnel.", vec!["configurar"]),
            ("Закрывайте соединения.", vec!["соединений"]),
        ];
        for (content, _) in &cases {
            ada.note(content).await;
        }
        for (content, queries) in cases {
            for query in queries {
                assert_eq!(bob.find(json!({ "query": query, "minRelevance": 0.5 })).await, [content], "{query}");
            }
        }
        assert!(bob.find(json!({ "query": "9fceb03" })).await.is_empty());
    });
}

#[test]
fn a_log_finds_the_lesson_about_its_error_and_sends_no_credential() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let fix = "`FATAL: too many clients already` means that a pool leaks. Close it in a finally block.";
        for content in [fix, "Load each module of the app lazily.", "The worker serves each page from a cache."] {
            ada.note(content).await;
        }
        let routine: String = (0..2500).map(|n| format!("10:00:00 INFO worker served page {n} from cache\n")).collect();
        let frames = "    at Module.load (/srv/app/module.js:12:5)\n".repeat(40);
        let log = format!("{routine}DB_PASSWORD=Zk81mQ0pLx72\nError: too many clients already\n{frames}{routine}");

        let page = bob.ok("query", json!({ "query": log, "minRelevance": 0.5 })).await;
        assert_eq!((&page["results"][0]["content"], &page["results"][1]), (&json!(fix), &Value::Null));
        assert_eq!(page["redacted"], true);
        assert!(bob.refusal("query", json!({ "query": log.repeat(2) })).await.message.contains("query"));
    });
}

#[test]
fn the_floor_keeps_what_answers_and_drops_what_only_shares_a_word() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let push = "Use --force-with-lease so a push never overwrites unseen work.";
        ada.note(push).await;
        bob.ok(
            "contribute",
            json!({ "domain": "notes", "content": "The air force museum shuts at five.", "visibility": "private" }),
        )
        .await;

        let question = "how do I force push safely?";
        let all = results(&bob, json!({ "query": question })).await;
        assert!(all[0]["relevance"].as_f64() > Some(0.5) && all[1]["relevance"].as_f64() < Some(0.5), "{all:?}");
        assert_eq!(bob.find(json!({ "query": question, "minRelevance": 0.5 })).await, [push]);
        assert!(bob.find(json!({ "query": "lift force on a swept wing", "minRelevance": 0.5 })).await.is_empty());
        assert_eq!(bob.find(json!({ "minRelevance": 0.5 })).await.len(), 2);
        assert!(bob.refusal("query", json!({ "minRelevance": 2 })).await.message.contains("minRelevance"));
    });
}

#[test]
fn a_flood_takes_one_place_and_a_disagreement_keeps_its_own() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let members = server.invite_all(["ada", "bob", "cyd", "dee", "eve"]).await;
        let [ada, bob, ..] = &members;
        for run in 0..25 {
            ada.note(&format!("The upload failed with ECONNRESET again in run {run}.")).await;
        }
        for member in &members {
            member.note("An upload gets ECONNRESET since the proxy closes idle sockets. Turn on keep-alive.").await;
        }
        for content in [
            "Retry an upload three times.",
            "Retry an upload five times.",
            "Retry an upload six times.",
            "Never retry an upload three times.",
        ] {
            ada.note(content).await;
        }

        let counts = async |query: &str, limit: u32| -> Vec<usize> {
            let page = results(bob, json!({ "query": query, "fold": true, "limit": limit })).await;
            page.iter().map(|entry| entry["duplicates"].as_array().map_or(0, Vec::len)).collect()
        };
        assert_eq!(counts("ECONNRESET", 5).await, [24, 4]);
        assert_eq!(counts("ECONNRESET", 1).await, [24]);
        assert_eq!(counts("retry", 5).await, [0, 0, 0, 0]);
        assert_eq!(results(bob, json!({ "query": "ECONNRESET", "limit": 100 })).await.len(), 26);
    });
}

#[test]
fn a_near_miss_of_a_domain_names_the_real_one() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        for domain in ["postgres", "go/concurrency", "nodejs"] {
            ada.ok("contribute", json!({ "domain": domain, "content": format!("A lock in {domain}") })).await;
        }
        for (asked, expected) in [
            ("postgers", json!("postgres")),
            ("PostgreSQL", json!("postgres")),
            ("concurrency", json!("go/concurrency")),
            ("golang", json!("go/concurrency")),
            ("node.js", json!("nodejs")),
            ("postgres", Value::Null),
            ("gardening", Value::Null),
        ] {
            let page = bob.ok("query", json!({ "query": "vacuum", "domain": asked })).await;
            assert_eq!(page["suggestedDomain"], expected, "{asked}");
        }
    });
}
