//! Rate limits and bans, as a server enforces them and a client keeps to them.

use std::time::Duration;

use nocturne_core::testing::{Rpc, SearchRequest};
use nocturne_protocol::{
    Code,
    ports::Clock,
    record::{LessonBody, Visibility},
};
use nocturne_search::SearchFilter;
use serde_json::{Value, json};

use super::world::{eventually, run};

const MINUTE: Duration = Duration::from_secs(60);

#[test]
fn five_agents_share_one_allowance_and_deliver_all_in_time_without_a_ban() {
    run(async |world| {
        let server = world.found_mesh(&["writes_per_minute=10", "queries_per_minute=2"]).await;
        let mut agents = vec![server.invite("ada").await];
        let bob = server.invite("bob").await;
        for name in ["b", "c", "d", "e"] {
            agents.push(agents[0].add_device(name).await);
        }
        for n in 0..200 {
            agents[n % 5].note(&format!("flood {n}")).await;
        }
        let waiting = || agents.iter().map(|agent| agent.node.status().outbox).sum::<usize>();
        assert_eq!((waiting(), agents[4].node.status().problem.unwrap().code), (190, Code::RateLimited));
        assert_eq!(bob.ok("contribute", json!({ "domain": "notes", "content": "mine" })).await["replicas"], 1);
        world.skip(MINUTE);
        eventually("ten more have gone", async || waiting() == 180).await;

        let second = server.invite("server2").await;
        eventually("repair is not charged", async || second.find(json!({ "limit": 100 })).await.len() == 21).await;
        second.stop().await;
        agents[0].find(json!({})).await;
        agents[1].find(json!({})).await;
        assert!(agents[2].refusal("query", json!({})).await.retry_after_ms.is_some_and(|wait| wait <= 60_000));
        assert_eq!(bob.find(json!({ "query": "mine" })).await, ["mine"]);
    });
}

#[test]
fn whoever_ignores_the_limit_is_banned_for_longer_each_time() {
    run(async |world| {
        let server = world.found_mesh(&["queries_per_minute=1"]).await;
        let wire = world.raw_peer(&server.invite("ada").await.key()).await;
        for minutes in [1, 5, 30, 1440, 1440] {
            let mut last = Value::Null;
            for _ in 0..40 {
                last = wire
                    .call(
                        SearchRequest::OP,
                        json!({ "filter": SearchFilter::default(), "limit": 1, "askedAt": 0, "keepsRepeats": false }),
                    )
                    .await["error"]
                    .take();
            }
            assert_eq!(last["retryAfterMs"].as_u64().unwrap().div_ceil(60_000), minutes, "{last}");
            assert!(last["message"].as_str().unwrap().contains("banned"));
            world.skip(MINUTE * minutes as u32);
        }
    });
}

#[test]
fn bad_signatures_ban_their_sender_and_a_replay_changes_nothing() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let phone = ada.add_device("phone").await;
        let wire = world.raw_peer(&server.invite("eve").await.key()).await;
        let note: LessonBody = serde_json::from_value(json!({ "id": "1", "type": "t", "content": "old" })).unwrap();
        let signed = note.sign(Visibility::Public, world.now(), &ada.key()).unwrap();
        let deposit = async |records: Value| wire.call("deposit", json!({ "records": records })).await;
        deposit(json!([signed.to_raw()])).await;
        ada.ok("retract", json!({ "id": ada.ok("query", json!({})).await["results"][0]["id"] })).await;
        deposit(json!([signed.to_raw()])).await;
        assert!(phone.find(json!({})).await.is_empty());

        let forged: Value = serde_json::from_str(&signed.text().replace("old", "new")).unwrap();
        deposit(json!(vec![forged; 10])).await;
        assert!(
            wire.call("echo", json!({ "padding": "" })).await["error"]["message"]
                .as_str()
                .unwrap()
                .contains("bad signatures")
        );
        assert_eq!(ada.ok("contribute", json!({ "domain": "notes", "content": "unharmed" })).await["replicas"], 1);
        world.skip(MINUTE);
        assert!(wire.call("echo", json!({ "padding": "" })).await["ok"].is_number());
    });
}

#[test]
fn a_client_whose_clock_is_wrong_is_told_so_and_loses_nothing() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = world.open_ahead("ada", MINUTE * 120).await;
        let status = ada.ok("join", server.ticket(json!({})).await).await;
        assert!(status["problem"]["message"].as_str().unwrap().contains("clock is 120 minutes ahead"));
        ada.note("early").await;
        assert_eq!((ada.node.status().outbox, server.node.status().problem), (1, None));
    });
}
