//! What holders can and cannot do to a tally, and whose votes weigh.

use std::time::Duration;

use nocturne_core::testing::{StoredRecord, Table};
use nocturne_protocol::{
    ports::Timestamp,
    record::{EntryId, Hash, Signed, json},
    review::{Countersignature, ReviewRecord, VoteTarget},
};
use serde_json::{Value, json, value::RawValue};

use super::world::{Member, eventually, run};

/// Returns what a vote on the entry is cast on, which it reads from the author's store.
pub fn target_of(author: &Member, entry: &Value) -> VoteTarget {
    let id: EntryId = serde_json::from_value(entry["id"].clone()).unwrap();
    let row = author.store.rows.borrow()[&[&[Table::Record as u8], id.0.as_slice()].concat()].clone();
    VoteTarget::on_entry(
        StoredRecord::from_stored(&row[..row.len() - 4]).unwrap().lesson().unwrap(),
        author.node.status().operator_id,
    )
}

/// Signs an open vote in favour, in which `changes` replaces some fields.
pub fn ballot(voter: &Member, target: VoteTarget, changes: Value) -> Value {
    let mut ballot = json!({
        "kind": "vote", "mesh": voter.node.status().mesh_id, "motion": target, "round": 0, "vote": 1, "nonce": "",
        "reason": "", "quorum": 1, "published": 1_800_000_000_000_u64,
    });
    ballot.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    serde_json::from_str(Signed::statement(&ballot, &voter.key()).unwrap().text()).unwrap()
}

/// Returns a deposit of a tally that the signers have made among themselves.
fn forge_tally(ballot: &Value, weight: u32, signers: &[Member], holders: &[&Member]) -> Value {
    let mesh = signers[0].node.status().mesh_id.unwrap();
    let now = Timestamp(1_800_000_000_000);
    let count = json!({
        "motion": ballot["motion"], "domain": "notes", "ballots": [ballot], "weights": [weight], "total": 0,
        "holders": Vec::from_iter(holders.iter().map(|holder| holder.node.status().operator_id)), "countedAt": now,
    });
    let message = Countersignature::message(mesh, &RawValue::from_string(json::canonical(&count).unwrap()).unwrap());
    let sign = |signer: &Member| Countersignature {
        operator: signer.node.status().operator_id,
        server: signer.key().public(),
        signature: signer.key().sign(&message),
    };
    let tally = json!({ "kind": "tally", "count": count, "signatures": Vec::from_iter(signers.iter().map(sign)) });
    json!({ "records": [ReviewRecord::sign(tally, Some(mesh), now, &signers[0].key()).unwrap().to_raw()] })
}

#[test]
fn of_twenty_holders_nine_that_are_silent_or_lying_neither_block_nor_forge_a_tally() {
    run(async |world| {
        let founder = world.found_mesh(&["commit_window=1h"]).await;
        let mut servers = Vec::new();
        for n in 0..19 {
            servers.push(founder.invite(&format!("server{n}")).await);
        }
        let [ada, bob, cyd, dee] = founder.invite_all(["ada", "bob", "cyd", "dee"]).await;
        ada.wait_for_peers(20).await;
        let entry = ada.note("x").await;
        let other = ada.note("y").await;
        let (liars, honest) = servers.split_at(9);
        for (n, liar) in liars.iter().enumerate() {
            let lie = move |request: &Value| match request["op"].as_str().filter(|_| n % 3 > 0)? {
                "cast" => Some(json!(["refused", "counted", "obsolete"][n / 3])),
                "countersign" => Some(json!("00".repeat(64))),
                _ => Some(json!([])),
            };
            world.impostor(liar, &ada, lie).await;
        }
        for member in honest.iter().chain([&bob, &cyd]) {
            let servers = async || {
                member
                    .ok("peers", json!({}))
                    .await
                    .as_array()
                    .unwrap()
                    .iter()
                    .filter(|peer| peer["server"] == true)
                    .count()
            };
            eventually("it is linked to all", async || servers().await + member.node.status().addresses.len() == 20)
                .await;
        }

        assert_eq!([bob.vote(&entry, 1).await, cyd.vote(&entry, 1).await], ["pending", "pending"]);
        world.skip(Duration::from_secs(3600));
        eventually("it is counted", async || dee.level(&entry).await == "medium").await;
        let tally = dee.ok("provenance", entry).await["tallies"][0].take();
        assert_eq!(
            [&tally["count"]["holders"], &tally["signatures"]].map(|list| list.as_array().unwrap().len()),
            [20, 11]
        );

        let real = ballot(&bob, target_of(&ada, &other), json!({ "quorum": 11 }));
        let mut invented = ballot(&bob, target_of(&ada, &other), json!({}));
        invented["vote"] = json!(-1);
        let nine = Vec::from_iter(liars);
        let all = Vec::from_iter(servers.iter().chain([&founder]));
        let wire = world.raw_peer_as(&honest[0]).await;
        for (ballot, holders, cause) in
            [(&real, &all, "majority"), (&real, &nine, "majority"), (&invented, &nine, "signature")]
        {
            let reply = wire.call("deposit", forge_tally(ballot, 1000, liars, holders)).await;
            assert!(reply["ok"][0]["message"].as_str().unwrap().contains(cause), "{reply}");
        }
        assert_eq!(founder.ok("provenance", other).await["votes"], json!([]));
    });
}

#[test]
fn in_a_public_mesh_fifty_newcomers_do_not_outvote_three_founders_even_with_a_server() {
    run(async |world| {
        let server = world.open("server").await;
        let ada = world.open("ada").await;
        let bob = world.open("bob").await;
        let founders = [&ada, &bob].map(|founder| founder.node.status().operator_key);
        server.ok("init", json!({ "preset": "public", "founders": founders })).await;
        for founder in [&ada, &bob] {
            founder.ok("join", json!({ "ticket": "server:9090" })).await;
        }
        let enrol = async |name: &str| {
            let newcomer = world.open(name).await;
            let mut endorsements = Vec::new();
            for founder in [&server, &ada, &bob] {
                let endorsed = founder.ok("endorse", json!({ "operator": newcomer.node.status().operator_key })).await;
                endorsements.push(endorsed["endorsement"].as_str().unwrap().to_owned());
            }
            newcomer.ok("join", json!({ "ticket": endorsements.join(" ") })).await;
            newcomer
        };
        let author = enrol("author").await;
        let mut crowd = Vec::new();
        let good = author.note("good").await;
        let bad = author.note("bad").await;
        for n in 0..50 {
            crowd.push(enrol(&format!("fresh{n}")).await);
        }
        for (voter, sign) in
            crowd.iter().map(|newcomer| (newcomer, -1)).chain([&server, &ada, &bob].map(|founder| (founder, 1)))
        {
            assert_eq!([voter.vote(&good, sign).await, voter.vote(&bad, -sign).await], ["pending", "pending"]);
        }
        world.skip(Duration::from_secs(24 * 3600));
        for entry in [&good, &bad] {
            eventually("all are counted", async || {
                server.ok("provenance", entry.clone()).await["votes"][52].is_object()
            })
            .await;
        }
        let check = async |reader: &Member| {
            let good = reader.ok("get", good.clone()).await;
            let bad = reader.ok("get", bad.clone()).await;
            assert_eq!(good["level"], "high");
            assert_eq!(bad["level"], "low");
            assert_eq!(bad["disputed"], true);
            assert_eq!(bad["verifiedBy"], json!([]));
        };
        check(&crowd[0]).await;

        let theirs = [enrol("server-of-theirs").await];
        let heavy = ballot(&crowd[1], target_of(&author, &bad), json!({ "published": 1_800_100_000_000_u64 }));
        let wire = world.raw_peer_as(&theirs[0]).await;
        assert_eq!(
            wire.call("deposit", forge_tally(&heavy, 99_000, &theirs, &[&theirs[0]])).await["ok"],
            json!([null])
        );
        check(&server).await;
    });
}

#[test]
fn one_members_server_can_neither_quarantine_with_a_friend_nor_dispute_entries_that_were_never_written() {
    run(async |world| {
        let founder = world.found_mesh(&[]).await;
        let [ada, friend, ..] = founder.invite_all(["ada", "friend", "b", "c", "d", "e"]).await;
        let theirs = [founder.invite("server-of-theirs").await];
        let victim = founder.node.status().operator_id;
        let wire = world.raw_peer_as(&theirs[0]).await;
        let _third = founder.invite("server3").await;
        let deposit = async |voter, target, changes| {
            let tally = forge_tally(&ballot(voter, target, changes), 1000, &theirs, &[&theirs[0]]);
            assert_eq!(wire.call("deposit", tally).await["ok"], json!([null]));
        };
        for case in [0, u32::MAX - 1, u32::MAX] {
            for voter in [&theirs[0], &friend] {
                deposit(voter, VoteTarget::on_operator(victim, case), json!({})).await;
            }
        }
        let invented = VoteTarget { subject: Hash([1; 32]), owner: victim, text_hash: Some(Hash([2; 32])), case: None };
        deposit(&theirs[0], invented, json!({ "vote": -1 })).await;

        let all = ada.ok("reputation", json!({})).await;
        let seen = all.as_array().unwrap().iter().find(|row| row["operatorId"] == json!(victim)).unwrap();
        assert_eq!(seen["quarantined"], false);
        assert!(seen["explanation"].as_str().unwrap().contains(" 0 disputed"));
    });
}

#[test]
fn a_server_that_is_switched_off_or_has_dropped_out_costs_no_vote_and_no_weight() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, leaver] = server.invite_all(["ada", "bob", "leaver"]).await;
        let theirs = leaver.invite("server2").await;
        bob.wait_for_peers(2).await;
        let first = ada.note("by ada").await;
        let second = bob.note("by bob").await;
        futures::join!(bob.vote(&first, 1), server.vote(&first, 1));
        eventually("both have counted them", async || server.level(&first).await == "medium").await;
        theirs.stop().await;
        ada.wait_for_peers(1).await;
        ada.vote(&second, 1).await;
        assert_eq!(bob.ok("provenance", second).await["votes"][0]["weight"], 1.693);

        server.ok("revoke", leaver.operator()).await;
        assert_eq!(server.invite("newcomer").await.level(&first).await, "medium");
    });
}

#[test]
fn earned_weight_counts_outlives_a_change_of_keys_and_decays() {
    run(async |world| {
        let server = world.found_mesh(&["starting_weight=founders"]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let first = ada.note("by ada").await;
        let second = bob.note("by bob").await;
        ada.vote(&second, 1).await;
        assert_eq!(bob.level(&second).await, "low");
        server.vote(&first, 1).await;
        let of_ada = async || {
            let all = bob.ok("reputation", json!({})).await;
            all.as_array().unwrap().iter().find(|row| row["operatorId"] == ada.operator()["id"]).unwrap().clone()
        };
        assert_eq!(of_ada().await["weight"], 0.693);
        assert!(
            of_ada().await["explanation"].as_str().unwrap().starts_with("ln(1 + 1 verified) × 100% accuracy × 100%")
        );
        ada.ok("vote", json!({ "id": second["id"], "vote": 1, "reason": "again" })).await;
        assert_eq!(bob.level(&second).await, "high");
        ada.ok("rotateKey", json!({})).await;
        ada.ok("recoverKey", json!({})).await;
        assert_eq!(of_ada().await["weight"], 0.693);

        server.ok("rate", json!({ "id": ada.operator()["id"], "vote": -1 })).await;
        server.invite("weightless").await.ok("rate", json!({ "id": ada.operator()["id"], "vote": -1 })).await;
        assert_eq!(of_ada().await["score"], 0.347);
        world.skip(Duration::from_secs(180 * 24 * 3600));
        assert_eq!(of_ada().await["score"], 0.173);
    });
}

#[test]
fn new_holders_sign_a_tally_anew_so_that_its_earned_weight_goes_on_counting() {
    run(async |world| {
        let founder = world.open("founder").await;
        let server = world.open("server").await;
        founder.ok("init", json!({})).await;
        let endorsed = founder.ok("endorse", json!({ "operator": server.node.status().operator_key })).await;
        server.ok("join", json!({ "ticket": endorsed["endorsement"] })).await;
        founder.ok("configure", json!({ "bootstrap": server.node.status().addresses })).await;
        founder.wait_for_peers(1).await;
        let [ada, bob] = founder.invite_all(["ada", "bob"]).await;
        let first = ada.note("by ada").await;
        let second = bob.note("by bob").await;
        for (voter, entry) in [(&bob, &first), (&server, &first), (&ada, &second)] {
            assert_eq!(voter.vote(entry, 1).await, "counted");
        }
        let [other, _third] = founder.invite_all(["server2", "server3"]).await;
        for reader in [&other, &bob] {
            eventually("it is signed anew", async || {
                let seen = reader.ok("provenance", second.clone()).await;
                seen["tallies"][0]["signatures"][1].is_object() && seen["votes"][0]["weight"] == 1.693
            })
            .await;
        }
    });
}

#[test]
fn beyond_twenty_servers_tallies_corrections_and_tasks_reach_every_member() {
    run(async |world| {
        let founder = world.found_mesh(&["max_agents=40", "verify_after=0"]).await;
        let [ada, bob, cyd] = founder.invite_all(["ada", "bob", "cyd"]).await;
        let mut servers = Vec::new();
        for n in 0..27 {
            servers.push(
                world.provisioned(&format!("server{n}"), &founder.ok("provision", json!({})).await, &founder).await,
            );
        }
        founder.wait_for_peers(30).await;
        let old = ada.note("the old way").await;
        let new = json!({ "domain": "elsewhere", "content": "better", "supersedes": old["id"] });
        let new = json!({ "id": bob.ok("contribute", new).await["id"] });
        let task = cyd.ok("claimTask", json!({ "domains": ["elsewhere"] })).await;
        assert_eq!(task["entryIds"], json!([new["id"]]));
        assert_eq!([ada.vote(&new, 1).await, cyd.vote(&new, 1).await], ["counted", "counted"]);
        for server in &servers {
            eventually("it has both tallies", async || {
                server.store.rows.borrow().keys().filter(|key| key[0] == Table::ReviewIndex as u8).count() >= 3
            })
            .await;
        }
        let found =
            founder.invite("dee").await.ok("query", json!({ "domain": "notes", "query": "old" })).await["results"]
                .take();
        assert_eq!(found[0]["id"], new["id"]);
        assert_eq!(found[0]["level"], "medium");
        assert_eq!(found[1], json!(null));
    });
}

#[test]
fn the_servers_of_a_members_invitees_are_no_majority_that_could_back_a_weight() {
    run(async |world| {
        let founder = world.found_mesh(&[]).await;
        let [ada, bob, eve] = founder.invite_all(["ada", "bob", "eve"]).await;
        let theirs = eve.invite_all(["server2", "server3", "server4"]).await;
        let entry = ada.note("x").await;
        bob.vote(&entry, 1).await;
        let against = ballot(&eve, target_of(&ada, &entry), json!({ "vote": -1 }));
        let tally = forge_tally(&against, 99_000, &theirs, &Vec::from_iter(&theirs));
        assert_eq!(world.raw_peer_as(&theirs[0]).await.call("deposit", tally).await["ok"], json!([null]));
        let votes = founder.ok("provenance", entry).await["votes"].take();
        assert_eq!([&votes[0]["weight"], &votes[1]["weight"]], [1.0, 1.0]);
    });
}
