//! Which version of a corrected lesson is in force, and who may replace it.

use std::time::Duration;

use nocturne_protocol::{
    ports::Timestamp,
    record::{EntryId, LessonBody, Visibility},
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
        let server = world.found_mesh(&[]).await;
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
fn a_correction_with_fewer_readers_replaces_nothing_and_stays_unknown() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let bob = server.invite("bob").await;
        let public = server.note("public").await;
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
fn a_correction_that_leaves_the_entry_in_force_for_anyone_says_so_and_names_the_next_step() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        for (number, (author, old_visibility, mut draft, expected)) in [
            (&ada, "public", json!({ "visibility": "private" }), "publish this correction, or retract that entry"),
            (&bob, "public", json!({ "visibility": "unlisted" }), "publish this correction, or vote against"),
            (
                &ada,
                "unlisted",
                json!({ "visibility": "public", "domain": "notes" }),
                "those who have its id; retract it",
            ),
            (&ada, "public", json!({ "ttl": 60 }), "in force again. If it should not be, repeat this with a ttl of 0"),
        ]
        .into_iter()
        .enumerate()
        {
            let old = json!({ "domain": "notes", "content": format!("old {number}"), "visibility": old_visibility });
            let old_id = ada.ok("contribute", old).await["id"].take();
            draft["content"] = format!("new {number}").into();
            draft["supersedes"] = old_id.clone();
            let notices = author.ok("contribute", draft).await["notices"].to_string();
            assert!(notices.contains(old_id.as_str().unwrap()) && notices.contains(expected), "{notices}");
            assert_eq!(bob.ok("get", json!({ "id": old_id })).await["content"], format!("old {number}"));
        }
    });
}

#[test]
fn a_temporary_correction_gives_way_to_the_original_unless_it_is_repeated_to_last() {
    run(async |world| {
        let ada = world.found_mesh(&[]).await.invite("ada").await;
        for (old, new, is_made_to_last) in [("mirror a", "mirror b", false), ("port 80", "port 81", true)] {
            let mut draft = json!({ "content": new, "supersedes": ada.note(old).await["id"], "ttl": 600 });
            ada.ok("contribute", draft.clone()).await;
            if is_made_to_last {
                draft["ttl"] = 0.into();
                ada.ok("contribute", draft).await;
            }
        }
        world.skip(Duration::from_secs(600));
        assert_eq!(ada.find(json!({})).await, ["port 81", "mirror a"]);
    });
}

#[test]
fn an_import_names_the_entry_that_a_narrower_correction_leaves_standing() {
    run(async |world| {
        let ada = world.found_mesh(&[]).await.invite("ada").await;
        let old = ada.note("old").await;
        let row = json!({ "content": "new", "supersedes": old["id"], "visibility": "private" });
        let report = ada.ok("import", json!({ "entries": [row] })).await;
        assert_eq!(report["outdated"], json!([{ "index": 0, "id": old["id"] }]));
    });
}

#[test]
fn anothers_correction_needs_votes_and_rivals_are_merged_through_a_task() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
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
        let server = world.found_mesh(&[]).await;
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
        let server = world.found_mesh(&[]).await;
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
        let server = world.found_mesh(&[]).await;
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
    let note: LessonBody = serde_json::from_value(note).unwrap();
    let signed = note.sign(Visibility::Public, Timestamp(1_800_000_000_000), &key).unwrap();
    serde_json::from_str(signed.text()).unwrap()
}
