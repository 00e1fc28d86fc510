//! A server's limits on storage and connections, and a disk that fills up.

use nocturne_protocol::{Code, ports::Serving};
use serde_json::json;

use super::world::{eventually, run};

#[test]
fn past_its_storage_quota_a_server_refuses_entries_takes_retractions_and_says_partial() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let bob = server.invite("bob").await;
        let large = ada.note(&"large ".repeat(500)).await;
        let used = server.node.server().vitals().await.bytes;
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
        let vitals = server.node.server().vitals().await;
        assert!(vitals.records == 2 && vitals.bytes < used && server.store.holds("waits"));
        eventually("it is complete again", async || bob.ok("query", json!({})).await["partial"] == false).await;
    });
}

#[test]
fn a_full_server_that_revokes_a_member_does_not_say_that_no_server_is_in_reach() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        ada.note("stored").await;
        let used = server.node.server().vitals().await.bytes;
        let server = server.restart_with(Serving { max_storage: Some(used + 100), ..Serving::default() }).await;
        eventually("ada is back", async || server.node.status().peers == 1).await;
        assert_eq!(ada.ok("contribute", json!({ "domain": "d", "content": "waits" })).await["queued"], true);

        let report = server.ok("revoke", json!({ "id": ada.node.status().operator_id })).await;
        let summary = report["summary"].as_str().unwrap();
        assert_eq!(report["inForce"], true);
        assert!(summary.contains("when its storage is full") && !summary.contains("in reach"), "{summary}");
    });
}

#[test]
fn retractions_that_free_nothing_wait_for_room() {
    run(async |world| {
        let quota = 5000;
        let server = world.found_mesh(&[]).await;
        let server = server.restart_with(Serving { max_storage: Some(quota), ..Serving::default() }).await;
        let ada = server.invite("ada").await;
        for n in 0..12 {
            let refused = ada.note(&format!("{n} {}", "large ".repeat(1000))).await;
            ada.ok("retract", json!({ "id": refused["id"], "reason": "why ".repeat(400) })).await;
        }
        assert!(server.node.server().vitals().await.bytes <= quota);
        assert_eq!(ada.node.status().outbox, 10);

        let server = server.restart().await;
        eventually("it has them all", async || server.node.server().vitals().await.records == 12).await;
    });
}

#[test]
fn a_retraction_that_does_not_fit_still_removes_its_lesson_for_good() {
    run(async |world| {
        let first = world.found_mesh(&[]).await;
        let [second, ada] = first.invite_all(["server2", "ada"]).await;
        let doomed = ada.note("doomed").await;
        eventually("both have it", async || first.store.holds("doomed") && second.store.holds("doomed")).await;
        second.stop().await;
        let quota = first.node.server().vitals().await.bytes;
        let full = || Serving { max_storage: Some(quota), ..Serving::default() };
        let first = first.restart_with(full()).await;
        ada.wait_for_peers(1).await;

        let answer = ada.ok("retract", json!({ "id": doomed["id"], "reason": "why ".repeat(400) })).await;
        assert_eq!(answer["queued"], true);
        assert!(!first.store.holds("doomed") && first.node.server().vitals().await.bytes <= quota);

        // The other server still has the lesson, and offers it together with one that shows the offer was taken.
        ada.stop().await;
        let first = first.restart().await;
        first.stop().await;
        let second = second.restart().await;
        second.note("newer").await;
        let first = first.restart().await;
        eventually("they have compared", async || first.store.holds("newer")).await;
        assert!(!first.store.holds("doomed"));

        let _ada = ada.restart().await;
        eventually("both have the retraction", async || first.store.holds("why") && second.store.holds("why")).await;
    });
}

#[test]
fn a_server_that_only_relays_holds_nothing_and_is_not_waited_for() {
    run(async |world| {
        let holder = world.found_mesh(&[]).await;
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
            ada.node.status().problem.is_some_and(|problem| problem.message.contains("only relay"))
        })
        .await;
        assert_eq!(ada.ok("query", json!({})).await["partial"], true);
    });
}

#[test]
fn past_its_connection_quota_a_server_turns_clients_away_but_not_servers() {
    run(async |world| {
        let server =
            world.found_mesh(&[]).await.restart_with(Serving { max_connections: Some(1), ..Serving::default() }).await;
        let ada = server.invite("ada").await;
        let bob = server.invite("bob").await;
        assert!(bob.node.status().problem.unwrap().message.contains("quota of 1 connected clients"));
        ada.stop().await;
        eventually("there is room", async || bob.node.status().peers == 1).await;
        assert!(server.invite("server2").await.ok("peers", json!({})).await.to_string().contains("\"server\":true"));
    });
}

#[test]
fn the_index_counts_against_the_quota() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let words: String = (0..5000).map(|n| format!("w{n} ")).collect();
        server.note(&words).await;
        assert!(server.node.server().vitals().await.bytes > 2 * words.len() as u64);
    });
}

#[test]
fn a_server_knows_that_its_disk_is_full_and_finds_out_by_itself_when_there_is_room() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let usage = server.node.services().usage.clone();
        assert_eq!(usage.problem(), None);
        server.store.full.set(true);
        server.refusal("contribute", json!({ "domain": "d", "content": "too much" })).await;
        assert!(usage.problem().unwrap().message.contains("disk is full"));

        let rows = server.store.rows.borrow().len();
        server.store.full.set(false);
        eventually("it has noticed", async || usage.problem().is_none()).await;
        eventually("its trial write is gone", async || server.store.rows.borrow().len() == rows).await;
    });
}
