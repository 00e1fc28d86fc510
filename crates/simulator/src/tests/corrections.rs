//! Which version of a corrected lesson is in force, and who may replace it.

use std::time::Duration;

use nocturne_protocol::{
    ports::Timestamp,
    record::{EntryId, Note, Visibility},
};
use serde_json::{Value, json};

use super::world::{Member, run};

/// Returns the correction's `{id}`.
async fn correct(author: &Member, old: &Value, content: &str, visibility: &str) -> Value {
    let draft = json!({ "domain": "notes", "content": content, "supersedes": old["id"], "visibility": visibility });
    json!({ "id": author.ok("contribute", draft).await["id"] })
}

#[test]
fn an_authors_correction_takes_the_entrys_place_at_once_and_until_it_is_disputed_or_retracted() {
    run(async |world| {
        let server = world.found(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let first = ada.note("use yarn").await;
        let phone = ada.add_device("phone").await;
        let second = correct(&phone, &first, "use npm", "public").await;
        let third = correct(&phone, &second, "use pnpm", "public").await;
        for reader in [&ada, &bob, &server] {
            for query in ["", "use", "yarn"] {
                let page = reader.ok("query", json!({ "query": query, "limit": 1 })).await;
                assert_eq!(json!([page["results"][0]["id"], page["partial"]]), json!([third["id"], false]));
                assert_eq!(reader.find(json!({ "query": query })).await, ["use pnpm"]);
            }
            let old = reader.ok("get", first.clone()).await;
            assert_eq!(json!([old["content"], old["supersededBy"]]), json!(["use yarn", second["id"]]));
        }
        for (vote, found) in [(-1, "use npm"), (1, "use pnpm")] {
            bob.vote(&third, vote).await;
            assert_eq!(bob.find(json!({ "query": "yarn" })).await, [found]);
        }
        let answer = phone.ok("retract", third).await;
        assert!(answer["notices"][1].as_str().unwrap().contains("not this agent's to retract"), "{answer}");
        assert_eq!(bob.find(json!({})).await, ["use yarn"]);
    });
}

#[test]
fn a_narrower_correction_of_anothers_entry_replaces_nothing_and_stays_unknown() {
    run(async |world| {
        let server = world.found(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let public = ada.note("public").await;
        for visibility in ["private", "unlisted"] {
            correct(&server, &public, &format!("secretly {visibility}"), visibility).await;
        }
        assert_eq!(bob.find(json!({})).await, ["public"]);
        assert_eq!(bob.ok("provenance", public).await["corrections"], json!([]));
        assert!(!bob.store.holds("secretly"));

        let alone = world.open("alone").await;
        correct(&alone, &alone.note("draft").await, "final", "private").await;
        assert_eq!(alone.restart().await.find(json!({ "query": "draft" })).await, ["final"]);
    });
}

#[test]
fn a_correction_that_readers_cannot_follow_retracts_the_authors_outdated_entry() {
    run(async |world| {
        let server = world.found(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        for (old_visibility, new_visibility) in
            [("public", "private"), ("public", "unlisted"), ("unlisted", "private"), ("unlisted", "public")]
        {
            let case = format!("{old_visibility} to {new_visibility}");
            let draft = json!({ "domain": "notes", "content": format!("first {case}"), "visibility": old_visibility });
            let first = json!({ "id": ada.ok("contribute", draft).await["id"] });
            let second = correct(&ada, &first, &format!("second {case}"), old_visibility).await;
            let mut draft =
                json!({ "content": format!("right {case}"), "supersedes": second["id"], "visibility": new_visibility });
            if new_visibility == "public" {
                draft["domain"] = "notes".into();
            }
            let answer = ada.ok("contribute", draft.clone()).await;
            assert_eq!(answer["visibility"], new_visibility);
            assert!(answer["notices"].to_string().contains("was retracted"), "{answer}");
            for outdated in [first, second] {
                assert_eq!(bob.ok("get", outdated).await, Value::Null, "{case}");
            }
            let again = ada.ok("contribute", draft).await;
            assert_eq!(json!([again["id"], again["duplicate"]]), json!([answer["id"], true]), "{case}");
        }
        assert_eq!(bob.find(json!({})).await, ["right unlisted to public"]);
        assert!(!server.store.holds("right public to private") && !server.store.holds("right unlisted to private"));
    });
}

#[test]
fn publishing_puts_no_outdated_entry_in_force() {
    run(async |world| {
        let server = world.found(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let draft = json!({ "domain": "notes", "content": "wrong", "visibility": "unlisted" });
        let wrong = json!({ "id": ada.ok("contribute", draft).await["id"] });
        let right = correct(&ada, &wrong, "right", "unlisted").await;

        let refusal = ada.refusal("publish", wrong.clone()).await;
        assert!(refusal.message.contains(right["id"].as_str().unwrap()), "{refusal}");
        ada.ok("publish", right).await;
        assert_eq!(bob.find(json!({})).await, ["right"]);
        assert_eq!(bob.ok("get", wrong).await, Value::Null);
    });
}

#[test]
fn outdated_entries_do_not_come_back_when_their_correction_expires() {
    run(async |world| {
        let server = world.found(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let phone = ada.add_device("phone").await;
        let first = phone.note("use yarn").await;
        let second = correct(&ada, &first, "use npm", "public").await;
        let draft = json!({ "content": "use pnpm", "supersedes": second["id"], "ttl": 600 });
        ada.ok("contribute", draft.clone()).await;
        assert_eq!(bob.find(json!({ "query": "npm" })).await, ["use pnpm"]);
        assert_eq!(ada.ok("contribute", draft).await["duplicate"], true);

        world.skip(Duration::from_secs(600));
        for reader in [&ada, &bob, &server] {
            assert_eq!(reader.find(json!({})).await, Vec::<String>::new());
        }
    });
}

#[test]
fn a_correction_may_not_expire_before_another_members_entry() {
    run(async |world| {
        let server = world.found(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let old = ada.note("old").await;
        let refusal = bob.refusal("contribute", json!({ "content": "new", "supersedes": old["id"], "ttl": 60 })).await;
        assert!(refusal.message.contains("ttl"), "{refusal}");

        let lasting = correct(&bob, &old, "lasting", "public").await;
        bob.refusal("contribute", json!({ "content": "new", "supersedes": lasting["id"], "ttl": 60 })).await;
        assert_eq!(bob.find(json!({})).await, ["lasting", "old"]);
    });
}

#[test]
fn an_import_names_the_entry_that_a_narrower_correction_leaves_standing() {
    run(async |world| {
        let ada = world.found(&[]).await.invite("ada").await;
        let old = ada.note("old").await;
        let row = json!({ "content": "new", "supersedes": old["id"], "visibility": "private" });
        let report = ada.ok("import", json!({ "entries": [row] })).await;
        assert_eq!(report["outdated"], json!([{ "index": 0, "id": old["id"] }]));
    });
}

#[test]
fn anothers_correction_needs_votes_and_rivals_are_merged_through_a_task() {
    run(async |world| {
        let server = world.found(&[]).await;
        let [ada, bob, cyd, dee] = server.invite_all(["ada", "bob", "cyd", "dee"]).await;
        let old = ada.note("old").await;
        let bobs = correct(&bob, &old, "by bob", "public").await;
        cyd.vote(&bobs, 1).await;
        assert_eq!(dee.find(json!({ "query": "old" })).await, ["old"]);
        assert_eq!(dee.ok("claimTask", json!({})).await, Value::Null);
        dee.vote(&bobs, 1).await;
        assert_eq!(ada.find(json!({ "query": "old" })).await, ["by bob"]);

        let cyds = correct(&cyd, &old, "by cyd", "public").await;
        let task = dee.ok("claimTask", json!({})).await;
        assert_eq!(
            json!([task["type"], task["entryIds"]]),
            json!(["consolidate", [old["id"], bobs["id"], cyds["id"]]])
        );
        let merged =
            dee.ok("contribute", json!({ "domain": "notes", "content": "merged", "taskId": task["id"] })).await;
        ada.vote(&merged, 1).await;
        assert_eq!(bob.ok("claimTask", json!({})).await["entryIds"], json!([merged["id"]]));
        bob.vote(&merged, 1).await;
        assert_eq!(ada.ok("tasks", json!({})).await, json!([]));
        assert_eq!(cyd.find(json!({})).await, ["merged"]);
        assert_eq!(cyd.find(json!({ "query": "old cyd" })).await, ["merged"]);
    });
}

#[test]
fn a_correction_that_was_voted_in_cannot_be_swapped_for_another_text() {
    run(async |world| {
        let server = world.found(&[]).await;
        let [ada, bob, cyd] = server.invite_all(["ada", "bob", "cyd"]).await;
        let bobs = correct(&bob, &ada.note("old").await, "good", "public").await;
        for voter in [&server, &cyd] {
            voter.vote(&bobs, 1).await;
        }
        correct(&bob, &bobs, "swapped", "public").await;
        assert_eq!(cyd.find(json!({ "query": "old" })).await, ["good"]);
    });
}

#[test]
fn a_search_gives_the_last_of_more_corrections_than_one_reply_names() {
    run(async |world| {
        let server = world.found(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let mut records = vec![signed_correction(&ada, "0", None, "zebra")];
        for n in 1..=1500 {
            records.push(signed_correction(&ada, &n.to_string(), Some(&(n - 1).to_string()), &format!("step {n}")));
        }
        for page in records.chunks(100) {
            assert_eq!(ada.ok("import", json!({ "entries": page })).await["imported"], page.len());
        }
        ada.ok("flush", json!({})).await;
        for reader in [&ada, &bob, &server] {
            assert_eq!(reader.find(json!({ "query": "zebra" })).await, ["step 1500"]);
            assert_eq!(reader.find(json!({ "query": "step" })).await, ["step 1500"]);
        }
    });
}

#[test]
fn of_corrections_that_form_a_circle_a_search_gives_one() {
    run(async |world| {
        let server = world.found(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let records = [("a", "c"), ("b", "a"), ("c", "b")]
            .map(|(id, corrected)| signed_correction(&ada, id, Some(corrected), &format!("circle {id}{id}")));
        ada.ok("import", json!({ "entries": records })).await;
        let found = bob.find(json!({ "query": "circle" })).await;
        assert_eq!(found.len(), 1);
        for word in ["aa", "bb", "cc"] {
            assert_eq!(bob.find(json!({ "query": word })).await, found);
        }
    });
}

/// A public entry as an export has it. `id` and `corrected` are the author's own ids for the two.
fn signed_correction(author: &Member, id: &str, corrected: Option<&str>, content: &str) -> Value {
    let key = author.key();
    let supersedes = corrected.map(|id| EntryId::new(&key.public(), id));
    let note =
        json!({ "id": id, "type": "correction", "domain": "notes", "content": content, "supersedes": supersedes });
    let note: Note = serde_json::from_value(note).unwrap();
    let signed = note.sign(Visibility::Public, Timestamp(1_800_000_000_000), &key).unwrap();
    serde_json::from_str(signed.text()).unwrap()
}
