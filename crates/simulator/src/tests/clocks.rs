//! Clocks that are wrong for a while, and are then put right.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::ports::Clock;
use serde_json::{Value, json};

use super::{
    simulation::team::Team,
    world::{World, run},
};
use crate::machine::Machine;

const HOUR: i64 = 3_600_000;
const DAY: i64 = 24 * HOUR;

/// Lets enough days pass, one at a time, for every running node to delete what has expired by now.
pub async fn outlast_the_grace_period(world: &World) {
    for _ in 0..17 {
        world.skip(Duration::from_millis(DAY as u64));
        world.sleep(Duration::from_secs(61)).await;
    }
}

fn draft(content: &str, ttl: u64) -> Value {
    json!({ "domain": "notes", "content": content, "ttl": ttl })
}

/// Checks that the entry was created in the last few minutes, and lasts for an hour from then.
fn assert_lasts_an_hour_from_now(team: &Team, entry: &Value) {
    let created_at = entry["createdAt"].as_u64().unwrap_or_else(|| panic!("{entry} is no entry"));
    assert!(team.universe.now().0.abs_diff(created_at) < 300_000, "{entry}");
    assert_eq!(entry["expiresAt"].as_u64(), Some(created_at + HOUR as u64));
}

/// A member whose node is stopped.
async fn absent_member(team: &Team, name: &str) -> Rc<Machine> {
    let member = team.invite(name).await;
    member.stop().await;
    member
}

#[test]
fn a_repeat_under_the_right_clock_delivers_what_a_fast_one_left_queued() {
    Team::run(&[], async |team| {
        let ada = absent_member(&team, "ada").await;
        ada.clock_skew_ms.set(30 * DAY);
        let first = ada.command("contribute", draft("early", 3600)).await;
        assert_eq!(first["queued"], true);

        ada.clock_skew_ms.set(0);
        let again = ada.command("contribute", draft("early", 3600)).await;
        assert_eq!([&again["id"], &again["queued"], &again["replicas"]], [&first["id"], &json!(false), &json!(1)]);
        assert_lasts_an_hour_from_now(&team, &team.server.ok("get", json!({ "id": first["id"] })).await);
        assert_eq!(ada.command("doctor", json!({})).await["ok"], true);
    });
}

#[test]
fn any_command_sends_the_retractions_and_snapshots_that_a_fast_clock_left_queued() {
    Team::run(&[], async |team| {
        let ada = absent_member(&team, "ada").await;
        let doomed = ada.command("contribute", draft("doomed", 0)).await;
        ada.clock_skew_ms.set(DAY);
        assert_eq!(ada.command("retract", json!({ "id": doomed["id"] })).await["queued"], true);
        ada.command("reflect", json!({ "snapshot": r#"{"a":"summary"}"# })).await;
        let mut private = draft("mine", 3600);
        private["visibility"] = "private".into();
        let private = ada.command("contribute", private).await;

        ada.clock_skew_ms.set(0);
        ada.command("status", json!({})).await;
        assert!(team.server.lessons().await.is_empty() && team.server.holds("summary") && !team.server.holds("mine"));
        assert_lasts_an_hour_from_now(&team, &ada.command("get", json!({ "id": private["id"] })).await);
    });
}

#[test]
fn a_retry_of_a_queued_retraction_says_what_became_of_it() {
    Team::run(&[], async |team| {
        let ada = absent_member(&team, "ada").await;
        let doomed = json!({ "id": ada.command("contribute", draft("doomed", 0)).await["id"] });
        ada.clock_skew_ms.set(DAY);
        ada.command("retract", doomed.clone()).await;
        assert_eq!(ada.command("retract", doomed.clone()).await["queued"], true);
        ada.clock_skew_ms.set(0);
        assert_eq!(ada.command("retract", doomed).await["replicas"], 1);
    });
}

#[test]
fn messages_written_offline_under_a_fast_clock_arrive_once_and_keep_their_thread() {
    Team::run(&[], async |team| {
        let ada = team.invite("ada").await;
        let bob = team.invite("bob").await;
        let peer_id = bob.ok("status", json!({})).await["peerId"].take();
        ada.ok("createRoom", json!({ "roomId": "general" })).await;
        ada.stop().await;
        team.server.stop().await;

        ada.clock_skew_ms.set(30 * DAY);
        let first = ada.command("say", json!({ "roomId": "general", "content": "first" })).await;
        ada.command("say", json!({ "roomId": "general", "content": "second", "replyTo": first })).await;
        ada.command("sendDirect", json!({ "peerId": peer_id, "content": "for Bob" })).await;
        ada.clock_skew_ms.set(0);
        team.server.start().await;
        ada.command("status", json!({})).await;

        bob.stop().await;
        let history = bob.command("history", json!({ "roomId": "general" })).await;
        assert_eq!([&history[0]["payload"]["content"], &history[1]["payload"]["content"]], ["first", "second"]);
        assert_eq!(history[1]["payload"]["replyTo"], history[0]["id"]);
        let received = bob.command("directMessages", json!({})).await;
        assert_eq!(received[0]["payload"]["content"], "for Bob");
        assert_eq!(received, ada.command("directMessages", json!({})).await);
    });
}

#[test]
fn a_running_node_notices_that_its_clock_was_put_right() {
    Team::run(&[], async |team| {
        let ada = absent_member(&team, "ada").await;
        ada.clock_skew_ms.set(365 * DAY);
        ada.start().await;
        ada.write("early", json!({})).await;
        ada.clock_skew_ms.set(0);
        team.eventually("it has arrived", async || team.server.holds("early")).await;
        team.eventually("all is well", async || ada.ok("status", json!({})).await["problem"].is_null()).await;
    });
}

#[test]
fn what_a_slow_clock_dated_is_not_taken_for_expired() {
    Team::run(&[], async |team| {
        let ada = absent_member(&team, "ada").await;
        ada.clock_skew_ms.set(-30 * DAY);
        let brief = ada.command("contribute", draft("brief", 3600)).await;
        assert_eq!([&brief["queued"], &brief["replicas"]], [&json!(true), &json!(0)]);
        let lasting = ada.command("contribute", draft("lasting", 0)).await;
        let praised = json!({ "id": ada.command("contribute", draft("praised", 0)).await["id"], "vote": 1 });
        team.invite("bob").await.ok("vote", praised.clone()).await;

        ada.clock_skew_ms.set(0);
        ada.command("status", json!({})).await;
        assert_lasts_an_hour_from_now(&team, &team.server.ok("get", json!({ "id": brief["id"] })).await);
        let created_at = team.server.ok("get", json!({ "id": lasting["id"] })).await["createdAt"].take();
        assert!(team.universe.now().0.abs_diff(created_at.as_u64().unwrap()) < 300_000);
        let voters = team.server.ok("get", json!({ "id": praised["id"] })).await["verifiedBy"].take();
        assert_eq!(voters.as_array().unwrap().len(), 1, "a text that has votes is left as it is");
    });
}

#[test]
fn a_clock_that_is_set_back_by_mistake_dates_nothing_anew() {
    Team::run(&[], async |team| {
        let ada = team.invite("ada").await;
        let id = ada.write("dated rightly", json!({ "ttl": 3600 })).await;
        let entry = ada.ok("get", id.clone()).await;
        ada.stop().await;
        ada.clock_skew_ms.set(-30 * DAY);
        ada.command("status", json!({})).await;
        ada.clock_skew_ms.set(0);
        assert_eq!(ada.command("get", id).await, entry);
    });
}

#[test]
fn a_lesson_that_a_server_took_under_the_same_fast_clock_becomes_readable() {
    Team::run(&[], async |team| {
        let ada = absent_member(&team, "ada").await;
        team.server.clock_skew_ms.set(30 * DAY);
        ada.clock_skew_ms.set(30 * DAY);
        assert_eq!(ada.command("contribute", draft("early", 0)).await["replicas"], 1);
        team.server.clock_skew_ms.set(0);
        ada.clock_skew_ms.set(0);
        ada.command("status", json!({})).await;
        assert_eq!(team.invite("bob").await.lessons().await, ["early"]);
    });
}

#[test]
fn a_server_with_a_fast_clock_does_not_claim_to_hold_what_it_takes_for_expired() {
    Team::run(&[], async |team| {
        let ada = team.invite("ada").await;
        team.server.clock_skew_ms.set(30 * DAY);
        assert_eq!(ada.ok("contribute", draft("brief", 3600)).await["queued"], true);
        team.server.clock_skew_ms.set(0);
        team.eventually("it has arrived", async || team.server.holds("brief")).await;
    });
}

#[test]
fn jumps_that_return_delete_nothing_that_has_time_left() {
    Team::run(&[], async |team| {
        let alone = Machine::new(&team.wires, "alone".into());
        alone.start().await;
        for machine in [&alone, &team.server] {
            let id = machine.write("has time left", json!({ "ttl": 86_400 })).await;
            for jump in [30 * DAY, 365 * DAY, 0, 365 * DAY] {
                machine.stop().await;
                machine.clock_skew_ms.set(jump);
                machine.start().await;
                team.universe.sleep(Duration::from_secs(600)).await;
                assert_eq!(machine.ok("get", id.clone()).await.is_null(), jump > 0);
            }
            machine.clock_skew_ms.set(0);
            assert_eq!(machine.ok("get", id).await["content"], "has time left");
        }
    });
}

#[test]
fn a_node_that_runs_for_a_moment_each_day_deletes_what_expired_a_week_ago() {
    Team::run(&[], async |team| {
        let alone = Machine::new(&team.wires, "alone".into());
        alone.command("contribute", draft("fleeting", 60)).await;
        for day in 1..=8 {
            assert!(alone.holds("fleeting"), "it is gone before day {day}");
            alone.clock_skew_ms.set(day * DAY);
            alone.start().await;
            team.universe.sleep(Duration::from_secs(1)).await;
            alone.stop().await;
        }
        assert!(!alone.holds("fleeting"));
    });
}

#[test]
fn a_server_neither_offers_what_has_expired_nor_keeps_it_past_the_grace_period() {
    run(async |world| {
        let first = world.found_mesh(&[]).await;
        first.ok("contribute", draft("fleeting", 60)).await;
        first.note("lasting").await;
        world.sleep(Duration::from_secs(600)).await;
        let second = first.invite("server2").await;
        world.sleep(Duration::from_secs(60)).await;
        assert!(second.store.holds("lasting") && !second.store.holds("fleeting") && first.store.holds("fleeting"));

        outlast_the_grace_period(&world).await;
        assert!(first.store.holds("lasting") && !first.store.holds("fleeting"));
    });
}
