//! How a write reaches the servers of a small mesh while they come and go.

use serde_json::json;

use super::world::{eventually, run};

#[test]
fn a_client_finds_a_server_that_joined_later_and_outlives_the_first() {
    run(async |world| {
        let first = world.found_mesh(&[]).await;
        let ada = first.invite("ada").await;
        let second = first.invite("server2").await;
        eventually("both are linked", async || ada.node.status().peers == 2).await;
        assert_eq!(ada.ok("contribute", json!({ "domain": "notes", "content": "twice" })).await["replicas"], 2);

        first.stop().await;
        let ada = ada.restart().await;
        ada.note("once").await;
        assert_eq!(second.find(json!({ "query": "twice" })).await, ["twice"]);
        assert_eq!(second.invite("bob").await.find(json!({})).await.len(), 2);
    });
}

#[test]
fn the_outbox_survives_a_restart_and_sends_only_an_entrys_last_state() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        server.stop().await;
        let written = ada.ok("contribute", json!({ "domain": "notes", "content": "kept" })).await;
        assert_eq!((&written["replicas"], &written["queued"]), (&json!(0), &json!(true)));
        ada.ok("retract", ada.note("regretted").await).await;

        let ada = ada.restart().await;
        assert_eq!(ada.node.status().outbox, 2);
        let server = server.restart().await;
        eventually("the outbox empties by itself", async || ada.node.status().outbox == 0).await;
        assert_eq!((server.store.holds("kept"), server.store.holds("regret")), (true, false));
        assert_eq!(ada.restart().await.node.status().outbox, 0);
    });
}

#[test]
fn a_server_that_missed_a_retraction_does_not_bring_the_entry_back() {
    run(async |world| {
        let first = world.found_mesh(&[]).await;
        let second = first.invite("server2").await;
        let ada = first.invite("ada").await;
        let id = ada.note("regretted").await;
        second.stop().await;
        ada.ok("retract", id).await;

        let second = second.restart().await;
        assert!(second.store.holds("regretted"));
        assert!(first.invite("bob").await.find(json!({})).await.is_empty());
    });
}

#[test]
fn a_servers_own_entry_waits_for_the_other_servers() {
    run(async |world| {
        let first = world.found_mesh(&[]).await;
        let second = first.invite("server2").await;
        first.stop().await;
        assert_eq!(second.ok("contribute", json!({ "domain": "notes", "content": "alone" })).await["queued"], true);

        let first = first.restart().await;
        second.ok("flush", json!({})).await;
        assert!(first.store.holds("alone"));
        assert_eq!(second.ok("contribute", json!({ "domain": "notes", "content": "both" })).await["replicas"], 2);
    });
}
