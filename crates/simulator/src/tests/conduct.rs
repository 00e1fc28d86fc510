//! Reports of suspicious voting, and the votes that put an operator in quarantine and reinstate it.

use std::{collections::BTreeSet, time::Duration};

use nocturne_protocol::Code;
use serde_json::{Value, json};

use super::world::{Member, eventually, run};

/// Returns the arguments of a vote in favour, on a case about the target.
fn about(target: &Member) -> Value {
    json!({ "id": target.operator()["id"], "vote": 1 })
}

/// Returns the types of the reports about the target.
async fn reports(reader: &Member, target: &Member) -> BTreeSet<String> {
    let all = reader.ok("anomalies", json!({})).await["reports"].take();
    let own = all.as_array().unwrap().iter().filter(|report| report["operatorId"] == target.operator()["id"]);
    own.map(|report| report["type"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn each_detector_reports_its_pattern_and_a_report_punishes_nobody() {
    run(async |world| {
        let server = world.found_mesh(&["vote_burst=9", "domain_flood=9"]).await;
        let [ada, bob, cyd, dee, reader] = server.invite_all(["ada", "bob", "cyd", "dee", "reader"]).await;
        for n in 0..10 {
            let entry = ada.note(&format!("junk {n}")).await;
            futures::join!(bob.vote(&entry, -1), cyd.vote(&entry, -1));
            dee.vote(&entry, 1).await;
        }
        let of_ada = ["accuracy_dropoff", "domain_flood"];
        let of_bob = ["coordinated_timing", "vote_burst", "vote_mirroring"];
        eventually("all five are reported", async || {
            reports(&reader, &ada).await.iter().eq(of_ada) && reports(&reader, &bob).await.iter().eq(of_bob)
        })
        .await;
        assert_eq!(reports(&reader, &reader).await.len(), 0);
        assert_eq!(bob.vote(&ada.note("still heard").await, 1).await, "counted");
    });
}

#[test]
fn a_quarantined_operator_is_refused_everywhere_until_it_is_reinstated() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [other, away] = server.invite_all(["server2", "server3"]).await;
        let [ada, bob, eve, reader] = server.invite_all(["ada", "bob", "eve", "browser"]).await;
        let by_eve = eve.note("by eve").await;
        let by_ada = ada.note("by ada").await;
        eve.vote(&by_ada, -1).await;
        assert_eq!(reader.find(json!({})).await.len(), 2);
        away.stop().await;
        assert!(ada.refusal("reinstate", about(&eve)).await.message.contains("not in quarantine"));
        assert!(eve.refusal("quarantine", about(&eve)).await.message.contains("itself"));

        // Of the weight of six, and what Eve's votes have not earned anyone, two are just a third.
        ada.ok("quarantine", about(&eve)).await;
        assert_eq!(reader.ok("anomalies", json!({})).await["cases"][0]["quarantined"], false);
        assert_eq!(bob.ok("quarantine", about(&eve)).await["state"], "counted");
        let away = away.restart().await;
        for member in [&server, &other, &away, &reader] {
            eventually("hers are hidden", async || member.find(json!({})).await == ["by ada"]).await;
            assert_eq!(member.ok("get", by_eve.clone()).await, Value::Null);
            assert_eq!(member.ok("get", by_ada.clone()).await["disputed"], false);
        }
        eventually("she is told why", async || {
            eve.ok("status", json!({})).await["problem"].to_string().contains("quarantine")
        })
        .await;
        eve.wait_for_peers(0).await;
        assert_eq!(eve.ok("contribute", json!({ "domain": "notes", "content": "meanwhile" })).await["queued"], true);
        assert_eq!(eve.refusal("claimTask", json!({})).await.code, Code::UntrustedNode);

        world.skip(Duration::from_secs(60));
        ada.ok("reinstate", about(&eve)).await;
        assert_eq!(reader.find(json!({})).await, ["by ada"]);
        other.ok("reinstate", about(&eve)).await;
        eventually("she is back", async || reader.find(json!({})).await.len() == 3).await;
        assert_eq!(reader.ok("anomalies", json!({})).await["cases"], json!([]));
    });
}

#[test]
fn the_only_servers_operator_can_be_quarantined_and_the_mesh_goes_on() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let entry = ada.note("by ada").await;
        let note = json!({ "domain": "notes", "content": "by the founder" });
        for voter in [&ada, &bob] {
            voter.ok("quarantine", about(&server)).await;
        }
        assert!(server.refusal("contribute", note.clone()).await.message.contains("quarantine"));
        assert_eq!(bob.vote(&entry, 1).await, "counted");
        for voter in [&ada, &bob] {
            voter.ok("reinstate", about(&server)).await;
        }
        server.ok("contribute", note).await;
        assert_eq!(ada.find(json!({})).await.len(), 2);
    });
}

#[test]
fn a_quarantine_stands_after_its_voters_have_changed_their_votes() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, eve] = server.invite_all(["ada", "bob", "eve"]).await;
        for voter in [&ada, &bob] {
            voter.ok("quarantine", about(&eve)).await;
        }
        for vote in [-1, 1, -1] {
            ada.ok("quarantine", json!({ "id": eve.operator()["id"], "vote": vote })).await;
        }
        let newcomer = server.restart().await.invite("newcomer").await;
        assert_eq!(newcomer.ok("anomalies", json!({})).await["cases"][0]["quarantined"], true);
    });
}
