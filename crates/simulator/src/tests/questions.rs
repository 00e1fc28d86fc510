//! Questions to the mesh, and the ranking of their answers.

use futures::future::{join, join_all};
use serde_json::{Value, json};

use super::world::{Client, Member, run};

/// Opens a client that listens for the questions of members.
async fn answerer(member: &Member) -> Client {
    let client = member.client();
    client.ok("attend", json!({ "interest": "questions", "attends": true })).await;
    client
}

/// Waits until the client has been asked `count` questions, and answers the last of them.
async fn answer(client: &Client, count: usize, confidence: f64) {
    let question = client.wait_for_live_events("question", count).await.remove(count - 1);
    let answer = json!({ "response": "Yes", "confidence": confidence, "evidence": ["a source"] });
    client.ok("answer", json!({ "question": question["id"], "answer": answer })).await;
}

fn labels(answers: &Value) -> Vec<&str> {
    answers.as_array().unwrap().iter().map(|answer| answer["label"].as_str().unwrap()).collect()
}

#[test]
fn a_question_in_a_ring_reaches_each_once_and_stops_at_its_hop_limit() {
    run(async |world| {
        let names = ["server", "server1", "server2", "server3", "server4", "server5", "server6"];
        for (index, name) in names.iter().enumerate() {
            // Each server can reach only its two neighbours.
            for step in 2..=5 {
                world.separate(name, names[(index + step) % 7]);
            }
        }
        let mut ring = vec![world.found_mesh(&["max_depth=8"]).await];
        for name in &names[1..] {
            ring.push(ring.last().unwrap().invite(name).await);
        }
        ring[6].ok("configure", json!({ "bootstrap": ["server"] })).await;
        join_all(ring.iter().map(|member| member.wait_for_peers(2))).await;
        let clients = join_all(ring.iter().map(answerer)).await;
        let counts = || Vec::from_iter(clients.iter().map(|client| client.live_events("question").len()));

        let ask = |ttl, limit| {
            ring[0].ok("ask", json!({ "question": "Who?", "ttl": ttl, "limit": limit, "timeoutMs": 60_000 }))
        };
        join(ask(2, 4), join_all([1, 2, 5, 6].map(|index| answer(&clients[index], 1, 0.5)))).await;
        // The second question has hops enough to go around twice. It is the first to reach servers 3 and 4.
        let all = (1..7).map(|index| answer(&clients[index], if matches!(index, 3 | 4) { 1 } else { 2 }, 0.5));
        let (answers, _) = join(ask(16, 6), join_all(all)).await;
        assert_eq!(labels(&answers).len(), 6);
        assert_eq!(counts(), [0, 2, 2, 1, 1, 2, 2]);
    });
}

#[test]
fn answers_rank_by_trust_before_confidence_and_a_rating_of_one_is_evidence() {
    run(async |world| {
        let server = world.found_mesh(&["starting_weight=founders"]).await;
        let [bob, sure] = server.invite_all(["bob", "sure"]).await;
        let distant = bob.invite("distant").await;
        let clients = join_all([&bob, &sure, &distant].map(answerer)).await;
        let answering =
            join_all(clients.iter().zip([0.2, 0.6, 1.0]).map(|(client, confidence)| answer(client, 1, confidence)));
        let (answers, _) =
            join(server.ok("ask", json!({ "question": "Why?", "limit": 3, "timeoutMs": 60_000 })), answering).await;
        assert_eq!(labels(&answers), ["sure", "bob", "distant"]);

        let rating = json!({ "record": answers[0]["record"], "vote": -1 });
        assert!(bob.refusal("rateAnswer", rating.clone()).await.message.contains("no answer to a question of this"));
        server.ok("rateAnswer", rating).await;
        let reputations = bob.ok("reputation", json!({})).await;
        let rated =
            reputations.as_array().unwrap().iter().find(|row| row["operatorId"] == sure.operator()["id"]).unwrap();
        assert!(rated["explanation"].as_str().unwrap().contains("0 up and 1 down"));
    });
}

#[test]
fn a_guests_question_reaches_only_handlers_that_allow_guests() {
    run(async |world| {
        let server = world.found_mesh(&["access=open"]).await;
        let ada = server.invite("ada").await;
        let guest = world.open("guest").await;
        guest.ok("join", json!({ "ticket": "http://server:9090" })).await;
        let for_members = answerer(&ada).await;
        guest.ok("ask", json!({ "question": "From a guest?", "timeoutMs": 500 })).await;
        let asking = server.ok("ask", json!({ "question": "From a member?", "limit": 1, "timeoutMs": 60_000 }));
        join(asking, answer(&for_members, 1, 0.5)).await;
        assert_eq!(for_members.live_events("question")[0]["question"], "From a member?");

        let for_all = answerer(&ada).await;
        for_all.ok("attend", json!({ "interest": "guestQuestions", "attends": true })).await;
        let asking = guest.ok("ask", json!({ "question": "And now?", "limit": 1, "timeoutMs": 60_000 }));
        assert_eq!(labels(&join(asking, answer(&for_all, 1, 0.5)).await.0), ["ada"]);
        assert_eq!(for_members.live_events("question").len(), 1);
    });
}
