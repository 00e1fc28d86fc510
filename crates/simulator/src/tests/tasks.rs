//! Which tasks the holders raise, and how agents claim and complete them.

use std::time::Duration;

use futures::future::join_all;
use nocturne_protocol::Code;
use serde_json::{Value, json};

use super::world::{Member, eventually, run};

const HOUR: Duration = Duration::from_secs(3600);

/// Returns the type and the state of each task that the member is shown.
async fn task_states(member: &Member) -> Vec<String> {
    let tasks = member.ok("tasks", json!({})).await;
    tasks
        .as_array()
        .unwrap()
        .iter()
        .map(|task| format!("{} {}", task["type"], task["state"]).replace('"', ""))
        .collect()
}

/// Returns the arguments with which to contribute the result of a task.
fn result(task: &Value, content: &str) -> Value {
    json!({ "domain": task["domain"], "content": content, "type": "synthesis", "taskId": task["id"] })
}

#[test]
fn of_twenty_agents_one_wins_a_task_and_another_once_its_lease_has_ended() {
    run(async |world| {
        let founder = world.found_mesh(&[]).await;
        let others = founder.invite_all(["server2", "server3"]).await;
        let mut agents = Vec::new();
        for n in 0..20 {
            agents.push(founder.invite(&format!("agent{n}")).await);
        }
        join_all(agents.iter().map(|agent| agent.wait_for_peers(3))).await;
        founder.ok("contribute", json!({ "domain": "zig", "content": "It has no macros" })).await;
        agents[0].find(json!({ "domain": "zig", "query": "allocators" })).await;
        let race = async || {
            let claims = join_all(agents.iter().map(|agent| agent.ok("claimTask", json!({})))).await;
            Vec::from_iter(claims.into_iter().enumerate().filter(|(_, task)| !task.is_null()))
        };
        let [(winner, task)] = race().await.try_into().unwrap();
        let _founder = founder.restart().await;
        let _others = join_all(others.iter().map(Member::restart)).await;
        join_all(agents.iter().map(|agent| agent.wait_for_peers(3))).await;
        assert_eq!(race().await, []);

        world.skip(HOUR);
        assert!(agents[winner].refusal("contribute", result(&task, "late")).await.message.contains("lease has ended"));
        let next = &agents[(winner + 1) % 20];
        for repeat in [false, true] {
            assert_eq!(next.send("once", repeat, "claimTask", json!({})).await.unwrap()["id"], task["id"]);
        }
        assert_eq!(race().await, []);
    });
}

#[test]
fn a_result_is_reviewed_by_another_operator_and_a_bad_one_opens_the_task_again() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        for n in 0..11 {
            assert_eq!(task_states(&bob).await, [""; 0]);
            ada.note(&format!("a{n} b{n} c{n}")).await;
        }
        for vote in [-1, 1] {
            assert_eq!(task_states(&bob).await, ["synthesize open"]);
            let task = bob.ok("claimTask", json!({ "types": ["synthesis"] })).await;
            assert_eq!(task["entryIds"].as_array().unwrap().len(), 11);
            assert_eq!(task_states(&ada).await, ["synthesize claimed"]);
            assert!(ada.refusal("contribute", result(&task, "not mine")).await.message.contains("not claimed"));
            let written = bob.ok("contribute", result(&task, &format!("summary {vote}"))).await;
            world.skip(HOUR);
            assert_eq!(task_states(&ada).await, ["verify open", "synthesize review"]);
            assert_eq!(bob.ok("claimTask", json!({})).await, Value::Null);
            assert_eq!(ada.ok("claimTask", json!({})).await["entryIds"], json!([written["id"]]));
            ada.vote(&written, vote).await;
        }
        assert_eq!(task_states(&bob).await, [""; 0]);
    });
}

#[test]
fn time_raises_verify_and_reflect_tasks_which_a_vote_and_a_snapshot_complete() {
    run(async |world| {
        let server = world.found_mesh(&["voters_high=2"]).await;
        let [ada, bob, cyd] = server.invite_all(["ada", "bob", "cyd"]).await;
        let entry = ada.note("x").await;
        world.skip(6 * HOUR);
        assert_eq!(ada.ok("claimTask", json!({})).await["type"], "reflect");
        assert!(ada.refusal("reflect", json!({ "snapshot": "{oops" })).await.message.contains("must be JSON"));
        world.skip(42 * HOUR);
        bob.ok("reflect", json!({ "snapshot": "{\"by\": \"bob\"}" })).await;
        world.skip(HOUR);
        ada.ok("reflect", json!({ "snapshot": "{\n\"by\": \"ada\"}" })).await;
        let awareness = cyd.ok("awareness", json!({})).await;
        assert_eq!(awareness["snapshot"]["content"], json!({ "by": "ada" }));
        assert_eq!(awareness["entries"], 1);

        for voter in [&bob, &cyd] {
            assert_eq!(task_states(&ada).await, ["verify open"]);
            assert_eq!(ada.ok("claimTask", json!({})).await, Value::Null);
            assert_eq!(voter.ok("claimTask", json!({})).await["entryIds"], json!([entry["id"]]));
            voter.vote(&entry, 1).await;
            assert_eq!(voter.ok("claimTask", json!({})).await, Value::Null);
        }
        assert_eq!(task_states(&ada).await, [""; 0]);
    });
}

#[test]
fn six_overlapping_entries_raise_a_task_and_unrelated_ones_stay_out_of_it() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let mut ids = Vec::new();
        server.note("a goroutine that nobody reads from blocks for ever and leaks").await;
        for word in ["always", "please", "do", "better", "just", "simply"] {
            assert_eq!(task_states(&server).await, [""; 0]);
            world.skip(Duration::from_secs(1));
            let content =
                format!("{word} push with force-with-lease so that work which you have not seen is never overwritten");
            ids.push(server.note(&content).await["id"].take());
        }
        let task = server.ok("claimTask", json!({})).await;
        assert_eq!(task["type"], "consolidate");
        assert_eq!(task["entryIds"], json!(ids));

        let bob = server.invite("bob").await;
        let merged = server.ok("contribute", result(&task, "merged")).await;
        for (vote, found, tasks) in [(-1, 6, vec!["consolidate open"]), (1, 1, vec![])] {
            assert_eq!(bob.find(json!({ "query": "push" })).await.len(), 6);
            bob.vote(&merged, vote).await;
            assert_eq!(bob.find(json!({ "query": "push" })).await.len(), found);
            assert_eq!(task_states(&bob).await, tasks);
        }
    });
}

#[test]
fn a_gap_names_only_a_domain_that_is_public_already() {
    run(async |world| {
        let server = world.found_mesh(&["claims_per_minute=1"]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        ada.ok("contribute", json!({ "domain": "merger", "content": "x", "visibility": "private" })).await;
        for domain in ["zig", "nim", "odin"] {
            server.ok("contribute", json!({ "domain": domain, "content": format!("{domain} compiles") })).await;
        }
        for (domain, typing) in [("zig", false), ("nim", false), ("merger", false), ("empty", false), ("odin", true)] {
            ada.find(json!({ "domain": domain, "query": "embarrassing", "typing": typing })).await;
            world.skip(Duration::from_secs(1));
        }
        assert_eq!(bob.ok("awareness", json!({})).await["gaps"], json!(["nim", "zig"]));
        assert!(!server.store.holds("embarrassing") && !server.store.holds("merger"));

        let task = bob.ok("claimTask", json!({ "domains": ["zig"] })).await;
        assert_eq!(bob.refusal("claimTask", json!({})).await.code, Code::RateLimited);
        let off_topic = json!({ "domain": "cooking", "content": "boil", "taskId": task["id"] });
        assert!(bob.refusal("contribute", off_topic).await.message.contains("task's domain"));
        ada.vote(&bob.ok("contribute", result(&task, "comptime")).await, 1).await;
        assert_eq!(bob.ok("awareness", json!({})).await["gaps"], json!(["nim"]));
        world.skip(31 * 24 * HOUR);
        eventually("it has expired", async || ada.ok("awareness", json!({})).await["gaps"] == json!([])).await;
    });
}

#[test]
fn a_private_memory_is_aware_of_itself_and_keeps_its_snapshot_private() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = world.open("ada").await;
        ada.note("mine").await;
        assert_eq!(ada.ok("reflect", json!({ "snapshot": "\"a secret\"" })).await["queued"], false);
        let seen = ada.ok("awareness", json!({})).await;
        assert_eq!(seen["snapshot"]["content"], "a secret");
        assert_eq!(seen["entries"], 1);
        assert_eq!(seen["partial"], false);
        assert_eq!(ada.ok("claimTask", json!({})).await, Value::Null);
        ada.ok("join", server.ticket(json!({})).await).await;
        ada.ok("flush", json!({})).await;
        assert!(server.ok("awareness", json!({})).await["snapshot"].is_null() && !server.store.holds("a secret"));
    });
}

#[test]
fn a_claim_a_vote_and_a_listing_succeed_just_after_either_side_has_restarted() {
    run(async |world| {
        let mut server = world.found_mesh(&["verify_after=0"]).await;
        let [ada, mut bob] = server.invite_all(["ada", "bob"]).await;
        for restarted in ["client", "server", "server, after a failed call"] {
            for op in ["tasks", "claimTask", "vote", "reputation"] {
                ada.wait_for_peers(1).await;
                let entry = ada.note(&format!("{op} after the {restarted}")).await;
                if restarted == "server, after a failed call" {
                    server.stop().await;
                    assert_eq!(bob.refusal("tasks", json!({})).await.code, Code::Unreachable);
                }
                match restarted {
                    "client" => bob = bob.restart().await,
                    _ => server = server.restart().await,
                }
                let arguments = if op == "vote" { json!({ "id": entry["id"], "vote": 1 }) } else { json!({}) };
                let answer = bob.call(op, arguments).await;
                assert!(answer.as_ref().is_ok_and(|answer| !answer.is_null()), "{op}, {restarted}: {answer:?}");
            }
        }
    });
}

#[test]
fn two_servers_of_one_operator_do_not_each_grant_a_task() {
    run(async |world| {
        let founder = world.found_mesh(&["verify_after=0"]).await;
        let second = world.provisioned("server2", &founder.ok("provision", json!({})).await, &founder).await;
        let [ada, bob, cyd] = founder.invite_all(["ada", "bob", "cyd"]).await;
        second.wait_for_peers(4).await;
        ada.note("x").await;
        for (member, cut_off) in [("bob", "server"), ("cyd", "server2")] {
            world.separate(member, cut_off);
        }
        let bob = bob.restart().await;
        let cyd = cyd.restart().await;
        futures::join!(bob.wait_for_peers(1), cyd.wait_for_peers(1));
        let claims = join_all([&bob, &cyd].map(|member| member.ok("claimTask", json!({})))).await;
        assert_eq!(claims.iter().filter(|task| !task.is_null()).count(), 1);
    });
}
