//! Rotating, recovering and resolving the keys of operators.

use std::time::Duration;

use nocturne_protocol::Code;
use serde_json::{Value, json};

use super::world::{eventually, run};

#[test]
fn after_a_rotation_all_stays_and_the_old_key_is_of_no_use() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let bob = ada.invite("bob").await;
        let phone = ada.add_device("phone").await;
        phone.note("before").await;
        let withdrawn = phone.note("withdrawn").await;
        ada.ok("retract", withdrawn.clone()).await;
        ada.stop().await;
        let old_disk = ada.stolen("copy").await;
        let ada = ada.restart().await;
        old_disk.stop().await;

        let first = ada.send("once", false, "rotateKey", json!({})).await.unwrap();
        let ada = ada.restart().await;
        assert_eq!(ada.send("once", true, "rotateKey", json!({})).await.unwrap()["publicKey"], first["publicKey"]);
        assert_eq!(ada.ok("rotateKey", json!({})).await["sequence"], 3);
        let eve = ada.invite("eve").await;
        assert_eq!(eve.find(json!({})).await, ["before"]);
        assert_eq!(phone.ok("get", withdrawn).await, Value::Null);
        assert_eq!(bob.ok("resolveKey", ada.operator()).await["sequence"], 3);

        ada.stop().await;
        server.stop().await;
        let thief = old_disk.restart().await;
        let puppet = world.open("puppet").await;
        let endorsed = thief.ok("endorse", json!({ "operator": puppet.node.status().operator_key })).await;
        let server = server.restart().await;
        assert!(
            puppet.call("join", json!({ "ticket": endorsed["endorsement"] })).await.is_err()
                || puppet.node.status().peers == 0
        );
        eventually("the thief has synced", async || !thief.node.status().holds_operator_key).await;
        assert_eq!(server.labels().await, ["ada", "bob", "eve", "server"]);
    });
}

#[test]
fn a_thief_who_rotates_first_and_locks_the_owner_out_loses_to_the_recovery_key() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let bob = ada.invite("bob").await;
        let copy = ada.ok("recoveryKey", json!({})).await;
        ada.ok("forgetRecoveryKey", json!({ "copy": copy })).await;
        ada.note("genuine").await;
        ada.stop().await;

        let thief = ada.stolen("thief").await;
        assert!(thief.call("recoverKey", json!({})).await.is_err());
        thief.ok("rotateKey", json!({})).await;
        thief.invite("puppet").await.note("forged").await;
        thief.ok("revoke", bob.operator()).await;
        thief.stop().await;

        let ada = ada.restart().await;
        ada.ok("status", json!({})).await;
        assert!(ada.refusal("invite", json!({})).await.message.contains("changed elsewhere"));
        let recovered = ada.ok("recoverKey", json!({ "recoveryKey": copy })).await;
        assert_eq!(recovered["effect"]["lost"]["people"][0]["label"], "puppet");
        assert_eq!(server.labels().await, ["ada", "bob", "server"]);
        assert_eq!(server.find(json!({})).await, ["genuine"]);
        ada.invite("eve").await;
    });
}

#[test]
fn a_lost_laptop_is_replaced_from_the_recovery_key_alone() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let key = ada.ok("recoveryKey", json!({})).await;
        ada.invite("bob").await;
        ada.note("from the old laptop").await;
        world.skip(Duration::from_secs(2 * 86_400));
        ada.ok("rotateKey", json!({})).await;
        ada.invite("puppet").await;
        ada.stop().await;

        let new = world.open("new").await;
        assert!(new.refusal("recoverKey", json!({ "recoveryKey": key })).await.message.contains("--since"));
        let request = json!({ "recoveryKey": key, "since": "2027-01-16" });
        assert_eq!(new.refusal("recoverKey", request.clone()).await.code, Code::Unreachable);
        new.ok("configure", json!({ "bootstrap": ["server:9090"] })).await;
        assert_eq!(new.ok("recoverKey", request).await["operatorId"], ada.operator()["id"]);
        new.ok("revoke", json!({ "id": ada.node.status().agent_id, "keep": true })).await;
        let new = new.restart().await;
        new.ok("recoverKey", json!({ "recoveryKey": key })).await;
        assert_eq!(server.labels().await, ["ada", "bob", "server"]);
        assert_eq!(new.find(json!({})).await, ["from the old laptop"]);
        assert!(
            server
                .refusal("recoverKey", json!({ "recoveryKey": key, "since": "now" }))
                .await
                .message
                .contains("another operator's")
        );
    });
}

#[test]
fn a_quorum_counts_each_attester_once_and_offline_the_cache_answers() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let bob = server.invite("bob").await;
        let id = ada.operator()["id"].take();
        let resolve = async |quorum: Option<u32>| bob.call("resolveKey", json!({ "id": id, "quorum": quorum })).await;
        assert_eq!(resolve(None).await.unwrap()["sources"], json!(["dht"]));
        assert_eq!(resolve(None).await.unwrap()["sources"], json!(["cache"]));
        for confidence in [0.9, 0.5] {
            bob.ok("attestKey", json!({ "id": id, "confidence": confidence })).await;
        }
        assert_eq!(resolve(Some(2)).await.unwrap()["weight"], 0.5);
        assert!(resolve(Some(3)).await.unwrap_err().message.contains("2 of 3"));
        ada.ok("rotateKey", json!({})).await;
        assert!(resolve(Some(2)).await.unwrap_err().message.contains("1 of 2"));

        server.stop().await;
        world.skip(Duration::from_secs(3600));
        let offline = resolve(None).await.unwrap();
        assert_eq!(offline["sources"], json!(["cache"]));
        assert_eq!(offline["sequence"], 2);
        assert_eq!(offline["stale"], true);
    });
}

#[test]
fn a_sole_founder_whom_a_thief_has_removed_recovers_even_with_no_room_for_a_device() {
    run(async |world| {
        let ada = world.open("ada").await;
        let key = ada.ok("recoveryKey", json!({})).await;
        ada.ok("init", json!({ "set": ["max_agents=2"] })).await;
        let blank = world.open("server").await;
        blank.node.adopt(ada.ok("provision", json!({})).await["ticket"].as_str().unwrap()).await.unwrap();
        let server = blank.restart().await;
        let evil = world.open("evil").await;
        ada.ok("configure", json!({ "bootstrap": ["server:9090"] })).await;
        assert_eq!(ada.ok("status", json!({})).await["peers"], 1);
        world.skip(Duration::from_secs(2 * 86_400));
        let coup =
            json!({ "addFounders": [evil.node.status().operator_key], "removeFounders": [ada.operator()["id"]] });
        assert_eq!(ada.ok("amend", coup).await["delivered"], true);

        let new = world.open("new").await;
        new.ok("configure", json!({ "bootstrap": ["server:9090"] })).await;
        let mut request = json!({ "recoveryKey": key, "since": "2027-01-16" });
        let refusal = new.refusal("recoverKey", request.clone()).await.message;
        assert!(refusal.contains("--lost-device: ") && refusal.contains(" ada ("), "{refusal}");
        request["lostDevice"] = json!(ada.node.status().agent_id);
        new.ok("recoverKey", request).await;
        eventually("it is undone", async || {
            server.ok("policy", json!({})).await["founders"] == json!([ada.operator()["id"]])
        })
        .await;
    });
}

#[test]
fn hundreds_of_rotations_keep_no_newcomer_out() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        for _ in 0..270 {
            server.ok("rotateKey", json!({})).await;
        }
        assert_eq!(server.invite("ada").await.node.status().peers, 1);
    });
}

#[test]
fn a_recovery_from_before_your_revocations_lets_back_in_only_those_you_name() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let key = ada.ok("recoveryKey", json!({})).await;
        let [bob, eve] = ada.invite_all(["bob", "eve"]).await;
        let phone = ada.add_device("phone").await;
        bob.note("by bob").await;
        world.skip(Duration::from_secs(2 * 86_400));
        ada.ok("revoke", bob.operator()).await;
        ada.ok("rotateKey", json!({})).await;
        ada.ok("revoke", eve.operator()).await;
        ada.ok("revoke", json!({ "id": phone.node.status().agent_id })).await;
        ada.stop().await;

        let new = world.open("new").await;
        new.ok("configure", json!({ "bootstrap": ["server:9090"] })).await;
        let mut request = json!({ "recoveryKey": key, "since": "2027-01-16" });
        let summary = new.ok("recoverKey", request.clone()).await["effect"]["summary"].take();
        assert_eq!(server.labels().await, ["ada", "server"]);
        assert_eq!(server.ok("members", json!({})).await[1]["agents"].as_array().unwrap().len(), 2);
        for name in ["bob (", "eve (", "phone (", "--readmit"] {
            assert!(summary.as_str().unwrap().contains(name), "{summary}");
        }

        request["readmit"] = json!(["server"]);
        assert!(new.refusal("recoverKey", request.clone()).await.message.contains("has not revoked"));
        request["readmit"] = json!(["bob"]);
        request["dryRun"] = json!(true);
        let preview = new.ok("recoverKey", request.clone()).await["effect"].take();
        assert_eq!(preview["gained"]["people"][0]["label"], "bob");
        assert_eq!(preview["gained"]["entries"], 1);
        assert!(preview["summary"].as_str().unwrap().contains("People let in: bob"));
        request["dryRun"] = json!(false);
        new.ok("recoverKey", request).await;
        assert_eq!(server.labels().await, ["ada", "bob", "server"]);

        new.ok("recoverKey", json!({ "recoveryKey": key, "since": "2027-01-16" })).await;
        assert_eq!(server.labels().await, ["ada", "bob", "server"]);
    });
}
