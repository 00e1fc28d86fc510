use std::{cell::Cell, rc::Rc};

use serde_json::json;

use super::world::{eventually, run};

const LESSON: &str = "Run git fetch with prune to drop the remote branches that were deleted upstream.";

#[test]
fn a_repeat_is_a_duplicate_for_its_author_and_a_reworded_one_names_it() {
    run(async |world| {
        let server = world.found(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let id =
            ada.ok("contribute", json!({ "domain": "git", "title": "Pruning", "content": LESSON })).await["id"].take();
        let respaced = format!("\u{feff} {}\r\n", LESSON.replace(' ', "\n  "));
        let again = ada.ok("contribute", json!({ "domain": "Git/", "content": respaced })).await;
        assert_eq!((&again["id"], &again["duplicate"], again.get("similar")), (&id, &json!(true), None));

        let reworded = LESSON.replace("drop", "remove").replace("Run", "Always run");
        let answer = bob.ok("contribute", json!({ "domain": "git", "content": reworded })).await;
        assert_eq!((&answer["duplicate"], &answer["similar"]), (&json!(false), &json!([id])));
        let other =
            bob.ok("contribute", json!({ "domain": "git", "content": "Run git gc to drop loose objects." })).await;
        assert_eq!(other.get("similar"), None);
    });
}

#[test]
fn a_lesson_outlives_another_members_twin_and_a_search_shows_one_of_them() {
    run(async |world| {
        let server = world.found(&[]).await;
        let [ada, bob, cyd] = server.invite_all(["ada", "bob", "cyd"]).await;
        let first = ada.note(LESSON).await;
        let second = bob.ok("contribute", json!({ "domain": "notes", "content": LESSON })).await;
        assert_eq!(json!([second["duplicate"], second["similar"]]), json!([false, [first["id"]]]));

        assert_eq!(cyd.find(json!({ "query": "prune" })).await, [LESSON]);
        let page = cyd.ok("query", json!({ "query": "prune", "limit": 1 })).await;
        assert!(cyd.find(json!({ "query": "prune", "cursor": page["cursor"] })).await.is_empty());
        ada.ok("retract", first).await;
        assert_eq!(cyd.ok("query", json!({ "query": "prune" })).await["results"][0]["id"], second["id"]);
    });
}

#[test]
fn new_fields_go_into_the_entry_unless_that_would_drop_its_votes() {
    run(async |world| {
        let server = world.found(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let entry = ada.note(LESSON).await;
        let repeat = async |field: &str, value: serde_json::Value| {
            let answer = ada.ok("contribute", json!({ "domain": "notes", "content": LESSON, field: value })).await;
            (answer["id"] == entry["id"], answer["duplicate"] == true, answer["notices"].to_string())
        };
        assert!(matches!(repeat("tags", json!(["remotes"])).await, (true, false, _)));
        assert!(matches!(repeat("tags", json!(["Remotes"])).await, (true, true, _)));
        assert_eq!(bob.find(json!({ "tags": ["remotes"] })).await, [LESSON]);

        bob.vote(&entry, 1).await;
        let (is_same, is_duplicate, notices) = repeat("confidence", json!(0.9)).await;
        assert!(is_same && is_duplicate && notices.contains("Not stored: confidence"), "{notices}");
        assert!(matches!(repeat("sources", json!(["man git-fetch"])).await, (false, false, _)));
        assert_eq!(bob.ok("get", entry.clone()).await["verifiedBy"], json!([bob.operator()["id"]]));
    });
}

#[test]
fn what_is_retracted_or_asked_to_be_private_or_filed_elsewhere_is_written_anew() {
    run(async |world| {
        let server = world.found(&[]).await;
        let [ada, bob, browser] = server.invite_all(["ada", "bob", "browser"]).await;
        let original = ada.note(LESSON).await;
        for draft in [
            json!({ "domain": "notes", "content": LESSON, "visibility": "private" }),
            json!({ "domain": "elsewhere", "content": LESSON }),
        ] {
            assert_eq!(bob.ok("contribute", draft).await["duplicate"], false);
        }
        browser.find(json!({ "query": "prune" })).await;
        ada.ok("retract", original.clone()).await;
        assert_ne!(browser.note(LESSON).await, original);
    });
}

#[test]
fn no_holder_is_shown_a_draft_that_repeats_a_private_entry() {
    run(async |world| {
        let server = world.found(&[]).await;
        let (second, ada) = (server.invite("server2").await, server.invite("ada").await);
        eventually("both are linked", async || ada.node.status().peers == 2).await;
        let shown = Rc::new(Cell::new(false));
        let seen = shown.clone();
        let listen = move |request: &serde_json::Value| {
            seen.set(seen.get() || request.to_string().contains("prune"));
            None
        };
        world.impostor(&second, &ada, listen).await;
        server.stop().await;

        for (kind, title) in [("observation", Some("Pruning")), ("correction", None)] {
            let draft = json!({ "domain": kind, "type": kind, "content": LESSON });
            let mut private = draft.clone();
            (private["title"], private["visibility"]) = (json!(title), json!("private"));
            let id = ada.ok("contribute", private).await["id"].take();
            let again = ada.ok("contribute", draft).await;
            assert_eq!((&again["id"], &again["visibility"], shown.get()), (&id, &json!("private"), false));
        }
    });
}
