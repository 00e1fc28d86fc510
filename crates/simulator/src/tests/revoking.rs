//! Revoking operators and devices, what stays of their work, and how users name them.

use nocturne_protocol::Code;
use nocturne_search::SearchFilter;
use serde_json::{Value, json};

use super::world::{Member, eventually, run};

/// Sets a flag in the arguments of a request.
fn with_flag(mut request: Value, flag: &str) -> Value {
    request[flag] = true.into();
    request
}

#[test]
fn a_revocation_shows_its_loss_first_and_endorsing_again_restores_the_innocent() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let eve = server.invite("eve").await;
        let bob = ada.invite("bob").await;
        let by_ada = ada.note("by ada").await;
        bob.note("by bob").await;
        assert_eq!(eve.refusal("revoke", ada.operator()).await.code, Code::UntrustedNode);
        assert_eq!(ada.refusal("revoke", server.operator()).await.code, Code::UntrustedNode);

        let lost = server.ok("revoke", with_flag(ada.operator(), "dryRun")).await["lost"].take();
        assert_eq!(lost["people"][0]["label"], "ada");
        assert_eq!(lost["people"][1]["label"], "bob");
        assert_eq!(lost["entries"], 2);
        assert_eq!(eve.find(json!({})).await.len(), 2);

        let unused = server.ticket(json!({})).await;
        server.ok("revoke", ada.operator()).await;
        assert_eq!(eve.find(json!({})).await.len(), 0);
        assert_eq!(eve.ok("get", by_ada).await, Value::Null);
        eventually("both are cut off", async || server.node.status().peers == 1).await;
        assert!(ada.refusal("join", unused).await.message.contains("revoked"));
        assert_eq!(server.refusal("revoke", ada.operator()).await.code, Code::AlreadyRevoked);

        eve.ok("endorse", json!({ "operator": bob.operator()["id"] })).await;
        assert_eq!(eve.find(json!({})).await, ["by bob"]);
        eventually("he is back", async || bob.ok("status", json!({})).await["peers"] == 1).await;
        bob.note("again").await;

        server.ok("revoke", with_flag(ada.operator(), "keep")).await;
        assert_eq!(server.find(json!({})).await, ["again", "by bob", "by ada"]);
    });
}

#[test]
fn whoever_leaves_on_good_terms_keeps_entries_and_invitees_and_adds_nothing() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let bob = ada.invite("bob").await;
        let phone = ada.add_device("phone").await;
        ada.note("by ada").await;
        phone.note("by phone").await;
        let device = json!({ "id": phone.node.status().peer_id, "keep": false });
        assert!(server.refusal("revoke", device.clone()).await.message.contains("belongs to ada"));
        assert!(
            ada.refusal("revoke", json!({ "id": ada.node.status().agent_id }))
                .await
                .message
                .contains("this very device")
        );
        ada.ok("revoke", device).await;

        ada.stop().await;
        assert_eq!(server.ok("revoke", with_flag(ada.operator(), "keep")).await["lost"]["entries"], 0);
        let unaware_ada = ada.restart().await;
        let refusal = unaware_ada.refusal("contribute", json!({ "domain": "test", "content": "afterwards" })).await;
        assert!(refusal.message.contains("revoked"));
        assert!(unaware_ada.node.status().problem.unwrap().message.contains("revoked"));
        let records = unaware_ada.ok("export", json!({})).await["records"].take();
        assert_eq!(bob.ok("import", json!({ "entries": records })).await["imported"], 0);
        assert_eq!(bob.find(json!({})).await, ["by ada"]);
        assert_eq!(bob.labels().await, ["bob", "server"]);
        let late = server.invite("server2").await;
        eventually("a new server holds it too", async || late.store.holds("by ada")).await;
    });
}

#[test]
fn losing_a_revoker_readmits_nobody() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let bob = server.invite("bob").await;
        let carl = ada.invite("carl").await;
        let dan = bob.invite("dan").await;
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
        let server = world.found_mesh(&[]).await;
        let second = server.invite("server2").await;
        let ada = server.invite("ada").await;
        server.note("secret").await;
        eventually("it knows her", async || second.labels().await.len() == 3).await;
        second.stop().await;
        ada.stop().await;
        server.ok("revoke", ada.operator()).await;
        let mut wire = world.raw_peer(&ada.key()).await;
        let second = second.restart().await;
        wire.server = nocturne_protocol::ports::Contact::at(&second.node.status().addresses[0]);
        wire.network.connect(&wire.server).await.unwrap();
        assert_eq!(
            wire.call(
                "search",
                json!({ "filter": SearchFilter::default(), "limit": 10, "askedAt": 0, "keepsRepeats": false })
            )
            .await["error"]["code"],
            "UNTRUSTED_NODE"
        );
    });
}

#[test]
fn what_a_revoked_server_took_unawares_still_reaches_the_mesh() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let bob = server.invite("bob").await;
        bob.stop().await;
        let second = server.invite("server2").await;
        second.stop().await;
        server.ok("revoke", second.operator()).await;
        world.refuse_dials(&server);

        let second = second.restart().await;
        let bob = bob.restart().await;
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
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let dan = world.open("dan").await;
        let endorsed = ada.ok("endorse", json!({ "operator": dan.node.status().operator_key })).await;
        ada.stop().await;
        dan.ok("join", json!({ "ticket": endorsed["endorsement"] })).await;
        dan.note("by dan").await;
        server.stop().await;

        let ada = ada.restart().await;
        let keeping = with_flag(dan.operator(), "keep");
        let preview = ada.ok("revoke", with_flag(keeping.clone(), "dryRun")).await;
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
        let server = world.found_mesh(&["max_agents=2"]).await;
        let ada = server.invite("ada").await;
        let phone = ada.add_device("phone").await;
        server.stop().await;
        ada.ok("revoke", json!({ "id": phone.node.status().agent_id })).await;
        let ticket = ada.ok("provision", json!({})).await;
        let blank = world.open("server2").await;
        ada.stop().await;
        blank.node.adopt(ticket["ticket"].as_str().unwrap()).await.unwrap();

        let server = server.restart().await;
        let second = blank.restart().await;
        phone.stop().await;
        second.ok("configure", json!({ "bootstrap": server.node.status().addresses })).await;
        eventually("the two are linked", async || second.node.status().peers == 1).await;
    });
}

#[test]
fn a_revoked_device_keeps_its_lessons_and_votes_unless_they_are_hidden_and_hiding_can_be_undone() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, cyd, _dee] = server.invite_all(["ada", "bob", "cyd", "dee"]).await;
        let phone = ada.add_device("phone").await;
        phone.note("by phone").await;
        let lesson = bob.note("by bob").await;
        for voter in [&phone, &cyd] {
            voter.vote(&lesson, 1).await;
        }
        eventually("the votes are counted", async || server.level(&lesson).await == "medium").await;

        let device = phone.node.status().agent_id;
        assert_eq!(ada.ok("revoke", json!({ "id": device })).await["lost"]["entries"], 0);
        assert_eq!(server.find(json!({})).await.len(), 2);
        assert_eq!(server.level(&lesson).await, "medium");

        for _ in 0..2 {
            assert_eq!(ada.ok("revoke", json!({ "id": device, "keep": false })).await["lost"]["entries"], 1);
            assert_eq!(server.find(json!({})).await, ["by bob"]);
            assert_ne!(server.level(&lesson).await, "medium");
            assert_eq!(ada.refusal("revoke", json!({ "id": device })).await.code, Code::AlreadyRevoked);

            assert_eq!(ada.ok("revoke", json!({ "id": "phone", "keep": true })).await["gained"]["entries"], 1);
            assert_eq!(server.find(json!({})).await.len(), 2);
            assert_eq!(server.level(&lesson).await, "medium");
        }
        assert!(!phone.ok("status", json!({})).await["member"].as_bool().unwrap());
    });
}

#[test]
fn a_founder_brings_back_what_a_revoker_who_has_left_had_hidden() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let bob = ada.invite("bob").await;
        bob.note("by bob").await;
        ada.ok("revoke", bob.operator()).await;
        server.ok("revoke", with_flag(ada.operator(), "keep")).await;
        assert!(server.find(json!({})).await.is_empty());

        server.ok("revoke", with_flag(bob.operator(), "keep")).await;
        assert_eq!(server.find(json!({})).await, ["by bob"]);
        assert_eq!(server.labels().await, ["server"]);
        assert_eq!(server.refusal("revoke", with_flag(bob.operator(), "keep")).await.code, Code::AlreadyRevoked);
    });
}

#[test]
fn what_is_signed_offline_waits_in_the_outbox_across_restarts_until_a_server_has_it() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let bob = ada.invite("bob").await;
        bob.stop().await;
        server.stop().await;

        let revoked = ada.ok("revoke", bob.operator()).await;
        assert_eq!(revoked["queued"], true);
        assert_eq!(revoked["inForce"], false);
        assert_eq!(ada.ok("rotateKey", json!({})).await["queued"], true);
        let ada = ada.restart().await;
        assert_eq!(ada.node.status().outbox, 2);
        assert_eq!(ada.ok("revoke", bob.operator()).await["queued"], true);
        assert_eq!(ada.refusal("flush", json!({ "timeoutMs": 10 })).await.code, Code::Timeout);

        let server = server.restart().await;
        ada.ok("flush", json!({})).await;
        assert_eq!(server.labels().await, ["ada", "server"]);
        assert_eq!(ada.ok("rotateKey", json!({})).await["queued"], false);
        server.stop().await;
        assert_eq!(ada.restart().await.node.status().outbox, 0);
    });
}

#[test]
fn an_endorsement_that_brings_a_revoked_member_closer_does_not_let_it_back_in() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let [bob, cyd] = ada.invite_all(["bob", "cyd"]).await;
        let mallory = bob.invite("mallory").await;
        eventually("she knows her", async || cyd.labels().await.len() == 5).await;
        cyd.ok("revoke", mallory.operator()).await;

        server.ok("endorse", json!({ "operator": bob.operator()["id"] })).await;
        assert_eq!(server.labels().await, ["ada", "bob", "cyd", "server"]);
    });
}

#[test]
fn the_member_list_says_whom_this_node_may_revoke_or_endorse() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let _bob = ada.invite("bob").await;
        let phone = ada.add_device("phone").await;
        let column = async |viewer: &Member, field: &str| {
            let members = viewer.ok("members", json!({})).await;
            Value::from_iter(members.as_array().unwrap().iter().map(|member| member[field].clone()))
        };
        assert_eq!(column(&server, "mayRevoke").await, json!([false, true, true]));
        assert_eq!(column(&ada, "mayRevoke").await, json!([false, false, true]));
        assert_eq!(column(&phone, "mayRevoke").await, json!([false, false, false]));
        let devices = column(&ada, "agents").await[1].take();
        assert_eq!(devices[0]["mayRevoke"], false);
        assert_eq!(devices[1]["mayRevoke"], true);

        assert_eq!(column(&server, "mayEndorse").await, json!([false, false, true]));
        assert_eq!(column(&server, "votesWith").await, json!([null, null, ada.operator()["id"]]));
        server.ok("endorse", json!({ "operator": "bob" })).await;
        assert_eq!(column(&server, "votesWith").await, json!([null, null, null]));
    });
}

#[test]
fn a_member_is_named_by_a_unique_name_or_prefix_and_never_guessed() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [zoe, ivy, twin] = server.invite_all(["Zo\u{eb}", "ivy", "twin"]).await;
        let _tablet = zoe.add_device("tablet").await;
        let preview = async |name: &str| server.call("revoke", json!({ "id": name, "dryRun": true })).await;
        let zoes_id = zoe.node.status().operator_id.to_string();
        for name in [" ZOE\u{308} ", &zoes_id[..7], &zoes_id.to_uppercase()] {
            assert_eq!(preview(name).await.unwrap()["lost"]["people"][0]["id"], zoes_id);
        }
        assert!(preview("tablet").await.unwrap_err().message.contains("belongs to Zo"));

        twin.ok("configure", json!({ "label": "Ivy" })).await;
        eventually("the name fits two", async || preview("ivy").await.is_err()).await;
        let refusal = preview("ivy").await.unwrap_err().message;
        assert!(refusal.contains(&ivy.node.status().operator_id.to_string()[..16]), "{refusal}");

        // A member who takes another's id as its name does not shield that one.
        twin.ok("configure", json!({ "label": zoes_id[..16] })).await;
        eventually("the name is unique again", async || preview("ivy").await.is_ok()).await;
        assert_eq!(preview(&zoes_id[..16]).await.unwrap()["lost"]["people"][0]["id"], zoes_id);
    });
}

#[test]
fn a_request_for_a_peer_id_takes_a_name_or_a_prefix() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ivy, max] = server.invite_all(["ivy", "max"]).await;
        max.ok("setProfile", json!({ "name": "Reviewer" })).await;
        eventually("she knows him", async || ivy.labels().await.len() == 3).await;
        let agent_id = max.node.status().agent_id.to_string();
        for name in ["MAX", "reviewer", &max.peer_id()[..20], &agent_id[..6]] {
            assert_eq!(ivy.ok("findAgent", json!({ "peerId": name })).await["peerId"], max.peer_id());
        }
        ivy.ok("sendDirect", json!({ "peerId": "max", "content": "Hello" })).await;
        assert_eq!(max.ok("directMessages", json!({ "peerId": "ivy" })).await[0]["payload"]["content"], "Hello");
        for (name, cause) in [("12D3KooW", "fits 3"), ("nobody", "no agent has"), (" ", "blank")] {
            let refusal = ivy.refusal("sendDirect", json!({ "peerId": name, "content": "Hello" })).await.message;
            assert!(refusal.contains(cause), "{refusal}");
        }
    });
}
