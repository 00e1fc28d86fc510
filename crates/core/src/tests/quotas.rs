use serde_json::json;

use super::world::{eventually, run};
use crate::{Code, ports::Serving};

#[test]
fn past_its_storage_quota_a_server_refuses_entries_takes_retractions_and_says_partial() {
    run(async |world| {
        let server = world.found(&[]).await;
        let (ada, bob) = (server.invite("ada").await, server.invite("bob").await);
        let large = ada.note(&"large ".repeat(500)).await;
        let used = server.node.vitals().await.bytes;
        let server = server.restart_with(Serving { max_storage: Some(used + 100), ..Serving::default() }).await;
        eventually("they are back", async || server.node.status().peers == 2).await;

        assert_eq!(ada.ok("contribute", json!({ "domain": "d", "content": "waits" })).await["queued"], true);
        assert!(ada.node.status().problem.unwrap().message.contains("storage quota"));
        let server = server.restart_with(Serving { max_storage: Some(used + 100), ..Serving::default() }).await;
        eventually("they are back", async || server.node.status().peers == 2).await;
        assert_eq!(bob.ok("query", json!({})).await["partial"], true);
        assert_eq!(bob.refusal("get", json!({ "id": "ab".repeat(32) })).await.code, Code::Unreachable);

        assert_eq!(ada.ok("retract", large).await["replicas"], 1);
        ada.ok("flush", json!({})).await;
        let vitals = server.node.vitals().await;
        assert!(vitals.records == 2 && vitals.bytes < used && server.store.holds("waits"));
        eventually("it is complete again", async || bob.ok("query", json!({})).await["partial"] == false).await;
    });
}

#[test]
fn a_server_that_only_relays_holds_nothing_and_is_not_waited_for() {
    run(async |world| {
        let holder = world.found(&[]).await;
        let relay = holder.invite("server2").await;
        let relay = relay.restart_with(Serving { relays: true, max_storage: Some(0), ..Serving::default() }).await;
        let ada = relay.invite("ada").await;
        eventually("all are linked", async || ada.node.status().peers == 2 && holder.node.status().peers == 2).await;
        for (author, domain) in [(&ada, "hers"), (&holder, "its")] {
            assert_eq!(
                author.ok("contribute", json!({ "domain": domain, "content": "held once" })).await["replicas"],
                1
            );
        }
        assert_eq!((relay.find(json!({})).await.len(), relay.store.holds("held once")), (2, false));

        holder.stop().await;
        eventually("it says why", async || {
            ada.node.status().problem.is_some_and(|it| it.message.contains("only relay"))
        })
        .await;
        assert_eq!(ada.ok("query", json!({})).await["partial"], true);
    });
}

#[test]
fn past_its_connection_quota_a_server_turns_clients_away_but_not_servers() {
    run(async |world| {
        let server =
            world.found(&[]).await.restart_with(Serving { max_connections: Some(1), ..Serving::default() }).await;
        let (ada, bob) = (server.invite("ada").await, server.invite("bob").await);
        assert!(bob.node.status().problem.unwrap().message.contains("quota of 1 connected clients"));
        ada.stop().await;
        eventually("there is room", async || bob.node.status().peers == 1).await;
        assert!(server.invite("server2").await.ok("peers", json!({})).await.to_string().contains("\"server\":true"));
    });
}

#[test]
fn the_index_counts_against_the_quota() {
    run(async |world| {
        let server = world.found(&[]).await;
        let words: String = (0..5000).map(|n| format!("w{n} ")).collect();
        server.note(&words).await;
        assert!(server.node.vitals().await.bytes > 2 * words.len() as u64);
    });
}
