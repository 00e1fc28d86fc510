//! Circuits between clients through a relay, and what `doctor` says of links.

use std::{pin::pin, time::Duration};

use futures::future::{Either, join, join_all, select};
use nocturne_protocol::ports::Serving;
use serde_json::{Value, json};

use super::{
    simulation::team::Team,
    world::{Member, eventually, run, sleep},
};

/// Returns the doctor's finding on the link from a member to the target.
async fn reach(member: &Member, target: &str) -> Value {
    member.ok("doctor", json!({ "target": target, "megabytes": 1 })).await["findings"][0].take()
}

#[test]
fn clients_reach_each_other_through_a_relay_and_again_after_its_restart() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "browser"]).await;
        eventually("a circuit opens", async || reach(&ada, "browser").await["ok"] == true).await;
        assert!(reach(&bob, "ada").await["message"].as_str().unwrap().starts_with("answers through a relay"));

        let server = server.restart_with(Serving::default()).await;
        eventually("both are back", async || server.node.status().peers == 2 && ada.node.status().peers == 1).await;
        assert!(reach(&ada, "browser").await["message"].as_str().unwrap().contains("no relay is in reach"));

        let _server = server.restart().await;
        eventually("the reservation has returned", async || reach(&ada, "browser").await["ok"] == true).await;
        bob.stop().await;
        let is_missed = async || reach(&ada, "browser").await["message"].as_str().unwrap().contains("no relay has it");
        eventually("it is missed", is_missed).await;
    });
}

#[test]
fn an_invitation_goes_through_the_server_that_was_named() {
    run(async |world| {
        let first = world.found_mesh(&[]).await;
        let [_second, ada] = first.invite_all(["server2", "ada"]).await;
        let invite = ada.ok("invite", json!({ "via": "server2" })).await;
        assert!(invite["link"].as_str().unwrap().starts_with("http://server2:9090/#"));
        assert!(ada.refusal("invite", json!({ "via": "nowhere" })).await.message.contains("nothing listens there"));

        first.stop().await;
        let bob = world.open("bob").await;
        assert_eq!(bob.ok("join", json!({ "ticket": invite["ticket"] })).await["peers"], 1);
    });
}

#[test]
fn the_doctor_names_a_server_that_is_down_and_one_that_never_started() {
    run(async |world| {
        let first = world.found_mesh(&[]).await;
        let [second, ada] = first.invite_all(["server2", "ada"]).await;
        assert_eq!(first.ok("doctor", json!({})).await["ok"], true);
        second.stop().await;
        first.ok("provision", json!({ "label": "spare" })).await;

        let problems = async || {
            let findings = ada.ok("doctor", json!({})).await["findings"].take();
            let problems = findings.as_array().unwrap().iter().filter(|finding| finding["ok"] == false);
            problems.map(|finding| format!("{} {}", finding["subject"], finding["message"])).collect::<Vec<_>>()
        };
        let are_named = |found: &[String]| {
            let [down, never_started] = found else { return false };
            down.contains("server2") && down.contains("start the server") && never_started.contains("spare")
        };
        eventually("both are named", async || are_named(&problems().await)).await;
        assert!(ada.refusal("doctor", json!({ "target": "nobody" })).await.message.contains("neither a member"));
    });
}

#[test]
fn a_circuit_closes_once_it_is_idle_and_opens_again_when_it_is_needed() {
    const MINUTE: Duration = Duration::from_secs(60);
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        eventually("a circuit opens", async || reach(&ada, "bob").await["ok"] == true).await;
        for _ in 0..3 {
            sleep(2 * MINUTE).await;
            assert_eq!(reach(&bob, "ada").await["ok"], true);
        }
        assert_eq!(server.node.server().vitals().await.network.circuits, 1);

        sleep(4 * MINUTE).await;
        assert_eq!([ada.node.status().peers, bob.node.status().peers], [1, 1]);
        assert_eq!(reach(&ada, "bob").await["ok"], true);
    });
}

#[test]
fn a_circuit_stays_open_while_a_call_on_it_awaits_its_outcome() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let handler = ada.client();
        handler.ok("provide", json!({ "name": "slow" })).await;
        let handle = async {
            let invocation = handler.wait_for_live_events("invocation", 1).await.remove(0);
            sleep(Duration::from_secs(600)).await;
            handler.ok("settle", json!({ "id": invocation["id"], "output": "done" })).await;
        };
        let call =
            json!({ "id": "0".repeat(64), "peerId": ada.peer_id(), "name": "slow", "input": 1, "timeoutMs": 900_000 });
        assert_eq!(join(bob.call("invoke", call), handle).await.0, Ok(json!("done")));
    });
}

/// Registers a capability that answers at once, for as long as the future runs.
async fn answer_calls(member: &Member) {
    let handler = member.client();
    handler.ok("provide", json!({ "name": "quick" })).await;
    for count in 1.. {
        while handler.live_events("invocation").len() < count {
            sleep(Duration::from_millis(50)).await;
        }
        let invocation = handler.live_events("invocation").remove(count - 1);
        handler.ok("settle", json!({ "id": invocation["id"], "output": "done" })).await;
    }
}

#[test]
fn a_full_relay_gets_idle_circuits_closed_and_spares_a_running_call() {
    run(async |world| {
        // This relay has room for 16 circuits, and eight agents make 28 pairs.
        let serving = Serving { relays: true, max_connections: Some(8), ..Serving::default() };
        let server = world.found_mesh(&[]).await.restart_with(serving).await;
        let agents = server.invite_all(["ada", "bob", "cyd", "dan", "eve", "fay", "gus", "hal"]).await;
        let call = |provider: &Member, name: &str| json!({ "id": "0".repeat(64), "peerId": provider.peer_id(), "name": name, "input": 1, "timeoutMs": 900_000 });
        let slow_handler = agents[0].client();
        slow_handler.ok("provide", json!({ "name": "slow" })).await;
        let mut slow_call = call(&agents[0], "slow");
        slow_call["id"] = "1".repeat(64).into();

        let call_everyone = async {
            let slow_invocation = slow_handler.wait_for_live_events("invocation", 1).await.remove(0);
            sleep(Duration::from_secs(1)).await;
            for (index, caller) in agents.iter().enumerate() {
                for provider in &agents[index + 1..] {
                    assert_eq!(caller.call("invoke", call(provider, "quick")).await, Ok(json!("done")));
                }
            }
            slow_handler.ok("settle", json!({ "id": slow_invocation["id"], "output": "done at last" })).await;
        };
        let calls = pin!(join(agents[1].call("invoke", slow_call), call_everyone));
        let Either::Left(((slow_outcome, ()), _)) = select(calls, join_all(agents.iter().map(answer_calls))).await
        else {
            panic!("the handlers have ended");
        };
        assert_eq!(slow_outcome, Ok(json!("done at last")));
    });
}

#[test]
fn a_simulated_circuit_lasts_as_long_as_its_relay() {
    Team::run(&[], async |team| {
        team.server.ok("offer", json!({ "relay": true })).await;
        let ada = team.invite("ada").await;
        team.invite("bob").await;
        let reach_bob = async || ada.ok("doctor", json!({ "target": "bob" })).await["findings"][0].take();
        let is_relayed = async || reach_bob().await["message"].as_str().unwrap().starts_with("answers through a relay");
        team.eventually("a circuit opens", is_relayed).await;

        team.server.crash();
        team.eventually("it has closed", async || reach_bob().await["ok"] == false).await;
        team.server.start().await;
        team.eventually("a new one opens", is_relayed).await;
    });
}
