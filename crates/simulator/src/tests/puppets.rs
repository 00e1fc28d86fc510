//! Operators who share a vote, and teams with fewer voters than the thresholds ask for.

use serde_json::{Value, json};

use super::world::{Member, eventually, run};

async fn correct(author: &Member, old: &Value, content: &str) -> Value {
    let draft = json!({ "domain": "notes", "content": content, "supersedes": old["id"] });
    json!({ "id": author.ok("contribute", draft).await["id"] })
}

/// Votes in favour through the request `op`, and returns the reply.
async fn vote_up(voter: &Member, op: &str, subject: &Value) -> Value {
    voter.ok(op, json!({ "id": subject["id"], "vote": 1 })).await
}

/// Returns the level, and how many operators are said to have verified the entry.
async fn level_and_verifiers(reader: &Member, entry: &Value) -> Value {
    let entry = reader.ok("get", entry.clone()).await;
    json!([entry["level"], entry["verifiedBy"].as_array().unwrap().len()])
}

async fn reputation(reader: &Member, member: &Member) -> Value {
    let all = reader.ok("reputation", json!({})).await;
    all.as_array().unwrap().iter().find(|row| row["operatorId"] == member.operator()["id"]).unwrap().clone()
}

#[test]
fn invitees_share_their_inviters_vote_until_a_founder_endorses_them() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, _bob, eve] = server.invite_all(["ada", "bob", "eve"]).await;
        let first = eve.invite("first").await;
        let second = first.invite("second").await;
        let entry = ada.note("x").await;
        for puppet in [&first, &second] {
            let answer = vote_up(puppet, "vote", &entry).await;
            assert_eq!(answer["sharedWith"], eve.operator()["id"]);
            assert!(answer["note"].as_str().unwrap().contains("founder endorses"), "{answer}");
            assert_eq!(level_and_verifiers(&ada, &entry).await, json!(["low", 1]));
        }
        assert_eq!(vote_up(&eve, "vote", &entry).await, json!({ "state": "counted" }));
        second.vote(&entry, -1).await;
        assert_eq!(ada.ok("get", entry.clone()).await["verifiedBy"], json!([eve.operator()["id"]]));

        server.ok("endorse", json!({ "operator": first.node.status().operator_key })).await;
        eventually("the earlier vote counts", async || level_and_verifiers(&ada, &entry).await == json!(["medium", 2]))
            .await;
    });
}

#[test]
fn nobodys_invitees_verify_their_lessons_force_their_corrections_or_raise_their_weight() {
    run(async |world| {
        let server = world.found_mesh(&["verify_after=0"]).await;
        let [ada, _bob, eve] = server.invite_all(["ada", "bob", "eve"]).await;
        let [first, second] = eve.invite_all(["first", "second"]).await;
        let correction = correct(&eve, &ada.note("old").await, "by eve").await;
        let by_puppet = first.note("by a puppet").await;
        for (voter, entry) in [(&first, &correction), (&second, &correction), (&eve, &by_puppet), (&second, &by_puppet)]
        {
            assert!(vote_up(voter, "vote", entry).await["note"].as_str().unwrap().contains("does not count"));
            assert_eq!(level_and_verifiers(&ada, entry).await, json!(["low", 0]));
        }
        assert_eq!(ada.find(json!({ "query": "old" })).await, ["old"]);
        assert_eq!(reputation(&ada, &eve).await["weight"], 1.0);
        assert_ne!(second.ok("claimTask", json!({})).await["entryIds"], Value::Null);
        assert_eq!(second.ok("claimTask", json!({})).await, Value::Null);

        for rater in [&first, &second] {
            assert!(vote_up(rater, "rate", &eve.operator()).await["note"].is_string());
            vote_up(rater, "rate", &ada.operator()).await;
        }
        assert_eq!(reputation(&ada, &eve).await["ratings"], 0);
        assert_eq!(reputation(&ada, &ada).await["ratings"], 1);
    });
}

#[test]
fn invitees_neither_quarantine_a_member_nor_shield_or_outlast_their_inviter() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, eve] = server.invite_all(["ada", "bob", "eve"]).await;
        let puppets = eve.invite_all(["a", "b", "c", "d"]).await;
        let entry = ada.note("x").await;
        for puppet in &puppets {
            vote_up(puppet, "quarantine", &ada.operator()).await;
            puppet.ok("quarantine", json!({ "id": eve.operator()["id"], "vote": -1 })).await;
            puppet.vote(&entry, -1).await;
        }
        assert_eq!(reputation(&bob, &ada).await["quarantined"], false);
        for voter in [&ada, &bob] {
            vote_up(voter, "quarantine", &eve.operator()).await;
        }
        assert_eq!(reputation(&bob, &eve).await["quarantined"], true);
        assert_eq!(bob.ok("get", entry).await["disputed"], false);
    });
}

#[test]
fn a_team_of_two_verifies_and_corrects_and_the_correction_outlasts_its_growth() {
    run(async |world| {
        let server = world.found_mesh(&["verify_after=0"]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let entry = ada.note("old").await;
        bob.vote(&entry, 1).await;
        assert_eq!(level_and_verifiers(&ada, &entry).await, json!(["high", 1]));
        assert_eq!(ada.ok("tasks", json!({})).await, json!([]));

        let draft = json!({ "domain": "notes", "content": "new", "supersedes": entry["id"] });
        let correction = bob.ok("contribute", draft).await;
        assert!(correction["notices"].to_string().contains("waits for 1 more vote"), "{correction}");
        let found = ada.ok("query", json!({ "query": "old" })).await["results"][0].take();
        assert_eq!(found["content"], "old");
        assert_eq!(found["pendingCorrections"], json!([correction["id"]]));
        ada.vote(&correction, 1).await;
        assert_eq!(bob.find(json!({ "query": "old" })).await, ["new"]);

        let cyd = server.invite("cyd").await;
        assert_eq!(cyd.find(json!({ "query": "old" })).await, ["new"]);
        let later = ada.note("later").await;
        bob.vote(&later, 1).await;
        assert_eq!(level_and_verifiers(&cyd, &later).await, json!(["low", 1]));
    });
}

#[test]
fn a_founding_server_is_a_voter_once_it_writes() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        server.note("by the founder").await;
        let entry = ada.note("x").await;
        bob.vote(&entry, 1).await;
        assert_eq!(level_and_verifiers(&ada, &entry).await, json!(["low", 1]));
        server.vote(&entry, 1).await;
        assert_eq!(level_and_verifiers(&ada, &entry).await, json!(["high", 2]));
    });
}

#[test]
fn of_two_who_share_a_vote_each_can_accept_the_others_correction() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let bob = ada.invite("bob").await;
        let correction = correct(&bob, &ada.note("old").await, "new").await;
        assert_eq!(ada.find(json!({ "query": "old" })).await, ["old"]);
        assert!(vote_up(&ada, "vote", &correction).await["note"].as_str().unwrap().contains("accepts the correction"));
        assert_eq!(bob.find(json!({ "query": "old" })).await, ["new"]);
    });
}
