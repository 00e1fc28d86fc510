use std::rc::Rc;

use serde_json::json;

use super::world::{Member, World, eventually, run};
use crate::Code;

/// The first is a server.
async fn three_founders(world: &Rc<World>, preset: &str) -> [Member; 3] {
    let (server, ada, bob) = (world.open("server").await, world.open("ada").await, world.open("bob").await);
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
        let as_guest = world.wire(&world.open("blank").await.key()).await;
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
            eventually("it knows of the others'", async || {
                founder.ok("members", json!({})).await == server.ok("members", json!({})).await
            })
            .await;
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
