//! How links come and go: around a restart, with a server that hangs, on a change of standing, and across wire
//! versions.

use std::{cell::Cell, rc::Rc, time::Duration};

use futures::{
    FutureExt, StreamExt,
    future::{join, join_all},
};
use nocturne_core::testing::{FetchRecords, ListTasks, Rpc, SearchRequest, WIRE_VERSION};
use nocturne_protocol::Code;
use serde_json::{Value, json};

use super::world::{Member, elapsed, eventually, run, sleep, within};

const SECOND: Duration = Duration::from_secs(1);

/// Returns the output, and the simulated time that it took.
async fn timed<T>(future: impl Future<Output = T>) -> (T, Duration) {
    let began = elapsed();
    (future.await, elapsed() - began)
}

fn lesson(content: &str) -> Value {
    json!({ "domain": "notes", "content": content })
}

async fn is_partial(member: &Member) -> bool {
    member.ok("query", json!({})).await["partial"] == true
}

#[test]
fn a_request_just_after_a_restart_reaches_the_server_however_long_that_was_down() {
    run(async |world| {
        let mut server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        for down_ms in (0..4000).step_by(170) {
            server.stop().await;
            sleep(Duration::from_millis(down_ms)).await;
            server = server.restart().await;
            assert_eq!(ada.call("claimTask", json!({})).await, Ok(Value::Null), "down for {down_ms} ms");
        }
    });
}

#[test]
fn a_query_finds_a_server_that_refused_the_one_before_it_a_moment_ago() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        server.stop().await;
        sleep(30 * SECOND).await;
        assert!(is_partial(&ada).await);
        sleep(SECOND / 8).await;
        let _server = server.restart().await;
        assert!(!is_partial(&ada).await);
    });
}

#[test]
fn a_request_waits_for_a_handshake_that_takes_over_a_second() {
    run(async |world| {
        let mut server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        // The first request starts the handshake, and the second finds it under way.
        for pause in [Duration::ZERO, SECOND] {
            sleep(10 * SECOND).await;
            server = server.restart().await;
            world.stall(&server, true);
            sleep(pause).await;
            let resume = async {
                sleep(SECOND).await;
                world.stall(&server, false);
            };
            assert!(!join(is_partial(&ada), resume).await.0, "after {pause:?}");
        }
    });
}

#[test]
fn a_question_that_was_sent_on_a_dead_connection_is_asked_again_on_a_new_one() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        // As when a machine reboots, the client does not hear that its connection has closed.
        world.stall(&server, true);
        let server = server.restart().await;
        let resume = async {
            sleep(SECOND / 10).await;
            world.stall(&server, false);
        };
        assert!(!join(is_partial(&ada), resume).await.0);
    });
}

#[test]
fn after_one_timeout_no_kind_of_call_waits_for_a_hung_server_and_nothing_is_lost() {
    for first in ["query", "contribute", "tasks"] {
        run(async |world| {
            let server = world.found_mesh(&[]).await;
            let ada = server.invite("ada").await;
            let id = server.note("the server's own").await;
            let arguments = |op| match op {
                "contribute" => lesson(&format!("written at {:?}", elapsed())),
                "get" => id.clone(),
                _ => json!({}),
            };
            world.stall(&server, true);
            let (_, wait) = timed(ada.call(first, arguments(first))).await;
            assert!(wait <= 5 * SECOND + SECOND / 10, "the first {first} took {wait:?}");
            assert!(ada.node.status().problem.unwrap().message.contains("does not answer"));

            // This outlasts the link, and several attempts to make a new one.
            for _ in 0..12 {
                for op in ["query", "contribute", "get", "tasks", "domains", "status"] {
                    let (_, wait) = timed(ada.call(op, arguments(op))).await;
                    assert!(wait < SECOND, "{op} took {wait:?} at {:?}", elapsed());
                }
                assert!(is_partial(&ada).await);
                sleep(5 * SECOND).await;
            }
            world.stall(&server, false);
            eventually("the outbox is empty", async || ada.node.status().outbox == 0).await;
            let written = 12 + usize::from(first == "contribute");
            assert_eq!(ada.find(json!({ "query": "written" })).await.len(), written);
        });
    }
}

#[test]
fn after_one_timeout_no_call_waits_for_a_server_that_ignores_its_kind_of_request() {
    let cases =
        [("query", SearchRequest::OP), ("contribute", "deposit"), ("get", FetchRecords::OP), ("tasks", ListTasks::OP)];
    for (call, ignored_op) in cases.into_iter().chain([("revoke", "list-grants"), ("revoke", "share-grants")]) {
        run(async |world| {
            let server = world.found_mesh(&[]).await;
            let [second, ada] = server.invite_all(["server2", "ada"]).await;
            let id = server.note("the server's own").await;
            let invitees = ada.invite_all(["bob", "cy", "di", "ed", "flo", "gus"]).await;
            let is_ignoring = Rc::new(Cell::new(true));
            let answered = Rc::new(Cell::new(0));
            let answer = {
                let is_ignoring = is_ignoring.clone();
                let answered = answered.clone();
                move |request: &Value| {
                    if request["op"] == ignored_op {
                        if is_ignoring.get() {
                            return None;
                        }
                        answered.update(|count| count + 1);
                    }
                    Some(match request["op"].as_str().unwrap() {
                        "echo" => json!(0),
                        "deposit" => json!(vec![Value::Null; request["body"]["records"].as_array().unwrap().len()]),
                        _ => Value::Null,
                    })
                }
            };
            ada.wait_for_peers(2).await;
            world.impostor(&second, &ada, answer).await;
            server.stop().await;
            ada.wait_for_peers(1).await;
            let make_call = async |number: usize| {
                let arguments = match call {
                    "contribute" => lesson(&format!("lesson number {number}")),
                    "get" => id.clone(),
                    "revoke" => invitees[number].operator(),
                    _ => json!({}),
                };
                timed(ada.call(call, arguments)).await.1
            };

            assert!(make_call(0).await >= 2 * SECOND, "{call} does not wait for {ignored_op}");
            for number in 1..4 {
                let wait = make_call(number).await;
                assert!(wait < SECOND, "{call} waited {wait:?} for {ignored_op}");
                sleep(10 * SECOND).await;
            }

            is_ignoring.set(false);
            sleep(30 * SECOND).await;
            for number in 4..6 {
                let before = answered.get();
                make_call(number).await;
                assert!(answered.get() > before, "{ignored_op} is no longer sent");
            }
        });
    }
}

#[test]
fn a_server_that_resumes_is_used_again_at_once() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        world.stall(&server, true);
        assert!(is_partial(&ada).await);
        assert_eq!(ada.ok("contribute", lesson("meanwhile")).await["queued"], true);
        sleep(10 * SECOND).await;
        world.stall(&server, false);
        within(SECOND, "the outbox is empty", async || ada.node.status().outbox == 0).await;
        assert!(!is_partial(&ada).await);
    });
}

#[test]
fn requests_that_their_callers_gave_up_on_still_count_against_the_limit_of_streams() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [second, ada] = server.invite_all(["server2", "ada"]).await;
        let searches = Rc::new(Cell::new(0));
        let count = searches.clone();
        let answer_only_probes = move |request: &Value| {
            count.update(|count| count + usize::from(request["op"] == SearchRequest::OP));
            (request["op"] == "echo").then(|| json!(0))
        };
        world.impostor(&second, &ada, answer_only_probes).await;
        for _ in 0..3 {
            join_all((0..20).map(|_| is_partial(&ada))).await;
        }
        assert!((20..=24).contains(&searches.get()), "{} streams are open", searches.get());
    });
}

#[test]
fn a_home_restored_from_a_backup_says_that_no_server_answered() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let id = server.note("only on the server").await;
        let passphrase = "a long passphrase";
        let backup = ada.ok("exportKey", json!({ "passphrase": passphrase })).await;
        join(ada.stop(), server.stop()).await;

        let blank = world.open("laptop").await;
        let session = blank.node.session(drop);
        let request = json!({ "importKey": { "backup": backup, "passphrase": passphrase } });
        session.receive(&json!({ "id": 1, "token": "", "request": request }).to_string());
        blank.node.replaced().await;
        let laptop = blank.restart().await;
        assert!(is_partial(&laptop).await);
        assert_eq!(laptop.refusal("get", id).await.code, Code::Unreachable);
    });
}

#[test]
fn a_member_that_starts_serving_takes_part_in_gossip() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        ada.stop().await;
        let second = world.open_on("server2", ada.store.clone()).await.unwrap();
        for node in [&server.node, &second.node] {
            within(10 * SECOND, "they gossip", async || node.server().vitals().await.network.gossip_peers == 1).await;
        }
        // One reconnection is enough.
        let dials = world.dials(&server) + world.dials(&second);
        server.invite("bob").await.stop().await;
        sleep(60 * SECOND).await;
        assert_eq!(server.node.status().peers, 1);
        assert!(world.dials(&server) + world.dials(&second) <= dials + 4);
    });
}

#[test]
fn whoever_joins_an_open_mesh_keeps_its_first_link() {
    run(async |world| {
        let server = world.found_mesh(&["access=open"]).await;
        let [second, ada] = server.invite_all(["server2", "ada"]).await;
        ada.wait_for_peers(2).await;
        let watched = [&server, &second, &ada].map(Member::subscribe);
        sleep(30 * SECOND).await;
        for (_, events) in &watched {
            let events = json!(*events.borrow()).to_string();
            assert!(!events.contains("disconnected"), "{events}");
        }
        assert_eq!(second.node.server().vitals().await.network.gossip_peers, 1);
    });
}

#[test]
fn a_revoked_server_leaves_every_routing_table() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [second, ada] = server.invite_all(["server2", "ada"]).await;
        let routes = async || {
            [server.node.server().vitals().await.network.routes, ada.node.server().vitals().await.network.routes]
        };
        eventually("it is in both", async || routes().await == [1, 2]).await;
        server.ok("revoke", second.operator()).await;
        eventually("it is in neither", async || routes().await == [0, 1]).await;
    });
}

#[test]
fn a_client_that_is_refused_for_its_wire_version_says_so_and_keeps_its_outbox() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let newer = world.answer_in_place_of(&server, json!({ "wire": WIRE_VERSION + 1, "ok": null })).await;
        assert_eq!(ada.ok("contribute", lesson("kept")).await["queued"], true);

        let dials = world.dials(&server);
        for _ in 0..600 {
            let status = ada.ok("status", json!({})).await;
            assert_eq!(json!([status["problem"]["code"], status["outbox"]]), json!(["UPGRADE_REQUIRED", 1]));
            assert!(status["problem"]["message"].as_str().unwrap().contains("upgrade Nocturne Mesh on this node"));
            sleep(SECOND / 10).await;
        }
        assert!(world.dials(&server) - dials <= 25, "{} dials in a minute", world.dials(&server) - dials);

        drop(newer);
        let server = server.restart().await;
        eventually("it is delivered", async || server.store.holds("kept") && ada.node.status().problem.is_none()).await;
    });
}

#[test]
fn one_server_of_another_wire_version_is_reported_whatever_the_others_do() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [second, ada] = server.invite_all(["server2", "ada"]).await;
        let _older = world.answer_in_place_of(&second, json!({ "ok": null })).await;
        let is_reported =
            async || ada.node.status().problem.is_some_and(|problem| problem.message.contains("that peer"));
        eventually("it is reported", is_reported).await;
        assert_eq!(ada.ok("contribute", lesson("still taken")).await["replicas"], 1);
        server.stop().await;
        sleep(30 * SECOND).await;
        assert!(is_reported().await);
    });
}

#[test]
fn a_node_that_is_far_behind_drops_new_sockets() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        // No task runs meanwhile, so the server takes none of them from its queue.
        let mut sockets = Vec::from_iter((0..3000).map(|_| world.dial(&server)));
        sockets.retain_mut(|socket| socket.next().now_or_never().is_none());
        assert!((1000..1100).contains(&sockets.len()), "{} were kept", sockets.len());
    });
}
