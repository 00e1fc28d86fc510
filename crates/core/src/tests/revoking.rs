use serde_json::{Value, json};

use super::world::{eventually, run};
use crate::Code;

fn with(mut request: Value, flag: &str) -> Value {
    request[flag] = true.into();
    request
}

#[test]
fn a_revocation_shows_its_loss_first_and_endorsing_again_restores_the_innocent() {
    run(async |world| {
        let server = world.found(&[]).await;
        let (ada, eve) = (server.invite("ada").await, server.invite("eve").await);
        let bob = ada.invite("bob").await;
        let (by_ada, _) = (ada.note("by ada").await, bob.note("by bob").await);
        assert_eq!(eve.refusal("revoke", ada.operator()).await.code, Code::UntrustedNode);
        assert_eq!(ada.refusal("revoke", server.operator()).await.code, Code::UntrustedNode);

        let lost = server.ok("revoke", with(ada.operator(), "dryRun")).await["lost"].take();
        assert_eq!(
            json!([lost["people"][0]["label"], lost["people"][1]["label"], lost["entries"]]),
            json!(["ada", "bob", 2])
        );
        assert_eq!(eve.find(json!({})).await.len(), 2);

        let unused = server.ticket(json!({})).await;
        server.ok("revoke", ada.operator()).await;
        assert_eq!((eve.find(json!({})).await.len(), eve.ok("get", by_ada).await), (0, Value::Null));
        eventually("both are cut off", async || server.node.status().peers == 1).await;
        assert!(ada.refusal("join", unused).await.message.contains("revoked"));
        assert_eq!(server.refusal("revoke", ada.operator()).await.code, Code::AlreadyRevoked);

        eve.ok("endorse", json!({ "operator": bob.operator()["id"] })).await;
        assert_eq!(eve.find(json!({})).await, ["by bob"]);
        eventually("he is back", async || bob.ok("status", json!({})).await["peers"] == 1).await;
        bob.note("again").await;

        server.ok("revoke", with(ada.operator(), "keep")).await;
        assert_eq!(server.find(json!({})).await, ["again", "by bob", "by ada"]);
    });
}

#[test]
fn whoever_leaves_on_good_terms_keeps_entries_and_invitees_and_adds_nothing() {
    run(async |world| {
        let server = world.found(&[]).await;
        let ada = server.invite("ada").await;
        let (bob, phone) = (ada.invite("bob").await, ada.add_device("phone").await);
        ada.note("by ada").await;
        phone.note("by phone").await;
        let device = json!({ "id": phone.node.status().peer_id });
        assert!(server.refusal("revoke", device.clone()).await.message.contains("belongs to ada"));
        assert!(
            ada.refusal("revoke", json!({ "id": ada.node.status().agent_id }))
                .await
                .message
                .contains("this very device")
        );
        ada.ok("revoke", device).await;

        ada.stop().await;
        assert_eq!(server.ok("revoke", with(ada.operator(), "keep")).await["lost"]["entries"], 0);
        let unaware = ada.restart().await;
        let refusal = unaware.refusal("contribute", json!({ "domain": "test", "content": "afterwards" })).await;
        assert!(refusal.message.contains("revoked"));
        assert!(unaware.node.status().problem.unwrap().message.contains("revoked"));
        let records = unaware.ok("export", json!({})).await["records"].take();
        assert_eq!(bob.ok("import", json!({ "entries": records })).await["imported"], 0);
        assert_eq!(
            (bob.find(json!({})).await, bob.labels().await),
            (vec!["by ada".into()], vec!["bob".into(), "server".into()])
        );
        let late = server.invite("server2").await;
        eventually("a new server holds it too", async || late.store.holds("by ada")).await;
    });
}

#[test]
fn losing_a_revoker_readmits_nobody() {
    run(async |world| {
        let server = world.found(&[]).await;
        let (ada, bob) = (server.invite("ada").await, server.invite("bob").await);
        let (carl, dan) = (ada.invite("carl").await, bob.invite("dan").await);
        let mallory = dan.invite("mallory").await;
        eventually("he knows her", async || carl.labels().await.len() == 6).await;
        carl.ok("revoke", mallory.operator()).await;
        server.ok("revoke", ada.operator()).await;
        assert_eq!(server.labels().await, ["bob", "dan", "server"]);

        let eve = dan.invite("eve").await;
        dan.ok("revoke", eve.operator()).await;
        bob.ok("revoke", dan.operator()).await;
        assert_eq!(
            server.refusal("endorse", json!({ "operator": eve.operator()["id"] })).await.code,
            Code::AlreadyRevoked
        );
    });
}

#[test]
fn a_server_that_was_down_learns_of_a_revocation_before_it_serves() {
    run(async |world| {
        let server = world.found(&[]).await;
        let (second, ada) = (server.invite("server2").await, server.invite("ada").await);
        server.note("secret").await;
        eventually("it knows her", async || second.labels().await.len() == 3).await;
        second.stop().await;
        ada.stop().await;
        server.ok("revoke", ada.operator()).await;
        let mut wire = world.wire(&ada.key()).await;
        let second = second.restart().await;
        wire.server = crate::ports::Contact::at(&second.node.status().addresses[0]);
        wire.network.connect(&wire.server).await.unwrap();
        assert_eq!(wire.call("search", json!({ "filter": {}, "limit": 10 })).await["error"]["code"], "UNTRUSTED_NODE");
    });
}

#[test]
fn what_a_revoked_server_took_unawares_still_reaches_the_mesh() {
    run(async |world| {
        let server = world.found(&[]).await;
        let bob = server.invite("bob").await;
        bob.stop().await;
        let second = server.invite("server2").await;
        second.stop().await;
        server.ok("revoke", second.operator()).await;
        world.hide(&server);

        let (second, bob) = (second.restart().await, bob.restart().await);
        bob.ok("configure", json!({ "bootstrap": ["server2:9090"] })).await;
        assert_eq!(bob.ok("contribute", json!({ "domain": "notes", "content": "unawares" })).await["replicas"], 1);
        bob.stop().await;
        let server = server.restart().await;
        eventually("it has been told", async || !second.ok("status", json!({})).await["member"].as_bool().unwrap())
            .await;
        let _bob = bob.restart().await;
        eventually("it is sent again", async || server.store.holds("unawares")).await;
    });
}

#[test]
fn keeping_again_covers_what_the_revoker_had_not_heard_of() {
    run(async |world| {
        let server = world.found(&[]).await;
        let (ada, dan) = (server.invite("ada").await, world.open("dan").await);
        let endorsed = ada.ok("endorse", json!({ "operator": dan.node.status().operator_key })).await;
        ada.stop().await;
        dan.ok("join", json!({ "ticket": endorsed["endorsement"] })).await;
        dan.note("by dan").await;
        server.stop().await;

        let (ada, keeping) = (ada.restart().await, with(dan.operator(), "keep"));
        let preview = ada.ok("revoke", with(keeping.clone(), "dryRun")).await;
        assert!(preview["summary"].as_str().unwrap().contains("more may be lost"));
        ada.ok("revoke", keeping.clone()).await;
        let server = server.restart().await;
        eventually("it has arrived", async || ada.ok("status", json!({})).await["peers"] == 1).await;
        ada.ok("revoke", keeping).await;
        assert_eq!(server.find(json!({})).await, ["by dan"]);
    });
}

#[test]
fn a_device_that_took_a_revoked_ones_place_is_let_in_by_a_server_that_has_heard_of_neither() {
    run(async |world| {
        let server = world.found(&["max_agents=2"]).await;
        let ada = server.invite("ada").await;
        let phone = ada.add_device("phone").await;
        server.stop().await;
        ada.ok("revoke", json!({ "id": phone.node.status().agent_id })).await;
        let (ticket, blank) = (ada.ok("provision", json!({})).await, world.open("server2").await);
        ada.stop().await;
        blank.node.adopt(ticket["ticket"].as_str().unwrap()).await.unwrap();

        let (server, second) = (server.restart().await, blank.restart().await);
        phone.stop().await;
        second.ok("configure", json!({ "bootstrap": server.node.status().addresses })).await;
        eventually("the two are linked", async || second.node.status().peers == 1).await;
    });
}
