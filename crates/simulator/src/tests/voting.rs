//! Casting open and hidden votes, changing them, and casting them again after a loss.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code,
    ports::{Clock, Timestamp},
    record::{EntryId, Hash, LessonBody, Visibility},
    review::Choice,
};
use serde_json::{Value, json};

use super::{
    tallies::{ballot, target_of},
    world::{Member, MemoryStore, World, bytes, eventually, run, sleep},
};

const HOUR: Duration = Duration::from_secs(3600);
/// The policy of a mesh in which votes are hidden until their round closes.
const HIDDEN_VOTES: [&str; 2] = ["commit_window=1h", "reveal_window=1h"];

async fn wait_for_voters(member: &Member, entry: &Value, count: usize) {
    let voters = async || member.ok("provenance", entry.clone()).await["votes"].as_array().unwrap().len();
    eventually("the votes are counted", async || voters().await == count).await;
}

#[test]
fn two_operators_make_an_entry_medium_and_three_high_however_many_agents_they_have() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, cyd, reader] = server.invite_all(["ada", "bob", "cyd", "browser"]).await;
        let entry = json!({ "id": ada.ok("contribute", json!({ "domain": "a", "content": "x", "confidence": 1 })).await["id"] });
        let own = json!({ "id": entry["id"], "vote": 1 });
        assert!(ada.add_device("phone").await.refusal("vote", own).await.message.contains("its own entries"));

        for n in 0..5 {
            let vote = json!({ "id": entry["id"], "vote": 1, "reason": format!("agent {n}") });
            assert_eq!(bob.add_device(&format!("bob{n}")).await.ok("vote", vote).await["state"], "counted");
        }
        let seen = reader.ok("get", entry.clone()).await;
        assert_eq!(seen["level"], "low");
        assert_eq!(seen["verifiedBy"], json!([bob.operator()["id"]]));
        assert_eq!(seen["confidence"], 0.75);
        assert_eq!(reader.ok("provenance", entry.clone()).await["votes"][0]["reason"], "agent 4");
        cyd.vote(&entry, 1).await;
        assert_eq!(reader.level(&entry).await, "medium");
        assert_eq!(server.vote(&entry, 1).await, "counted");
        assert_eq!(reader.ok("query", json!({})).await["results"][0]["level"], "high");

        cyd.vote(&entry, -1).await;
        assert_eq!(reader.level(&entry).await, "medium");
        let server = server.restart().await;
        assert_eq!(server.level(&entry).await, "medium");
        server.ok("revoke", bob.operator()).await;
        assert_eq!(server.ok("get", entry.clone()).await["disputed"], true);
        server.stop().await;
        assert!(reader.restart().await.ok("get", entry).await["verifiedBy"][0].is_string());
    });
}

#[test]
fn votes_move_an_entry_in_the_ranking_for_its_author_too() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, cyd] = server.invite_all(["ada", "bob", "cyd"]).await;
        let mut entries = Vec::new();
        for content in ["tea one", "tea two two", "tea three three three"] {
            entries.push(ada.note(content).await);
        }
        for voter in [&bob, &cyd] {
            voter.vote(&entries[0], -1).await;
            voter.vote(&entries[2], 1).await;
        }
        for reader in [&ada, &bob, &server] {
            let mut page = reader.ok("query", json!({ "query": "tea", "limit": 1 })).await;
            assert_eq!(page["results"][0]["id"], entries[2]["id"]);
            assert_eq!(page["partial"], false);
            page = reader.ok("query", json!({ "query": "tea", "cursor": page["cursor"] })).await;
            assert_eq!(page["results"][1]["id"], entries[0]["id"]);
            assert_eq!(page["results"][1]["disputed"], true);
            assert_eq!(reader.find(json!({ "minConfidence": 0.8 })).await, ["tea three three three"]);
        }
    });
}

#[test]
fn a_follower_has_the_levels_offline_and_no_tally_gives_an_unlisted_entry_away() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, follower] = server.invite_all(["ada", "bob", "follower"]).await;
        let unlisted = json!({ "domain": "notes", "content": "hidden", "visibility": "unlisted" });
        let public = ada.note("public").await;
        let unlisted = json!({ "id": ada.ok("contribute", unlisted).await["id"] });
        for (voter, entry) in [(&bob, &public), (&server, &public), (&bob, &unlisted), (&server, &unlisted)] {
            voter.vote(entry, 1).await;
        }
        assert_eq!(ada.level(&unlisted).await, "medium");
        follower.ok("follow", json!({})).await;
        server.stop().await;
        assert_eq!(follower.ok("query", json!({})).await["results"][0]["level"], "medium");
        assert!(!follower.store.holds(unlisted["id"].as_str().unwrap()));
    });
}

#[test]
fn a_vote_is_hidden_until_its_reveal_and_outlives_its_node_and_its_holder() {
    run(async |world| {
        let server = world.found_mesh(&HIDDEN_VOTES).await;
        let [ada, bob, cyd, _dee] = server.invite_all(["ada", "bob", "cyd", "dee"]).await;
        let entry = ada.note("x").await;
        for voter in [&bob, &cyd] {
            let vote = json!({ "id": entry["id"], "vote": 1, "reason": "a secret reason" });
            assert_eq!(voter.ok("vote", vote).await["state"], "pending");
        }
        assert!(bob.ok("provenance", entry.clone()).await["pending"]["revealAt"].is_u64());
        assert!(!server.store.holds("a secret reason") && !server.store.holds("\"vote\""));
        bob.stop().await;
        cyd.stop().await;
        world.skip(HOUR);

        // Ada has not committed, so the round waits for Cyd alone, and then for its window to close.
        let server = server.restart().await;
        let bob = bob.restart().await;
        eventually("he has revealed", async || server.store.holds("a secret reason")).await;
        wait_for_voters(&ada, &entry, 0).await;
        world.skip(HOUR);
        wait_for_voters(&ada, &entry, 1).await;

        let cyd = cyd.restart().await;
        let reveal_at = async || cyd.ok("provenance", entry.clone()).await["pending"]["revealAt"].as_u64();
        eventually("she has committed again", async || reveal_at().await > Some(world.now().0)).await;
        world.skip(HOUR);
        wait_for_voters(&ada, &entry, 2).await;
        assert_eq!(ada.level(&entry).await, "medium");
        eventually("nothing is left", async || bob.ok("provenance", entry.clone()).await["pending"].is_null()).await;
    });
}

#[test]
fn a_commitment_of_ones_own_waits_for_its_nonce() {
    run(async |world| {
        let server = world.found_mesh(&HIDDEN_VOTES).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let entry = ada.note("x").await;
        let vote_with = |field: &str, value: String| json!({ "id": entry["id"], "vote": -1, field: value });
        assert_eq!(
            bob.ok("vote", vote_with("commitment", Hash::of(&[b"-1salt"]).to_string())).await["state"],
            "pending"
        );
        world.skip(HOUR);
        assert!(bob.refusal("vote", vote_with("nonce", "pepper".into())).await.message.contains("not the SHA-256"));
        assert_eq!(bob.ok("vote", vote_with("nonce", "salt".into())).await["state"], "counted");
        assert_eq!(ada.ok("get", entry).await["disputed"], true);
    });
}

#[test]
fn a_copied_commitment_a_wrong_nonce_and_whatever_is_late_do_not_count() {
    run(async |world| {
        let server = world.found_mesh(&HIDDEN_VOTES).await;
        let [ada, bob, copier, liar, late] = server.invite_all(["ada", "bob", "copier", "liar", "late"]).await;
        let entry = ada.note("x").await;
        let target = target_of(&ada, &entry);
        let round = Timestamp((world.now().0 / 3_600_000 + 1) * 3_600_000);
        let commit = |owner: &Member| {
            let seal =
                target.bind_commitment(Choice::Up.commitments("nonce")[0], owner.node.status().operator_id, round);
            json!({ "commit": { "target": target, "round": round, "seal": seal } })
        };
        let reveal =
            |voter, nonce, round| json!({ "reveal": ballot(voter, target, json!({ "round": round, "nonce": nonce })) });
        let mut wires = Vec::new();
        for member in [&bob, &copier, &liar, &late] {
            wires.push(world.raw_peer_as(member).await);
        }
        let cast = async |wire: usize, body| wires[wire].call("cast", body).await["ok"].take();

        for (wire, owner) in [&bob, &bob, &liar].into_iter().enumerate() {
            assert_eq!(cast(wire, commit(owner)).await, "taken");
        }
        assert_eq!(cast(0, reveal(&bob, "nonce", round)).await, "later");
        assert_eq!(cast(3, reveal(&late, "nonce", Timestamp(0))).await, "refused");
        world.skip(HOUR);
        assert_eq!(cast(3, commit(&late)).await, "refused");
        assert_eq!(cast(0, reveal(&bob, "nonce", round)).await, "taken");
        assert_eq!(cast(1, reveal(&bob, "nonce", round)).await, Value::Null);
        for (wire, voter, nonce) in [(1, &copier, "nonce"), (2, &liar, "other"), (3, &late, "nonce")] {
            assert_eq!(cast(wire, reveal(voter, nonce, round)).await, "refused");
        }
        world.skip(HOUR);
        assert_eq!(cast(2, reveal(&liar, "nonce", round)).await, "refused");
        wait_for_voters(&ada, &entry, 1).await;
        assert_eq!(ada.ok("get", entry).await["verifiedBy"], json!([bob.operator()["id"]]));
    });
}

#[test]
fn another_text_under_the_same_id_starts_without_votes() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, cyd, _dee] = server.invite_all(["ada", "bob", "cyd", "dee"]).await;
        let wire = world.raw_peer_as(&ada).await;
        let write = async |content: &str| {
            let note: LessonBody =
                serde_json::from_value(json!({ "id": "same", "type": "observation", "content": content })).unwrap();
            world.skip(HOUR);
            let signed = note.sign(Visibility::Public, world.now(), &ada.key()).unwrap();
            assert_eq!(wire.call("deposit", json!({ "records": [signed.to_raw()] })).await["ok"], json!([null]));
            json!({ "id": EntryId::new(&ada.key().public(), "same") })
        };
        let entry = write("use tabs").await;
        let plain = bob.ok("query", json!({ "query": "use" })).await["results"][0]["score"].take();
        bob.vote(&entry, 1).await;
        cyd.vote(&entry, 1).await;
        assert_eq!(bob.level(&entry).await, "medium");

        write("use bats").await;
        let found = bob.ok("query", json!({ "query": "use" })).await["results"][0].take();
        assert_eq!(found["level"], "low");
        assert_eq!(found["verifiedBy"], json!([]));
        assert_eq!(found["score"], plain);
    });
}

#[test]
fn a_vote_waits_for_a_server_and_ends_with_its_entry() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "browser"]).await;
        let kept = ada.note("kept").await;
        let gone = ada.note("gone").await;
        bob.ok("follow", json!({})).await;
        world.refuse_dials(&server);
        let bob = bob.restart().await;
        assert_eq!([bob.vote(&kept, 1).await, bob.vote(&gone, 1).await], ["pending", "pending"]);
        ada.ok("retract", gone.clone()).await;
        let server = server.restart().await;
        wait_for_voters(&server, &kept, 1).await;
        eventually("both have ended", async || bob.store.rows.borrow().keys().all(|key| key[0] != b'b')).await;
        assert_eq!(bob.refusal("vote", json!({ "id": gone["id"], "vote": 1 })).await.code, Code::UnknownLesson);
        assert!(bob.refusal("vote", json!({ "id": kept["id"], "vote": 0 })).await.message.contains("1 or -1"));
    });
}

/// Puts the server back as it was when the copy was made.
async fn restore(world: &Rc<World>, server: &Member, copy: MemoryStore) -> Member {
    server.stop().await;
    world.open_on("server", Rc::new(copy)).await.unwrap()
}

fn copy_of(member: &Member) -> MemoryStore {
    MemoryStore { rows: member.store.rows.clone(), ..MemoryStore::default() }
}

#[test]
fn votes_that_a_server_has_lost_are_cast_again_when_their_voters_connect() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, cyd] = server.invite_all(["ada", "bob", "cyd"]).await;
        let changed = ada.note("changed").await;
        let fresh = ada.note("fresh").await;
        bob.vote(&changed, 1).await;
        let copy = copy_of(&server);
        for voter in [&bob, &cyd] {
            voter.vote(&changed, -1).await;
            voter.vote(&fresh, 1).await;
        }
        cyd.stop().await;
        let server = restore(&world, &server, copy).await;
        let _cyd = cyd.restart().await;
        wait_for_voters(&server, &fresh, 2).await;
        wait_for_voters(&server, &changed, 2).await;
        eventually("the later vote stands", async || {
            server.ok("get", changed.clone()).await["verifiedBy"] == json!([])
        })
        .await;
    });
}

#[test]
fn a_hidden_vote_that_a_server_has_lost_goes_through_a_new_round() {
    run(async |world| {
        let server = world.found_mesh(&HIDDEN_VOTES).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let entry = ada.note("x").await;
        let copy = copy_of(&server);
        bob.vote(&entry, 1).await;
        world.skip(HOUR);
        let pending = async || bob.ok("provenance", entry.clone()).await["pending"].take();
        eventually("it is counted", async || pending().await.is_null()).await;
        let server = restore(&world, &server, copy).await;
        eventually("he has committed again", async || pending().await["revealAt"].is_u64()).await;
        world.skip(HOUR);
        wait_for_voters(&server, &entry, 1).await;
    });
}

#[test]
fn a_vote_made_offline_under_a_wrong_clock_arrives_once_the_clock_is_right() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let entry = ada.note("x").await;
        let bob = world.open_ahead("bob", 24 * HOUR).await;
        bob.ok("join", server.ticket(json!({})).await).await;
        bob.ok("follow", json!({})).await;
        server.stop().await;
        let bob = bob.restart().await;
        assert_eq!(bob.vote(&entry, 1).await, "pending");
        bob.stop().await;
        let server = server.restart().await;
        bob.set_clock(0);
        let bob = bob.restart().await;
        wait_for_voters(&server, &entry, 1).await;
        assert_eq!(bob.vote(&entry, -1).await, "counted");
    });
}

#[test]
fn changing_a_vote_again_and_again_takes_no_more_room() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, other] = server.invite_all(["ada", "bob", "server2"]).await;
        futures::join!(ada.wait_for_peers(2), bob.wait_for_peers(2), other.wait_for_peers(3));
        let entry = ada.note("x").await;
        let change = async |times: i32| {
            for vote in (0..times).map(|n| n % 2 * 2 - 1) {
                assert_eq!(bob.vote(&entry, vote).await, "counted");
                bob.ok("quarantine", json!({ "id": ada.operator()["id"], "vote": vote })).await;
            }
        };
        let sizes = || [&server, &other, &bob].map(|member| bytes(&member.store.rows.borrow()));
        change(2).await;
        let before = sizes();
        change(20).await;
        let has_shrunk = async || sizes().iter().zip(before).all(|(now, before)| *now < before + 4000);
        eventually("the earlier votes are gone", has_shrunk).await;
        assert_eq!(ada.ok("get", entry).await["verifiedBy"], json!([bob.operator()["id"]]));
    });
}

#[test]
fn an_export_brings_back_a_vote_that_everyone_has_lost_and_never_undoes_a_later_one() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let entry = ada.note("x").await;
        let phone = bob.add_device("phone").await;
        let copy = copy_of(&server);
        bob.vote(&entry, 1).await;
        let mut records = Vec::new();
        let mut from = Value::Null;
        loop {
            let mut page = bob.ok("export", json!({ "from": from })).await;
            records.append(page["records"].as_array_mut().unwrap());
            from = page["next"].take();
            if from.is_null() {
                break;
            }
        }
        bob.stop().await;
        let server = restore(&world, &server, copy).await;
        let import = async |member: &Member| {
            let report = member.ok("import", json!({ "entries": records })).await;
            ["imported", "duplicates", "skipped"].map(|count| report[count].as_u64().unwrap_or_default())
        };
        assert_eq!(import(&ada).await, [0, 0, 1]);
        assert_eq!(import(&phone).await, [1, 0, 0]);
        wait_for_voters(&server, &entry, 1).await;
        assert_eq!(import(&phone).await, [0, 1, 0]);
        phone.vote(&entry, -1).await;
        assert_eq!(import(&phone).await, [0, 1, 0]);
        assert_eq!(server.ok("get", entry).await["disputed"], true);
    });
}

#[test]
fn a_vote_counted_under_a_clock_that_was_ahead_can_be_changed_once_it_is_right() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let entry = server.invite("ada").await.note("x").await;
        server.set_clock(24 * 3_600_000);
        assert_eq!(server.vote(&entry, 1).await, "counted");
        server.set_clock(0);
        assert_eq!(server.vote(&entry, -1).await, "counted");
        assert_eq!(server.ok("get", entry).await["disputed"], true);
    });
}

#[test]
fn an_operators_latest_vote_replaces_those_of_its_other_devices() {
    run(async |world| {
        let server = world.found_mesh(&["max_agents=9"]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let entry = ada.note("x").await;
        let mut devices = Vec::new();
        for number in 0..8 {
            let device = bob.add_device(&format!("bob{number}")).await;
            assert_eq!(device.vote(&entry, if number % 2 == 0 { -1 } else { 1 }).await, "counted");
            devices.push(device);
        }
        eventually("only the latest tally is left", async || stored_tallies(&server) == 1).await;

        // A device whose vote was replaced does not take it for lost.
        let first = devices[0].restart().await;
        first.wait_for_peers(1).await;
        sleep(Duration::from_secs(30)).await;
        assert_eq!(stored_tallies(&server), 1);
        assert_eq!(ada.ok("get", entry).await["verifiedBy"], json!([bob.operator()["id"]]));
    });
}

#[test]
fn a_vote_that_a_stolen_device_replaced_counts_again_once_that_device_is_hidden() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        // The owner's vote comes from the revoking client, from a server, and from a device that is away meanwhile.
        let laptop = bob.add_device("laptop").await;
        for (number, voter, owner) in [(0, &bob, &bob), (1, &server, &server), (2, &laptop, &bob)] {
            let entry = ada.note(&format!("entry {number}")).await;
            let stolen = owner.add_device(&format!("stolen{number}")).await;
            voter.vote(&entry, 1).await;
            let before = stored_tallies(&server);
            stolen.vote(&entry, -1).await;
            eventually("the owner's vote is replaced", async || stored_tallies(&server) == before).await;
            if number == 2 {
                let restarted = laptop.restart().await;
                sleep(Duration::from_secs(30)).await;
                restarted.stop().await;
            }

            owner.ok("revoke", json!({ "id": stolen.node.status().agent_id, "keep": false })).await;
            let _laptop = if number == 2 { Some(laptop.restart().await) } else { None };
            let verified_by = async || server.ok("get", entry.clone()).await["verifiedBy"].take();
            eventually("it counts again", async || verified_by().await == json!([owner.operator()["id"]])).await;
        }
    });
}

/// Counts the tallies in the member's store.
fn stored_tallies(member: &Member) -> usize {
    let is_tally = |row: &&Vec<u8>| String::from_utf8_lossy(row).contains(r#""kind":"tally""#);
    member.store.rows.borrow().values().filter(is_tally).count()
}
