//! A server is put back from an old copy, and its clients give it what it has lost.

use std::time::Duration;

use data_encoding::BASE64;
use nocturne_core::testing::{StoredRecord, Table};
use serde_json::{Value, json};

use super::simulation::team::{Message, Team};
use crate::machine::Machine;

async fn import(member: &Machine, numbers: std::ops::Range<usize>) {
    let entries: Vec<Value> = numbers.map(|n| json!({ "domain": "notes", "content": format!("<{n}>") })).collect();
    member.ok("import", json!({ "entries": entries, "visibility": "public" })).await;
    member.ok("flush", json!({ "timeoutMs": 590_000 })).await;
}

fn requests<'a>(messages: &'a [Message], op: &str) -> Vec<&'a Message> {
    messages.iter().filter(|message| message.op == op && !message.is_reply).collect()
}

#[test]
fn one_command_gives_a_restored_server_all_that_its_author_signed() {
    Team::run(&[], async |team| {
        let ada = team.invite("ada").await;
        let doomed = ada.write("doomed", json!({})).await;
        let copy = team.server.copy_disk();

        // Bob's own certificate is not in the copy either.
        let bob = team.invite("bob").await;
        bob.write("by a later member", json!({})).await;
        ada.ok("retract", doomed).await;
        ada.write("later", json!({})).await;
        let unlisted = ada.write("for those with the id", json!({ "visibility": "unlisted" })).await;
        ada.ok("createRoom", json!({ "roomId": "general" })).await;
        ada.ok("say", json!({ "roomId": "general", "content": "in a room" })).await;
        let peer_id = bob.ok("status", json!({})).await["peerId"].take();
        ada.ok("sendDirect", json!({ "peerId": peer_id, "content": "for Bob" })).await;
        ada.ok("reflect", json!({ "snapshot": r#"{"a":"summary"}"# })).await;
        ada.stop().await;
        bob.stop().await;

        team.server.restore_disk(copy);
        team.server.start().await;
        ada.command("status", json!({})).await;
        bob.command("status", json!({})).await;

        let newcomer = team.invite("cyd").await;
        assert_eq!(newcomer.lessons().await, ["by a later member", "later"]);
        assert_eq!(newcomer.ok("get", unlisted).await["content"], "for those with the id");
        assert_eq!(newcomer.ok("history", json!({ "roomId": "general" })).await[0]["payload"]["content"], "in a room");
        assert!(team.server.holds("sealed") && team.server.holds("summary"));
    });
}

#[test]
fn a_client_restores_its_pinned_files_whether_it_stays_running_or_runs_one_command() {
    Team::run(&[], async |team| {
        let ada = team.invite("ada").await;
        let copy = team.server.copy_disk();
        let chunk = ada.ok("putChunk", json!({ "base64": BASE64.encode(b"the bytes of a file") })).await;
        let root = ada.ok("linkChunks", json!({ "chunks": [chunk] })).await;
        ada.ok("pin", json!({ "cid": root })).await;

        team.server.restore_disk(copy.clone());
        team.server.start().await;
        team.eventually("it has the file", async || team.server.holds("the bytes of a file")).await;

        ada.stop().await;
        team.server.restore_disk(copy);
        team.server.start().await;
        ada.command("status", json!({})).await;
        assert!(team.server.holds("the bytes of a file"));
    });
}

#[test]
fn the_cost_follows_the_difference_and_nothing_private_is_named() {
    Team::run(&[], async |team| {
        let ada = team.invite("ada").await;
        import(&ada, 0..600).await;
        ada.write("mine alone", json!({ "visibility": "private" })).await;
        let copy = team.server.copy_disk();
        import(&ada, 600..602).await;
        ada.stop().await;

        let messages = team.record_messages();
        ada.command("contribute", json!({ "domain": "notes", "content": "written while it compares" })).await;
        assert!(requests(&messages.take(), "compare").is_empty(), "in step, the summaries are enough");

        team.server.restore_disk(copy);
        team.server.start().await;
        ada.command("status", json!({})).await;
        let messages = messages.take();
        let sent: usize =
            requests(&messages, "restore").iter().map(|sent| sent.text.matches("\"lesson\"").count()).sum();
        assert_eq!(sent, 3);

        let compared: Vec<u8> = requests(&messages, "compare")
            .iter()
            .map(|request| serde_json::from_str::<Value>(&request.text).unwrap())
            .flat_map(|request| BASE64.decode(request["body"]["message"].as_str().unwrap().as_bytes()).unwrap())
            .collect();
        assert!(compared.len() < 600 * 32 / 4, "{} bytes were compared", compared.len());
    });
}

#[test]
fn a_short_list_of_hashes_has_none_of_a_private_entry() {
    Team::run(&[], async |team| {
        let ada = team.invite("ada").await;
        let copy = team.server.copy_disk();
        ada.write("shared", json!({})).await;
        let private = ada.write("mine alone", json!({ "visibility": "private" })).await;
        ada.write("mine too", json!({ "visibility": "private" })).await;
        ada.ok("retract", private).await;
        ada.stop().await;
        team.server.restore_disk(copy);
        team.server.start().await;

        let messages = team.record_messages();
        ada.command("status", json!({})).await;
        let request: Value = serde_json::from_str(&requests(&messages.borrow(), "compare")[0].text).unwrap();
        let listed = BASE64.decode(request["body"]["message"].as_str().unwrap().as_bytes()).unwrap();
        for (_, row) in ada.copy_disk().iter().filter(|(key, _)| key[0] == Table::Record as u8) {
            let record = StoredRecord::from_stored(&row[..row.len() - 4]).unwrap();
            let is_listed = listed.windows(32).any(|hash| hash == record.signed.hash().0);
            assert_eq!(is_listed, record.signed.text().contains("shared"));
        }
        assert!(team.server.holds("shared") && !team.server.holds("mine"));
    });
}

#[test]
fn what_has_expired_is_not_sent_and_is_compared_only_once() {
    Team::run(&[], async |team| {
        let ada = team.invite("ada").await;
        let copy = team.server.copy_disk();
        ada.write("fleeting", json!({ "ttl": 5 })).await;
        ada.stop().await;
        team.server.restore_disk(copy);
        team.server.start().await;
        team.universe.sleep(Duration::from_secs(10)).await;

        let messages = team.record_messages();
        ada.command("status", json!({})).await;
        assert!(requests(&messages.take(), "restore").is_empty());
        ada.command("contribute", json!({ "domain": "notes", "content": "lasting" })).await;
        ada.command("status", json!({})).await;
        assert!(requests(&messages.take(), "compare").is_empty());
    });
}

#[test]
fn a_client_that_is_put_back_learns_what_it_signed_since() {
    Team::run(&[], async |team| {
        let ada = team.invite("ada").await;
        let doomed = ada.write("doomed", json!({})).await;
        let copy = ada.copy_disk();
        ada.ok("retract", doomed).await;
        ada.write("later", json!({})).await;

        ada.restore_disk(copy);
        ada.command("status", json!({})).await;
        assert!(ada.holds("later") && !ada.holds("doomed"));
        assert_eq!(team.server.lessons().await, ["later"]);
    });
}

#[test]
fn an_operator_restores_its_retraction_of_a_lost_devices_lesson() {
    Team::run(&[], async |team| {
        let ada = team.invite("ada").await;
        let phone = team.join("phone", ada.ok("invite", json!({ "device": true })).await).await;
        let doomed = phone.write("doomed", json!({})).await;
        phone.stop().await;
        let copy = team.server.copy_disk();
        ada.ok("retract", doomed).await;
        ada.stop().await;

        team.server.restore_disk(copy);
        team.server.start().await;
        ada.command("status", json!({})).await;
        assert!(team.server.lessons().await.is_empty());
        phone.command("status", json!({})).await;
        assert!(!phone.holds("doomed"));
    });
}

#[test]
fn what_took_minutes_to_write_under_a_rate_limit_is_restored_at_once() {
    Team::run(&["writes_per_minute=5"], async |team| {
        let ada = team.invite("ada").await;
        let copy = team.server.copy_disk();
        import(&ada, 0..30).await;
        ada.stop().await;

        team.server.restore_disk(copy);
        team.server.start().await;
        // A second start must not forget how old the copy was.
        team.server.write("by the server", json!({})).await;
        team.server.stop().await;
        team.server.start().await;
        ada.command("status", json!({})).await;
        assert_eq!(team.server.lessons().await.len(), 31);
    });
}

#[test]
fn restoring_is_no_way_around_the_rate_limit() {
    Team::run(&["writes_per_minute=5"], async |team| {
        let ada = team.invite("ada").await;
        for n in 0..40 {
            ada.write(&format!("flood {n}"), json!({})).await;
        }
        // Without its outbox, the node takes all of them for records that the server has lost.
        ada.stop().await;
        ada.rows.borrow_mut().retain(|key, _| key[0] != Table::Outbox as u8);
        ada.command("status", json!({})).await;

        assert_eq!(team.server.lessons().await.len(), 10, "the limit of this minute, and of the one before the start");
        assert_eq!(ada.command("status", json!({})).await["outbox"], 30);
    });
}

#[test]
fn what_a_restored_server_has_no_room_for_waits_in_the_outbox() {
    Team::run(&[], async |team| {
        let ada = team.invite("ada").await;
        let copy = team.server.copy_disk();
        ada.write("later", json!({})).await;
        ada.stop().await;
        team.server.restore_disk(copy);
        team.server.start().await;
        team.server.is_full.set(true);

        ada.start().await;
        assert!(ada.call("flush", json!({ "timeoutMs": 2000 })).await.unwrap_err().message.contains("disk is full"));
        team.server.is_full.set(false);
        ada.ok("flush", json!({})).await;
        assert!(team.server.holds("later"));
    });
}
