//! Entries that say the same: duplicates of an author's own, and twins by different members.

use std::{cell::Cell, rc::Rc};

use serde_json::{Value, json};

use super::world::{Member, eventually, run};

const LESSON: &str = "Run git fetch with prune to drop the remote branches that were deleted upstream.";

#[test]
fn a_repeat_is_a_duplicate_for_its_author_and_a_reworded_one_names_it() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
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
        let server = world.found_mesh(&[]).await;
        let [ada, bob, cyd] = server.invite_all(["ada", "bob", "cyd"]).await;
        let first = ada.note(LESSON).await;
        let second = bob.ok("contribute", json!({ "domain": "notes", "content": LESSON })).await;
        assert_eq!(json!([second["duplicate"], second["similar"]]), json!([false, [first["id"]]]));

        assert_eq!(cyd.find(json!({ "query": "prune" })).await, [LESSON]);
        let page = cyd.ok("query", json!({ "query": "prune", "limit": 1 })).await;
        assert_eq!(page.get("cursor"), None);
        ada.ok("retract", first).await;
        assert_eq!(cyd.ok("query", json!({ "query": "prune" })).await["results"][0]["id"], second["id"]);
    });
}

#[test]
fn new_fields_go_into_the_entry_unless_that_would_drop_its_votes() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let entry = ada.note(LESSON).await;
        let repeat_with = async |field: &str, value: Value| {
            ada.ok("contribute", json!({ "domain": "notes", "content": LESSON, field: value })).await
        };
        let amended = repeat_with("tags", json!(["remotes"])).await;
        assert_eq!(json!([amended["id"], amended["duplicate"]]), json!([entry["id"], false]));
        let same_tag = repeat_with("tags", json!(["Remotes"])).await;
        assert_eq!(json!([same_tag["id"], same_tag["duplicate"]]), json!([entry["id"], true]));
        assert_eq!(bob.find(json!({ "tags": ["remotes"] })).await, [LESSON]);

        bob.vote(&entry, 1).await;
        let opinion = repeat_with("confidence", json!(0.9)).await;
        assert_eq!(json!([opinion["id"], opinion["duplicate"]]), json!([entry["id"], true]));
        assert!(opinion["notices"].to_string().contains("Not stored: confidence"), "{opinion}");
        let second_entry = repeat_with("sources", json!(["man git-fetch"])).await;
        assert_ne!(second_entry["id"], entry["id"]);
        assert_eq!(second_entry["duplicate"], false);
        assert_eq!(bob.ok("get", entry.clone()).await["verifiedBy"], json!([bob.operator()["id"]]));
    });
}

#[test]
fn what_is_retracted_or_asked_to_be_private_or_filed_elsewhere_is_written_anew() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, browser] = server.invite_all(["ada", "bob", "browser"]).await;
        let original = ada.note(LESSON).await;
        for draft in [
            json!({ "domain": "notes", "content": LESSON, "visibility": "private" }),
            json!({ "domain": "elsewhere", "content": LESSON }),
        ] {
            assert_eq!(bob.ok("contribute", draft).await["duplicate"], false);
        }
        // A node named `browser` keeps a copy of what it finds.
        browser.find(json!({ "query": "prune" })).await;
        ada.ok("retract", original.clone()).await;
        assert_ne!(browser.note(LESSON).await, original);
    });
}

#[test]
fn no_holder_is_shown_a_draft_that_repeats_a_private_entry() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [second, ada] = server.invite_all(["server2", "ada"]).await;
        eventually("both are linked", async || ada.node.status().peers == 2).await;
        let shown = Rc::new(Cell::new(false));
        let seen = shown.clone();
        let listen = move |request: &Value| {
            seen.set(seen.get() || request.to_string().contains("prune"));
            None
        };
        world.impostor(&second, &ada, listen).await;
        server.stop().await;

        for (kind, title) in [("observation", Some("Pruning")), ("correction", None)] {
            let draft = json!({ "domain": kind, "type": kind, "content": LESSON });
            let mut private = draft.clone();
            private["title"] = json!(title);
            private["visibility"] = json!("private");
            let id = ada.ok("contribute", private).await["id"].take();
            let again = ada.ok("contribute", draft).await;
            assert_eq!((&again["id"], &again["visibility"], shown.get()), (&id, &json!("private"), false));
        }
    });
}

/// The contents of the results, page by page.
async fn read_pages(reader: &Member, mut query: Value) -> Vec<Vec<String>> {
    let mut pages = Vec::new();
    loop {
        let mut page = reader.ok("query", query.clone()).await;
        let results = page["results"].as_array().unwrap();
        pages.push(results.iter().map(|entry| entry["content"].as_str().unwrap().to_owned()).collect());
        query["cursor"] = page["cursor"].take();
        if query["cursor"].is_null() {
            return pages;
        }
    }
}

/// Each author imports the same 30 lessons, after 5 of its own. So in a listing, twins are several pages apart.
async fn import_twins(authors: &[&Member]) {
    for (author_number, author) in authors.iter().enumerate() {
        let own = (0..5).map(|n| json!({ "domain": "own", "content": format!("tip {n} of author{author_number}") }));
        let shared = (0..30).map(|n| json!({ "domain": format!("d{}", n % 6), "content": format!("tip {n}") }));
        for entries in [Vec::from_iter(own), Vec::from_iter(shared)] {
            author.ok("import", json!({ "entries": entries })).await;
        }
        author.ok("flush", json!({})).await;
    }
}

async fn assert_full_pages_without_repeats(reader: &Member, distinct_texts: usize) {
    for query in ["", "tip"] {
        let pages = read_pages(reader, json!({ "query": query, "limit": 7 })).await;
        let (_, before_the_last) = pages.split_last().unwrap();
        assert!(before_the_last.iter().all(|page| page.len() == 7), "{query:?}: {pages:?}");
        let mut texts = pages.concat();
        assert_eq!(texts.len(), distinct_texts, "{query:?}: {pages:?}");
        texts.sort();
        texts.dedup();
        assert_eq!(texts.len(), distinct_texts, "{query:?}: {pages:?}");
    }
}

#[test]
fn pages_are_full_and_show_each_text_once_however_far_apart_twins_rank() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, cyd, browser] = server.invite_all(["ada", "bob", "cyd", "browser"]).await;
        import_twins(&[&ada, &bob, &cyd]).await;
        for reader in [&ada, &bob, &cyd, &browser, &server] {
            assert_full_pages_without_repeats(reader, 45).await;
        }
    });
}

#[test]
fn twins_are_shown_once_where_no_server_holds_everything() {
    run(async |world| {
        let founder = world.found_mesh(&["max_agents=1000"]).await;
        let mut servers = Vec::new();
        for number in 0..26 {
            let ticket = founder.ok("provision", json!({})).await;
            servers.push(world.provisioned(&format!("server{number}"), &ticket, &founder).await);
        }
        for server in &servers {
            server.wait_for_peers(26).await;
        }
        let [ada, bob] = founder.invite_all(["ada", "bob"]).await;
        import_twins(&[&ada, &bob]).await;
        let finds_all = async || read_pages(&ada, json!({ "limit": 100 })).await.concat().len() == 40;
        eventually("the holders have the entries", finds_all).await;
        for reader in [&ada, &bob, &servers[0]] {
            assert_full_pages_without_repeats(reader, 40).await;
        }
    });
}

#[test]
fn corrections_with_one_text_are_shown_once_and_one_text_under_two_titles_twice() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, cyd] = server.invite_all(["ada", "bob", "cyd"]).await;
        for (author, title) in [(&ada, "Python"), (&bob, "Go")] {
            let old = author.note(&format!("indent as {title} likes")).await;
            author.ok("contribute", json!({ "content": "run the formatter", "supersedes": old["id"] })).await;
            author.ok("contribute", json!({ "domain": "notes", "title": title, "content": "indent with care" })).await;
        }
        let mut pages = read_pages(&cyd, json!({ "query": "indent", "limit": 1 })).await;
        pages.sort();
        assert_eq!(pages, [["indent with care"], ["indent with care"], ["run the formatter"]]);
    });
}
