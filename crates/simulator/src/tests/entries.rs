//! The life of one entry: writing it, repeating it, finding it by its id, and its expiry or retraction.

use std::time::Duration;

use futures::future::join_all;
use nocturne_protocol::{
    Code,
    ports::{Clock, Timestamp},
    record::{Lesson, LessonBody, Retraction, Visibility},
};
use proptest::prelude::*;
use serde_json::{Value, json};

use super::{
    clocks::outlast_the_grace_period,
    world::{eventually, run},
};

#[test]
fn an_entry_names_its_author_to_another_member() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let draft =
            json!({ "domain": "Go/Maps", "content": "Maps are not safe for concurrent writes", "tags": ["race"] });
        let written = ada.ok("contribute", draft).await;
        assert_eq!((&written["replicas"], &written["queued"]), (&json!(1), &json!(false)));
        ada.stop().await;

        let page = bob.ok("query", json!({ "query": "is writing a map safe?", "domain": "go" })).await;
        let entry = &page["results"][0];
        assert_eq!(
            (&entry["id"], &entry["domain"], &page["partial"]),
            (&written["id"], &json!("go/maps"), &json!(false))
        );
        let status = ada.node.status();
        assert_eq!(
            entry["author"],
            json!({ "agentId": status.agent_id, "operatorId": status.operator_id, "label": "ada" })
        );
    });
}

#[test]
fn the_same_lesson_again_is_a_duplicate_unless_it_reaches_further_or_lasts_longer() {
    run(async |world| {
        let ada = world.found_mesh(&[]).await.invite("ada").await;
        let write = async |mut draft: Value| {
            draft["domain"] = "notes".into();
            ada.ok("contribute", draft).await
        };
        let assert_duplicate = async |draft: Value, of: &Value, visibility: &str| {
            let answer = write(draft.clone()).await;
            let actual = json!([answer["id"], answer["duplicate"], answer["visibility"]]);
            assert_eq!(actual, json!([of["id"], true, visibility]), "{draft}");
        };

        let first = write(json!({ "content": "a b", "visibility": "private" })).await;
        assert_duplicate(json!({ "content": " a\r\n b ", "visibility": "private" }), &first, "private").await;
        assert_duplicate(json!({ "content": "a b" }), &first, "private").await;
        assert_duplicate(json!({ "content": "a b", "visibility": "public" }), &first, "public").await;
        assert_duplicate(json!({ "content": "a b", "visibility": "private", "ttl": 9 }), &first, "public").await;

        assert_eq!(write(json!({ "content": "a\n  b", "supersedes": first["id"] })).await["duplicate"], false);
        let draft = json!({ "title": "Mine", "content": "e f", "supersedes": first["id"], "visibility": "private" });
        let correction = write(draft).await;
        assert_duplicate(json!({ "content": "e f" }), &correction, "private").await;

        write(json!({ "content": "c", "ttl": 60 })).await;
        world.skip(Duration::from_secs(10));
        assert_eq!(write(json!({ "content": "c", "ttl": 60 })).await["duplicate"], true);
        assert_eq!(write(json!({ "content": "c" })).await["duplicate"], false);

        let racing = join_all((0..8).map(|_| write(json!({ "content": "d" })))).await;
        assert_eq!(racing.iter().filter(|answer| answer["duplicate"] == false).count(), 1);
    });
}

#[test]
fn a_request_repeated_after_a_restart_has_one_effect_and_the_same_answer() {
    run(async |world| {
        let mut ada = world.open("ada").await;
        let note = json!({ "domain": "notes", "content": "once", "ttl": 3600 });
        let doomed = ada.note("doomed").await;
        let rows = json!({ "entries": [{ "domain": "notes", "content": "imported" }] });
        for (op, arguments) in [("contribute", note), ("import", rows), ("retract", doomed), ("init", json!({}))] {
            let first = ada.send(op, false, op, arguments.clone()).await.unwrap();
            ada = ada.restart().await;
            world.skip(Duration::from_secs(1));
            assert_eq!(ada.send(op, true, op, arguments).await, Ok(first));
        }
        assert_eq!(ada.find(json!({})).await, ["imported", "once"]);
    });
}

#[test]
fn an_expired_entry_is_hidden_at_once_and_deleted_later() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let id =
            ada.ok("contribute", json!({ "domain": "notes", "content": "fleeting", "ttl": 600 })).await["id"].take();
        ada.note("lasting").await;
        assert_eq!(ada.find(json!({})).await.len(), 2);

        world.skip(Duration::from_secs(600));
        assert_eq!(ada.find(json!({})).await, ["lasting"]);
        assert_eq!(ada.ok("get", json!({ "id": id })).await, Value::Null);
        let server = server.restart().await;
        outlast_the_grace_period(&world).await;
        eventually("it is deleted", async || !server.store.holds("fleet")).await;
        assert!(server.store.holds("lasting"));
    });
}

#[test]
fn an_entry_that_replaced_an_expiring_one_is_still_known_when_that_is_deleted() {
    run(async |world| {
        let ada = world.open("ada").await;
        ada.ok("contribute", json!({ "domain": "notes", "content": "same", "sources": ["fleeting"], "ttl": 60 })).await;
        world.skip(Duration::from_secs(60));
        ada.note("same").await;

        let ada = ada.restart().await;
        outlast_the_grace_period(&world).await;
        eventually("it is deleted", async || !ada.store.holds("fleeting")).await;
        let rows = json!({ "entries": [{ "domain": "notes", "content": "same" }] });
        assert_eq!(ada.ok("import", rows).await["duplicates"], 1);
    });
}

#[test]
fn only_its_author_or_the_authors_operator_retracts_an_entry() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let phone = ada.add_device("phone").await;
        let from_phone = phone.note("from the phone").await;
        let from_laptop = ada.note("from the laptop").await;

        assert_eq!(bob.refusal("retract", from_phone.clone()).await.code, Code::UntrustedNode);
        assert_eq!(phone.refusal("retract", from_laptop).await.code, Code::UntrustedNode);
        ada.ok("retract", from_phone.clone()).await;
        assert_eq!(bob.find(json!({})).await, ["from the laptop"]);
        assert_eq!(phone.find(json!({})).await, ["from the laptop"]);
        assert_eq!(phone.ok("get", from_phone.clone()).await, Value::Null);
        assert_eq!(ada.refusal("retract", from_phone).await.code, Code::AlreadyRevoked);
        assert_eq!(ada.refusal("retract", json!({ "id": "0".repeat(64) })).await.code, Code::UnknownLesson);
    });
}

#[test]
fn a_prefix_finds_a_public_entry_and_never_anothers_unlisted_one() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let short = |written: &Value| json!({ "id": written["id"].as_str().unwrap()[..9].to_uppercase() });
        let public = ada.note("open").await;
        let unlisted =
            ada.ok("contribute", json!({ "domain": "notes", "content": "quiet", "visibility": "unlisted" })).await;

        assert_eq!(bob.ok("get", short(&public)).await["content"], "open");
        assert_eq!(bob.ok("get", short(&unlisted)).await, Value::Null);
        assert_eq!(ada.ok("get", short(&unlisted)).await["content"], "quiet");
        assert_eq!(bob.refusal("get", json!({ "id": "xyz" })).await.code, Code::InvalidRequest);
        server.stop().await;
        assert_eq!(bob.refusal("get", public).await.code, Code::Unreachable);
    });
}

#[test]
fn a_prefix_finds_its_entry_among_any_number_of_messages() {
    run(async |world| {
        let ada = world.found_mesh(&[]).await;
        let _room = ada.in_room("general").await;
        for number in 0..1200 {
            ada.say("general", &number.to_string()).await;
        }
        for content in ["one", "two", "three"] {
            let entry = ada.note(content).await;
            let start = json!({ "id": entry["id"].as_str().unwrap()[..1] });
            match ada.call("get", start).await {
                Ok(found) => assert_eq!(found["id"], entry["id"]),
                Err(error) => assert!(error.message.contains("several entries"), "{error}"),
            }
        }
    });
}

#[test]
fn an_entry_counts_as_created_no_later_than_it_was_signed() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let key = server.invite("ada").await.key();
        let note = json!({ "id": "x", "type": "t", "content": "from 2100", "created_at": 4_102_444_800_000_u64 });
        let record =
            serde_json::from_value::<LessonBody>(note).unwrap().sign(Visibility::Public, world.now(), &key).unwrap();
        world.raw_peer(&key).await.call("deposit", json!({ "records": [record.to_raw()] })).await;
        world.skip(Duration::from_secs(5));
        server.note("later").await;
        assert_eq!(server.find(json!({})).await, ["later", "from 2100"]);
    });
}

#[test]
fn entries_past_the_rate_limit_wait_in_the_outbox_for_the_next_minute() {
    run(async |world| {
        let server = world.found_mesh(&["writes_per_minute=2"]).await;
        let ada = server.invite("ada").await;
        let rows: Vec<Value> = (0..3).map(|n| json!({ "domain": "notes", "content": n.to_string() })).collect();
        assert_eq!(ada.ok("import", json!({ "entries": rows })).await["imported"], 3);
        let waiting = ada.refusal("flush", json!({ "timeoutMs": 1 })).await;
        assert!(waiting.message.contains("holds 1") && waiting.message.contains("2 writes a minute"), "{waiting}");

        world.skip(Duration::from_secs(60));
        ada.ok("flush", json!({})).await;
        assert_eq!(server.find(json!({})).await.len(), 3);
    });
}

#[test]
fn a_bad_draft_is_refused_by_field() {
    run(async |world| {
        let ada = world.open("ada").await;
        for (field, value, code) in [
            ("content", json!(" "), Code::InvalidRequest),
            ("content", json!("x".repeat(65_537)), Code::TooLarge),
            ("title", json!("x".repeat(513)), Code::TooLarge),
            ("domain", json!("/"), Code::InvalidRequest),
            ("type", json!("rumour"), Code::InvalidRequest),
            ("confidence", json!(1.5), Code::InvalidRequest),
            ("ttl", json!(-1), Code::InvalidRequest),
            ("tags", json!(vec!["x"; 33]), Code::TooLarge),
            ("sources", json!("x"), Code::InvalidRequest),
            ("supersedes", json!("x"), Code::InvalidRequest),
            ("supersedes", json!("abc123"), Code::UnknownLesson),
        ] {
            let mut draft = json!({ "domain": "notes", "content": "fine" });
            draft[field] = value;
            let error = ada.refusal("contribute", draft).await;
            assert!(error.code == code && error.message.contains(field), "{field}: {error:?}");
        }
        assert!(ada.find(json!({})).await.is_empty());
    });
}

#[test]
fn a_repeated_import_neither_publishes_what_was_private_nor_brings_back_what_was_retracted() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = world.open("ada").await;
        let rows = json!({ "entries": [{ "domain": "notes", "content": "kept" }, { "domain": "notes", "content": "withdrawn" }] });
        ada.ok("import", rows.clone()).await;
        ada.ok("retract", ada.note("withdrawn").await).await;
        ada.ok("join", server.ticket(json!({})).await).await;

        assert_eq!(ada.ok("import", rows).await["duplicates"], 2);
        assert_eq!((ada.find(json!({})).await.len(), server.find(json!({})).await.len()), (1, 0));
        ada.note("withdrawn").await;
        assert_eq!(server.find(json!({})).await, ["withdrawn"]);
    });
}

proptest! {
    #![proptest_config(nocturne_protocol::testing::seeded(24))]

    /// Versions are (signed at, is a retraction). Many share a time, so the hash has to decide.
    #[test]
    fn holders_agree_on_an_entry_whatever_order_its_versions_come_in(
        versions in prop::collection::vec((0..3_u64, prop::bool::weighted(0.1)), 1..6),
        order in Just((0..6).collect::<Vec<usize>>()).prop_shuffle(),
    ) {
        run(async |world| {
            let server = world.found_mesh(&[]).await;
            let key = server.invite("ada").await.key();
            let sign = |(n, &(time, retracts)): (usize, &(u64, bool))| {
                let note: LessonBody = serde_json::from_value(json!({ "id": "x", "type": "t", "content": format!("text {n}") })).unwrap();
                let time = Timestamp(world.now().0 / 100_000 * 100_000 + time);
                let lesson = note.sign(Visibility::Public, time, &key).unwrap();
                if retracts { Retraction::sign(&Lesson::read(&lesson).unwrap(), "", time, &key).unwrap() } else { lesson }
            };
            let signed: Vec<_> = versions.iter().enumerate().map(sign).collect();
            let wire = world.raw_peer(&key).await;
            for record in order.iter().filter_map(|&n| signed.get(n)) {
                assert_eq!(wire.call("deposit", json!({ "records": [record.to_raw()] })).await, json!({ "ok": [null] }));
            }

            let winner = (0..signed.len()).max_by_key(|&n| (versions[n].0, std::cmp::Reverse(signed[n].hash()))).unwrap();
            let is_retracted = versions.iter().any(|(_, is_retraction)| *is_retraction);
            let expected = if is_retracted { Vec::new() } else { vec![format!("text {winner}")] };
            assert_eq!(server.find(json!({ "query": "text" })).await, expected);
        });
    }
}
