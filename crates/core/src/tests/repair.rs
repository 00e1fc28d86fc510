use std::ops::Range;

use serde_json::{Value, json};

use super::world::{Member, eventually, run};
use crate::replica::{Table, Version};

async fn import(member: &Member, numbers: Range<usize>, visibility: &str) {
    let entry = |n| json!({ "domain": format!("d{}", n % 2), "content": format!("<{n}>"), "visibility": visibility });
    for batch in Vec::from_iter(numbers).chunks(1000) {
        member.ok("import", json!({ "entries": Vec::from_iter(batch.iter().map(entry)) })).await;
    }
    member.ok("flush", json!({})).await;
}

fn entries(member: &Member) -> Vec<Vec<u8>> {
    let rows = member.store.rows.borrow();
    rows.iter().filter(|(key, _)| key[0] == Table::Entry as u8).map(|(_, value)| value.clone()).collect()
}

#[test]
fn a_new_server_gets_what_is_shared_and_nothing_that_is_private() {
    run(async |world| {
        let first = world.found(&[]).await;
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
        let west = world.found(&[]).await;
        let (east, ada, bob) = (west.invite("server2").await, west.invite("ada").await, west.invite("bob").await);
        let (adas, bobs) = (ada.note("by ada, before").await, bob.note("by bob, before").await);

        east.stop().await;
        ada.ok("retract", adas).await;
        ada.note("only in the west").await;
        west.stop().await;
        ada.stop().await;
        let (east, bob) = (east.restart().await, bob.restart().await);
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
        let first = world.found(&[]).await;
        let (second, ada) = (first.invite("server2").await, first.invite("ada").await);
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
        let server = world.found(&[]).await;
        import(&server, 0..1, "unlisted").await;
        let wire = world.wire(&server.invite("ada").await.key()).await;
        let hash = Version::from_stored(entries(&server)[0].split_last_chunk::<4>().unwrap().0).unwrap().signed.hash();
        let pull = async |scope: Value| wire.call("pull", json!({ "scope": scope, "hashes": [hash] })).await;

        assert_eq!(pull(json!("holdings")).await["error"]["code"], "UNTRUSTED_NODE");
        assert_eq!(pull(json!({ "public": null })).await, json!({ "ok": [null] }));
        for message in ["", "!", "YQ==", "Yf////////////8="] {
            let reply = wire.call("compare", json!({ "scope": { "public": null }, "message": message })).await;
            assert!(reply["ok"].is_string() || reply["error"]["code"] == "INVALID_REQUEST", "{reply}");
        }
    });
}

#[test]
fn a_follower_keeps_its_domain_in_step_and_searches_it_offline() {
    run(async |world| {
        let server = world.found(&[]).await;
        let (ada, bob) = (server.invite("ada").await, server.invite("bob").await);
        let write = async |domain: &str| json!({ "id": ada.ok("contribute", json!({ "domain": domain, "content": domain })).await["id"] });
        let (doomed, ..) = (write("go").await, write("go/maps").await, write("golang").await);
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
