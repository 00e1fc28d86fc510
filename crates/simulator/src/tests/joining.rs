//! Invitations, joining, and the label that a node enters a mesh with.

use std::{rc::Rc, time::Duration};

use futures::future::join_all;
use nocturne_protocol::Code;
use serde_json::json;

use super::world::{Member, World, eventually, run};

#[test]
fn of_several_who_race_for_one_invitation_one_gets_in() {
    run(async |world| {
        let ticket = world.found_mesh(&[]).await.ticket(json!({})).await;
        let outcomes =
            join_all(["a", "b", "c", "d"].map(async |name| world.open(name).await.call("join", ticket.clone()).await))
                .await;
        let refusals: Vec<_> = outcomes.into_iter().filter_map(Result::err).collect();
        assert_eq!(refusals.len(), 3);
        assert!(
            refusals.iter().all(|error| error.code == Code::InviteInvalid && error.message.contains("already used"))
        );
    });
}

#[test]
fn an_invitation_survives_a_restart_and_a_join_that_failed_halfway_but_not_its_time() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ticket = server.ticket(json!({})).await;
        let short_lived = server.ticket(json!({ "ttl": "1m" })).await;
        let _server = server.restart().await;
        world.skip(Duration::from_secs(60));

        let ada = world.open("ada").await;
        assert!(ada.refusal("join", short_lived).await.message.contains("expired"));
        ada.store.full.set(true);
        assert_eq!(ada.refusal("join", ticket.clone()).await.code, Code::StorageFull);
        ada.store.full.set(false);
        assert_eq!(ada.ok("join", ticket).await["peers"], 1);
        assert_eq!(ada.restart().await.ok("status", json!({})).await["peers"], 1);
    });
}

#[test]
fn a_member_invites_through_a_server_as_far_as_the_policy_lets_it() {
    run(async |world| {
        let server = world.found_mesh(&["max_depth=2", "max_agents=2"]).await;
        let ada = server.invite("ada").await;
        let bob = ada.invite("bob").await;
        bob.note("from two steps away").await;
        assert_eq!(server.ok("query", json!({})).await["results"][0]["trust"], 1.0);
        assert!(bob.refusal("invite", json!({})).await.message.contains("max_depth"));

        let phone = world.open("phone").await;
        let joined = phone.ok("join", ada.ticket(json!({ "device": true })).await).await;
        assert_eq!(joined["operatorId"], json!(ada.node.status().operator_id));
        assert!(phone.refusal("invite", json!({})).await.message.contains("needs the operator key"));
        assert!(ada.refusal("invite", json!({ "device": true })).await.message.contains("max_agents"));

        let members = server.ok("members", json!({})).await;
        let summarise = |member: &serde_json::Value| {
            json!([member["label"], member["endorsedBy"], member["agents"].as_array().unwrap().len()])
        };
        let [founder, first] = [&server, &ada].map(|member| member.node.status().operator_id);
        assert_eq!(
            json!(Vec::from_iter(members.as_array().unwrap().iter().map(summarise))),
            json!([["server", [], 1], ["ada", [founder], 2], ["bob", [first], 1]])
        );

        let ticket = ada.ticket(json!({})).await;
        ada.stop().await;
        eventually("the server has noticed", async || server.node.status().peers == 2).await;
        assert!(
            world.open("eve").await.refusal("join", ticket).await.message.contains("inviter's node is not running")
        );
    });
}

#[test]
fn a_new_label_reaches_members_that_were_connected_and_those_that_were_away() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let bob = server.invite("bob").await;
        let eve = server.invite("eve").await;
        ada.note("signed").await;
        eve.stop().await;
        ada.ok("configure", json!({ "label": "Ada L." })).await;

        let label = async |member: &Member| member.ok("query", json!({})).await["results"][0]["author"]["label"].take();
        eventually("it has spread", async || label(&bob).await == "Ada L.").await;
        assert_eq!(label(&eve.restart().await).await, "Ada L.");
    });
}

#[test]
fn joining_publishes_nothing_that_was_private_and_a_second_mesh_is_refused() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = world.open("ada").await;
        let id = ada.note("mine alone").await;
        ada.ok("join", server.ticket(json!({})).await).await;
        ada.ok("flush", json!({})).await;
        assert!(!server.store.holds("alone"));
        assert_eq!(ada.ok("publish", id).await["replicas"], 1);
        assert_eq!(server.find(json!({})).await, ["mine alone"]);

        let elsewhere = world.open("server2").await;
        elsewhere.ok("init", json!({})).await;
        assert!(ada.refusal("join", elsewhere.ticket(json!({})).await).await.message.contains("another mesh"));
    });
}

/// Opens a home as the first release left it: with a stored label, and no note of whether the user chose it.
async fn home_of_first_release(world: &Rc<World>, name: &str, label: &str) -> Member {
    let original = world.open(label).await;
    original.stop().await;
    world.open_on(name, original.store.clone()).await.unwrap()
}

#[test]
fn the_first_releases_default_label_does_not_bring_the_machines_name_into_a_mesh() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        for (login, stored, signed) in [
            ("ada", "ada@workstation.example.org", "ada"),
            ("nocturned", "bob@workstation.example.org", "bob"),
            ("agent", "workstation.example.org", "agent"),
            ("cyd", "cyd@renamed-workstation", "cyd"),
            ("dee", "dee@renamed-workstation.local", "dee"),
            ("long", "a-very-long-login@workstation.example.org", "a-very-long-login"),
            ("eve", "eve@example.com", "eve@example.com"),
            ("fay", "reviewer@work", "reviewer@work"),
        ] {
            let member = home_of_first_release(&world, login, stored).await;
            assert_eq!(member.ok("join", server.ticket(json!({})).await).await["label"], signed);
        }
        assert!(!server.store.holds("workstation"));

        let founder = home_of_first_release(&world, "gus", "gus@workstation.example.org").await;
        founder.ok("init", json!({})).await;
        assert_eq!(founder.labels().await, ["gus"]);
    });
}

#[test]
fn a_chosen_label_stays_even_if_it_names_the_machine() {
    run(async |world| {
        let ada = world.open("ada").await;
        ada.ok("configure", json!({ "label": "ada@workstation.example.org" })).await;
        let ada = ada.restart().await;
        assert_eq!(ada.ok("init", json!({})).await["label"], "ada@workstation.example.org");
    });
}
