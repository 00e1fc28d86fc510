//! Meshes with several founders: thresholds, amendments, and what only founders may do.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::Code;
use serde_json::json;

use super::world::{Member, World, eventually, run};

/// Founds a mesh with three founders, of whom the first is a server.
async fn three_founders(world: &Rc<World>, preset: &str) -> [Member; 3] {
    let server = world.open("server").await;
    let ada = world.open("ada").await;
    let bob = world.open("bob").await;
    let founders = [&ada, &bob].map(|founder| founder.node.status().operator_key);
    server.ok("init", json!({ "preset": preset, "founders": founders })).await;
    for founder in [&ada, &bob] {
        assert_eq!(founder.ok("join", json!({ "ticket": "server:9090" })).await["member"], true);
    }
    [server, ada, bob]
}

#[test]
fn a_guest_reads_and_becomes_a_member_with_three_invitations() {
    run(async |world| {
        let [server, ada, bob] = three_founders(&world, "public").await;
        ada.note("for everyone").await;
        let eve = world.open("eve").await;
        assert_eq!(eve.ok("join", json!({ "ticket": "http://server:9090" })).await["member"], false);
        assert_eq!(eve.find(json!({})).await, ["for everyone"]);
        assert!(
            eve.refusal("contribute", json!({ "domain": "a", "content": "b" }))
                .await
                .message
                .contains("a guest can only read")
        );
        let as_guest = world.raw_peer(&world.open("blank").await.key()).await;
        let record = server.ok("export", json!({})).await["records"][0].take();
        assert_eq!(as_guest.call("deposit", json!({ "records": [record] })).await["ok"][0]["code"], "UNTRUSTED_NODE");

        let mut tickets = Vec::new();
        for (inviter, missing) in [(&server, "2 more are"), (&ada, "1 more is"), (&ada, "1 more is")] {
            tickets.push(inviter.ticket(json!({})).await["ticket"].as_str().unwrap().to_owned());
            assert!(eve.refusal("join", json!({ "ticket": tickets.join(" ") })).await.message.contains(missing));
        }
        tickets.push(bob.ticket(json!({})).await["ticket"].as_str().unwrap().to_owned());
        assert_eq!(eve.ok("join", json!({ "ticket": tickets.join(" ") })).await["member"], true);
        eve.note("from a member").await;
        assert_eq!(bob.find(json!({ "query": "member" })).await, ["from a member"]);

        let mut states = Vec::new();
        for founder in [&server, &server, &ada, &bob] {
            let revokers = async |member: &Member| member.ok("members", json!({})).await[3]["revokedBy"].take();
            eventually("it knows of the others'", async || revokers(founder).await == revokers(&server).await).await;
            let effect = founder.ok("revoke", eve.operator()).await;
            states.push(json!([effect["signatures"], effect["inForce"], effect["lost"]["entries"]]));
        }
        assert_eq!(json!(states), json!([[1, false, 1], [1, false, 1], [2, false, 1], [3, true, 1]]));
        assert_eq!(server.find(json!({})).await, ["for everyone"]);
        let mut keeping = eve.operator();
        keeping["keep"] = true.into();
        assert!(bob.ok("revoke", keeping).await["summary"].as_str().unwrap().contains("signers differ"));
        assert_eq!(server.find(json!({})).await.len(), 2);
        eventually("it is not even a guest", async || eve.node.status().peers == 0).await;
    });
}

#[test]
fn founders_amend_by_majority_and_the_mesh_outlives_its_first_server() {
    run(async |world| {
        let [server, ada, bob] = three_founders(&world, "team").await;
        let eve = server.invite("eve").await;
        server.note("from the first server").await;
        assert_eq!(eve.refusal("amend", json!({ "set": ["max_depth=9"] })).await.code, Code::UntrustedNode);
        let second = world.provisioned("server2", &ada.ok("provision", json!({})).await, &server).await;
        eventually("it holds all", async || second.store.holds("from the first server")).await;
        for member in [&ada, &bob, &eve] {
            member.ok("configure", json!({ "bootstrap": ["server2:9090"] })).await;
        }
        let change = json!({ "set": ["min_endorsements=2"], "removeFounders": [server.node.status().operator_id] });
        server.stop().await;

        assert_eq!(ada.ok("amend", change.clone()).await["inForce"], false);
        eventually("it is proposed", async || bob.ok("policy", json!({})).await["proposals"][0].is_object()).await;
        assert_eq!(bob.ok("amend", change).await["inForce"], true);
        eventually("it has spread", async || eve.ok("policy", json!({})).await["policy"]["min_endorsements"] == 2)
            .await;
        assert_eq!(eve.labels().await, ["ada", "bob", "eve"]);

        let dan = world.open("dan").await;
        let mut endorsements = Vec::new();
        for founder in [&ada, &bob] {
            let endorsed = founder.ok("endorse", json!({ "operator": dan.node.status().operator_key })).await;
            endorsements.push(endorsed["endorsement"].as_str().unwrap().to_owned());
        }
        assert_eq!(
            dan.ok("join", json!({ "ticket": endorsements.join(",") })).await["meshId"],
            json!(ada.node.status().mesh_id)
        );
        assert_eq!(dan.find(json!({})).await, ["from the first server"]);
    });
}

#[test]
fn the_founders_can_bring_back_the_lessons_of_one_whom_they_removed() {
    run(async |world| {
        let [server, ada, bob] = three_founders(&world, "team").await;
        bob.note("by bob").await;
        for (keep, found) in [(false, 0), (true, 1), (false, 0), (true, 1)] {
            let request = json!({ "id": bob.operator()["id"], "keep": keep });
            assert_eq!(ada.ok("revoke", request.clone()).await["inForce"], false);
            assert_eq!(server.ok("revoke", request.clone()).await["inForce"], true);
            assert_eq!(server.find(json!({})).await.len(), found);
            assert_eq!(server.refusal("revoke", request).await.code, Code::AlreadyRevoked);
        }
        assert_eq!(server.labels().await, ["ada", "server"]);
    });
}

#[test]
fn a_recovery_keeps_out_a_founder_whom_you_helped_to_remove() {
    run(async |world| {
        let [server, ada, bob] = three_founders(&world, "team").await;
        let key = ada.ok("recoveryKey", json!({})).await;
        world.skip(Duration::from_secs(2 * 86_400));
        ada.ok("revoke", bob.operator()).await;
        server.ok("revoke", bob.operator()).await;
        ada.stop().await;

        let new = world.open("new").await;
        new.ok("configure", json!({ "bootstrap": ["server:9090"] })).await;
        new.ok("recoverKey", json!({ "recoveryKey": key, "since": "2027-01-16" })).await;
        assert_eq!(server.labels().await, ["ada", "server"]);
    });
}

#[test]
fn only_a_founder_can_federate() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let node = json!({ "node": world.open("outsider").await.key().public() });
        assert!(ada.refusal("federate", node.clone()).await.message.contains("only founders"));
        assert_eq!(server.ok("federate", node.clone()).await["trustLevel"], "full");
        eventually("she knows of it", async || ada.ok("federation", json!({})).await[0].is_object()).await;
        assert_eq!(ada.refusal("defederate", node).await.code, Code::UntrustedNode);
    });
}
