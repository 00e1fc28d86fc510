//! Servers even out what they hold, and followers keep their copies in step.

use std::ops::Range;

use nocturne_core::testing::{StoredRecord, Table};
use nocturne_protocol::{Code, ports::Serving};
use serde_json::{Value, json};

use super::world::{Member, eventually, run};

async fn import(member: &Member, numbers: Range<usize>, visibility: &str) {
    let entry = |n| json!({ "domain": format!("d{}", n % 2), "content": format!("<{n}>"), "visibility": visibility });
    for batch in Vec::from_iter(numbers).chunks(1000) {
        member.ok("import", json!({ "entries": Vec::from_iter(batch.iter().map(entry)) })).await;
    }
    member.ok("flush", json!({})).await;
}

/// Returns the stored rows of all records.
fn entries(member: &Member) -> Vec<Vec<u8>> {
    let rows = member.store.rows.borrow();
    rows.iter().filter(|(key, _)| key[0] == Table::Record as u8).map(|(_, value)| value.clone()).collect()
}

#[test]
fn a_new_server_gets_what_is_shared_and_nothing_that_is_private() {
    run(async |world| {
        let first = world.found_mesh(&[]).await;
        import(&first, 0..600, "public").await;
        import(&first, 600..610, "unlisted").await;
        import(&first, 610..620, "private").await;

        let second = first.invite("server2").await;
        eventually("it has caught up", async || entries(&second).len() == 610).await;
        assert!(second.store.holds("<609>") && !second.store.holds("<610>"));
    });
}

#[test]
fn two_halves_that_took_writes_and_retractions_apart_heal_to_one_set() {
    run(async |world| {
        let west = world.found_mesh(&[]).await;
        let east = west.invite("server2").await;
        let ada = west.invite("ada").await;
        let bob = west.invite("bob").await;
        let adas = ada.note("by ada, before").await;
        let bobs = bob.note("by bob, before").await;

        east.stop().await;
        ada.ok("retract", adas).await;
        ada.note("only in the west").await;
        west.stop().await;
        ada.stop().await;
        let east = east.restart().await;
        let bob = bob.restart().await;
        bob.ok("retract", bobs).await;
        bob.note("only in the east").await;
        bob.stop().await;
        assert!(east.store.holds("by ada") && west.store.holds("by bob"));

        let west = west.restart().await;
        eventually("they agree", async || entries(&west) == entries(&east)).await;
        assert_eq!(west.find(json!({})).await, ["only in the east", "only in the west"]);
    });
}

#[test]
fn a_write_that_reached_one_server_reaches_the_others_without_its_author() {
    run(async |world| {
        let first = world.found_mesh(&[]).await;
        let second = first.invite("server2").await;
        let ada = first.invite("ada").await;
        first.note("earlier").await;
        second.store.full.set(true);
        assert_eq!(ada.ok("contribute", json!({ "domain": "d", "content": "missed" })).await["replicas"], 1);
        ada.stop().await;
        second.store.full.set(false);
        eventually("it has spread", async || second.store.holds("missed")).await;
    });
}

#[test]
fn a_member_that_is_no_server_cannot_pull_what_is_unlisted() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        import(&server, 0..1, "unlisted").await;
        let wire = world.raw_peer(&server.invite("ada").await.key()).await;
        let hash =
            StoredRecord::from_stored(entries(&server)[0].split_last_chunk::<4>().unwrap().0).unwrap().signed.hash();
        let pull = async |scope: Value| {
            wire.call("pull", json!({ "scope": scope, "hashes": [hash], "retractions_only": false })).await
        };

        assert_eq!(pull(json!("holdings")).await["error"]["code"], "UNTRUSTED_NODE");
        assert_eq!(pull(json!({ "public": null })).await, json!({ "ok": [null] }));
        for message in ["", "!", "YQ==", "Yf////////////8="] {
            let reply = wire.call("compare", json!({ "scope": { "public": null }, "message": message })).await;
            assert!(reply["ok"]["message"].is_string() || reply["error"]["code"] == "INVALID_REQUEST", "{reply}");
        }
    });
}

#[test]
fn a_follower_keeps_its_domain_in_step_and_searches_it_offline() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let bob = server.invite("bob").await;
        let write = async |domain: &str| {
            let written = ada.ok("contribute", json!({ "domain": domain, "content": domain })).await;
            json!({ "id": written["id"] })
        };
        let doomed = write("go").await;
        write("go/maps").await;
        write("golang").await;
        import(&ada, 0..1, "unlisted").await;
        assert_eq!(bob.ok("follow", json!({ "domain": "go" })).await, json!({ "synced": true }));

        bob.stop().await;
        ada.ok("retract", doomed).await;
        let bob = bob.restart().await;
        bob.ok("status", json!({})).await;
        write("go/later").await;
        eventually("it is in step", async || bob.store.holds("go/later")).await;

        server.stop().await;
        assert_eq!(bob.find(json!({})).await, ["go/later", "go/maps"]);
        assert_eq!(bob.ok("follow", json!({})).await, json!({ "synced": false }));
        let _server = server.restart().await;
        eventually("it has everything public", async || bob.store.holds("golang")).await;
        assert!(!bob.store.holds("<0>"));
    });
}

#[test]
fn a_full_server_still_gets_every_retraction() {
    run(async |world| {
        let first = world.found_mesh(&[]).await;
        let second = first.invite("server2").await;
        let mut doomed = Vec::new();
        for n in 0..8 {
            doomed.push(first.note(&format!("doomed {n}")).await);
        }
        second.stop().await;
        for id in doomed {
            first.ok("retract", id).await;
        }
        let large = |n| json!({ "domain": "d", "content": format!("{n} {}", "pad ".repeat(5000)) });
        first.ok("import", json!({ "entries": Vec::from_iter((0..100).map(large)) })).await;

        let second = second.restart_with(Serving { max_storage: Some(30_000), ..Serving::default() }).await;
        eventually("they are gone", async || {
            second.node.server().vitals().await.overflowed && !second.store.holds("doomed")
        })
        .await;
    });
}

#[test]
fn a_new_server_calls_its_answers_partial_until_it_has_caught_up() {
    run(async |world| {
        let first = world.found_mesh(&[]).await;
        let ada = first.invite("ada").await;
        let id = first.note("earlier").await;
        let ticket = first.ok("provision", json!({})).await;
        first.stop().await;
        let second = world.provisioned("server2", &ticket, &first).await;
        ada.ok("configure", json!({ "bootstrap": second.node.status().addresses })).await;
        eventually("they are linked", async || second.node.status().peers == 1).await;
        assert_eq!(ada.ok("query", json!({})).await["partial"], true);
        assert_eq!(ada.refusal("get", id).await.code, Code::Unreachable);
        assert_eq!(ada.ok("follow", json!({})).await["synced"], false);

        let first = first.restart().await;
        eventually("it has caught up", async || second.store.holds(r#""complete":true"#)).await;
        first.stop().await;
        let second = second.restart().await;
        eventually("its answers are complete", async || ada.ok("query", json!({})).await["partial"] == false).await;
        assert!(second.store.holds("earlier"));
    });
}

#[test]
fn what_a_node_fetches_is_charged_to_nobody() {
    run(async |world| {
        let first = world.found_mesh(&["writes_per_minute=5"]).await;
        import(&first, 0..50, "public").await;
        assert_eq!(first.invite("ada").await.ok("follow", json!({})).await["synced"], true);
    });
}

#[test]
fn a_silent_holder_keeps_nothing_in_the_outbox() {
    run(async |world| {
        let first = world.found_mesh(&[]).await;
        let second = first.invite("server2").await;
        let ada = first.invite("ada").await;
        eventually("both are linked", async || ada.node.status().peers == 2).await;
        world.impostor(&second, &ada, |_| None).await;
        ada.note("first").await;
        assert_eq!(ada.node.status().outbox, 0);
    });
}

#[test]
fn a_mistyped_address_and_a_servers_own_are_forgotten() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        for (member, address) in [(&ada, "mistyped"), (&server, "server")] {
            member.ok("configure", json!({ "bootstrap": [address] })).await;
            eventually("all is well", async || member.ok("doctor", json!({})).await["ok"] == true).await;
        }
        assert!(!ada.store.holds("mistyped"));
    });
}
