//! Profiles, and calls to the capabilities that they list.

use std::time::Duration;

use futures::future::join;
use nocturne_protocol::{Code, Result};
use serde_json::{Value, json};

use super::world::{Client, Member, eventually, run};

/// Makes the arguments of a call to `echo`. The number is both its id and its input.
fn echo_call(provider: &Member, number: u8) -> Value {
    json!({ "id": format!("{number:064}"), "peerId": provider.peer_id(), "name": "echo", "input": [number] })
}

/// Makes a call, has the handler answer it with its input, and returns what the caller gets.
async fn call_and_echo(caller: &Member, request: Value, handler: &Client) -> Result<Value> {
    let count = handler.live_events("invocation").len() + 1;
    let handle = async {
        let invocation = handler.wait_for_live_events("invocation", count).await.remove(count - 1);
        handler.ok("settle", json!({ "id": invocation["id"], "output": invocation["input"] })).await;
    };
    join(caller.call("invoke", request), handle).await.0
}

#[test]
fn a_call_runs_once_knows_its_caller_and_is_limited_by_operator() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let phone = bob.add_device("phone").await;
        let handler = ada.client();
        handler.ok("provide", json!({ "name": "echo", "rateLimit": "2/min" })).await;

        assert_eq!(call_and_echo(&bob, echo_call(&ada, 1), &handler).await, Ok(json!([1])));
        assert_eq!(handler.live_events("invocation")[0]["caller"]["operatorId"], bob.operator()["id"]);
        assert!(bob.refusal("invoke", echo_call(&ada, 1)).await.message.contains("has run"));
        assert_eq!(call_and_echo(&phone, echo_call(&ada, 1), &handler).await, Ok(json!([1])));
        let refusal = bob.refusal("invoke", echo_call(&ada, 2)).await;
        assert!(refusal.code == Code::RateLimited && refusal.retry_after_ms.is_some());
        assert_eq!(call_and_echo(&server, echo_call(&ada, 2), &handler).await, Ok(json!([2])));
        assert_eq!(call_and_echo(&ada, echo_call(&ada, 2), &handler).await, Ok(json!([2])));
        assert_eq!(ada.refusal("invoke", echo_call(&bob, 3)).await.code, Code::UnknownCapability);
    });
}

#[test]
fn a_profile_links_its_versions_and_expires_unless_it_is_renewed() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, quiet] = server.invite_all(["ada", "bob", "quiet"]).await;
        let watcher = bob.client();
        let handler = ada.client();
        watcher.ok("attend", json!({ "interest": "agents", "attends": true })).await;
        let first = ada.ok("setProfile", json!({ "description": "The first" })).await;
        assert_eq!(watcher.wait_for_live_events("discovered", 1).await[0], first);
        handler.ok("provide", json!({ "name": "echo" })).await;

        let providers = async || bob.ok("findAgents", json!({ "capability": "echo" })).await;
        assert_eq!(providers().await[0]["previousVersion"], first["cid"]);
        assert!(bob.call("readPiece", json!({ "root": first["cid"], "cid": first["cid"] })).await.is_ok());
        let find = async |member: &Member| bob.ok("findAgent", json!({ "peerId": member.peer_id() })).await;
        eventually("an agent with no published profile is asked for it", async || {
            find(&quiet).await["name"] == "quiet"
        })
        .await;

        drop(handler);
        eventually("the capability is withdrawn", async || providers().await == json!([])).await;
        ada.stop().await;
        assert_eq!(find(&ada).await["description"], "The first");
        world.skip(Duration::from_secs(25 * 3600));
        assert_eq!(find(&ada).await, Value::Null);
    });
}

#[test]
fn a_guest_can_call_only_a_handler_that_allows_guests() {
    run(async |world| {
        let server = world.found_mesh(&["access=open"]).await;
        let ada = server.invite("ada").await;
        let guest = world.open("guest").await;
        guest.ok("join", json!({ "ticket": "http://server:9090" })).await;
        let handler = ada.client();
        handler.ok("provide", json!({ "name": "echo" })).await;
        let mut request = echo_call(&ada, 1);
        request["timeoutMs"] = 3000.into();
        assert_eq!(guest.refusal("invoke", request).await.code, Code::UntrustedNode);
        assert!(handler.live_events("invocation").is_empty());
        assert_eq!(call_and_echo(&server, echo_call(&ada, 2), &handler).await, Ok(json!([2])));

        handler.ok("provide", json!({ "name": "echo", "guests": true })).await;
        assert_eq!(call_and_echo(&guest, echo_call(&ada, 3), &handler).await, Ok(json!([3])));
    });
}
