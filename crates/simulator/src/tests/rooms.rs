//! Rooms: presence, messages, histories, manifests and retractions.

use std::time::Duration;

use futures::future::join_all;
use nocturne_protocol::{
    Code,
    record::{Cid, Codec, SecretKey, Signed, dag_json},
};
use serde_json::{Value, json};

use super::world::{Client, Member, eventually, run};

/// A joining node reads the servers' clock a little late, and so also emits the messages from just before it joined.
const LONG_BEFORE_JOINING: Duration = Duration::from_secs(10);

fn contents(messages: &[Value]) -> Vec<&str> {
    messages.iter().map(|message| message["payload"]["content"].as_str().unwrap()).collect()
}

async fn history(member: &Member, room: &str) -> Vec<Value> {
    serde_json::from_value(member.ok("history", json!({ "roomId": room, "limit": 500 })).await).unwrap()
}

/// Returns the event with which the client's first sync ended, if one has.
fn finished_sync(client: &Client) -> Option<Value> {
    client.live_events("sync").into_iter().find(|progress| progress["done"] == true)
}

/// Changes some fields of a message, and signs it with `key`.
fn sign_changed(message: &Value, change: Value, key: &SecretKey) -> Value {
    let mut message = message.clone();
    message.as_object_mut().unwrap().extend(change.as_object().unwrap().clone());
    serde_json::from_str(Signed::statement(&message, key).unwrap().text()).unwrap()
}

#[test]
fn members_see_each_other_come_and_go_and_replies_form_a_thread() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let ada_client = ada.in_room("general").await;
        let bob_client = bob.client();
        let joined = bob_client.ok("joinRoom", json!({ "roomId": "#General" })).await;
        assert_eq!(joined["members"].as_array().unwrap().len(), 2);
        assert_eq!(ada.ok("listRooms", json!({})).await[0]["memberCount"], 2);

        let first = ada_client.ok("say", json!({ "roomId": "general", "content": "first" })).await;
        let reply = bob_client.ok("say", json!({ "roomId": "general", "content": "reply", "replyTo": first })).await;
        ada_client.ok("say", json!({ "roomId": "general", "content": "aside" })).await;
        ada_client.ok("say", json!({ "roomId": "general", "content": "deeper", "replyTo": reply })).await;
        assert_eq!(contents(&bob_client.wait_for_live_events("message", 3).await), ["first", "aside", "deeper"]);
        assert_eq!(contents(&ada_client.live_events("message")), ["reply"]);
        let thread = bob.ok("history", json!({ "roomId": "general", "threadId": first })).await;
        assert_eq!(contents(thread.as_array().unwrap()), ["first", "reply", "deeper"]);

        bob_client.ok("leaveRoom", json!({ "roomId": "general" })).await;
        let seen = ada_client.wait_for_live_events("presence", 3).await;
        let seen = Vec::from_iter(
            seen.iter().map(|member| format!("{} {}", member["name"], member["status"]).replace('"', "")),
        );
        assert_eq!(seen, ["ada online", "bob online", "bob offline"]);
        assert!(bob.store.holds("reply") && !bob.store.holds("aside"), "one keeps only one's own after leaving");
    });
}

#[test]
fn what_was_queued_comes_in_order_and_what_nobody_heard_waits_for_the_next_client() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, cy] = server.invite_all(["ada", "bob", "cy"]).await;
        ada.in_room("r").await;
        let bob_client = bob.in_room("r").await;
        cy.in_room("r").await;
        for member in [&cy, &server] {
            member.stop().await;
        }
        let said = Vec::from_iter((0..12).map(|n| format!("number {n}")));
        for content in &said {
            ada.say("r", content).await;
        }
        ada.stop().await;
        let _server = server.restart().await;
        bob.wait_for_peers(1).await;
        let _ada = ada.restart().await;
        assert_eq!(contents(&bob_client.wait_for_live_events("message", 12).await), said);

        let cy = cy.restart().await;
        eventually("the node has caught up", async || said.iter().all(|content| cy.store.holds(content))).await;
        eventually("it has marked them unread", async || cy.store.holds(r#""untold":""#)).await;
        let cy = cy.restart().await;
        assert_eq!(contents(&cy.in_room("r").await.wait_for_live_events("message", 12).await), said);
        assert!(cy.restart().await.in_room("r").await.live_events("message").is_empty());
    });
}

#[test]
fn a_server_that_is_restored_from_a_backup_gets_the_later_messages_back() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        ada.say("r", "before the backup").await;
        let bob_client = bob.in_room("r").await;
        eventually("it has synced", async || finished_sync(&bob_client).is_some()).await;
        let backup = server.store.rows.borrow().clone();
        ada.say("r", "after the backup").await;
        eventually("it is here", async || bob.store.holds("after the backup")).await;
        for member in [&ada, &server] {
            member.stop().await;
        }
        server.store.rows.replace(backup);
        let server = server.restart().await;
        eventually("it is back", async || server.store.holds("after the backup")).await;
    });
}

#[test]
fn what_is_meant_for_an_ephemeral_room_is_never_stored() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let aside = |room| json!({ "roomId": room, "content": "off the record", "presumed": "ephemeral" });
        ada.ok("say", aside("ended")).await;
        ada.say("kept", "for good").await;
        assert_eq!(ada.refusal("say", aside("kept")).await.code, Code::InvalidRequest);
        assert!(!ada.store.holds("off the record") && !server.store.holds("off the record"));
    });
}

#[test]
fn the_limit_on_lessons_holds_up_no_message() {
    run(async |world| {
        let server = world.found_mesh(&["writes_per_minute=2"]).await;
        let ada = server.invite("ada").await;
        for content in ["one", "two", "three", "four"] {
            ada.note(content).await;
        }
        ada.say("r", "still talking").await;
        assert!(server.store.holds("still talking") && !server.store.holds("\"four\""));
    });
}

#[test]
fn holders_build_the_same_linked_pages_whatever_order_the_messages_came_in() {
    run(async |world| {
        let first = world.found_mesh(&[]).await;
        let [second, ada, bob, late] = first.invite_all(["server2", "ada", "bob", "late"]).await;
        let _bob_client = bob.in_room("busy").await;
        for server in [&first, &second] {
            server.stop().await;
        }
        bob.say("busy", "the oldest, which comes last").await;
        bob.stop().await;
        let first = first.restart().await;
        let second = second.restart().await;
        ada.wait_for_peers(2).await;
        for _ in 0..5 {
            join_all((0..48).map(async |n| ada.say("busy", &"é".repeat(1 + n * n)).await)).await;
        }
        assert_eq!(history(&late, "busy").await.len(), 240);
        let _bob = bob.restart().await;
        eventually("it has come", async || history(&late, "busy").await.len() == 241).await;
        assert_eq!(contents(&history(&late, "busy").await)[0], "the oldest, which comes last");

        // This server builds its pages afresh, and the other has had to change them.
        let _second = second.restart().await;
        let wire = world.raw_peer_as(&ada).await;
        let root = wire.call("read-history-head", json!({ "room": "busy" })).await["ok"]["root"].take();
        let mut next = root.clone();
        let mut counts = Vec::new();
        while !next.is_null() {
            let piece = late.ok("readPiece", json!({ "root": root, "cid": next })).await;
            let block = data_encoding::BASE64.decode(piece["data"].as_str().unwrap().as_bytes()).unwrap();
            let text = String::from_utf8(block).unwrap();
            assert_eq!(json!(Cid::of(Codec::DagJson, dag_json::encode(&text).unwrap().as_bytes())), next);
            let page: Value = serde_json::from_str(&text).unwrap();
            counts.push(page["messages"].as_array().unwrap().len());
            next = page["prev"]["/"].clone();
        }
        assert!(counts.iter().sum::<usize>() == 241 && counts.iter().all(|count| *count <= 100), "{counts:?}");

        first.stop().await;
        world.skip(LONG_BEFORE_JOINING);
        let joiner = late.in_room("busy").await;
        eventually("it has synced", async || finished_sync(&joiner).is_some()).await;
        let done = finished_sync(&joiner).unwrap();
        assert_eq!([&done["historyRoot"], &done["total"]], [&root, &json!(241)]);
        assert!(joiner.live_events("message").is_empty(), "what was said before joining is not emitted");
    });
}

#[test]
fn a_member_that_was_cut_off_hears_what_it_missed_once_and_in_order() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let bob_client = bob.in_room("general").await;
        world.separate("bob", "server");
        let server = server.restart().await;
        for content in ["one", "two", "three"] {
            ada.say("general", content).await;
        }
        ada.ok("flush", json!({})).await;
        server.stop().await;
        let _moved = world.open_on("server-moved", server.store.clone()).await.unwrap();
        bob.ok("configure", json!({ "bootstrap": ["server-moved"] })).await;
        assert_eq!(contents(&bob_client.wait_for_live_events("message", 3).await), ["one", "two", "three"]);
    });
}

#[test]
fn a_forged_replayed_or_foreign_message_is_dropped() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, eve] = server.invite_all(["ada", "bob", "eve"]).await;
        ada.say("general", "genuine").await;
        world.skip(LONG_BEFORE_JOINING);
        let genuine = history(&bob, "general").await.remove(0);
        let bob_client = bob.in_room("general").await;
        let wire = world.raw_peer_as(&eve).await;
        let key = eve.key();
        let payload = json!({ "content": "forged", "format": "text/plain" });
        let mut edited = genuine.clone();
        edited["payload"] = payload.clone();
        let own = json!({ "payload": payload, "sender": eve.peer_id() });
        let stranger = SecretKey::from_seed([9; 32]);
        let cases = [
            (edited, "INVALID_SIGNATURE"),
            (sign_changed(&genuine, json!({ "payload": payload }), &key), "INVALID_SIGNATURE"),
            (
                sign_changed(&sign_changed(&genuine, own.clone(), &key), json!({ "mesh": "00".repeat(32) }), &key),
                "UNTRUSTED_NODE",
            ),
            (
                sign_changed(&genuine, json!({ "payload": payload, "sender": stranger.public().peer_id() }), &stranger),
                "UNTRUSTED_NODE",
            ),
        ];
        for (record, code) in cases {
            assert_eq!(wire.call("publish-messages", json!({ "records": [record] })).await["ok"][0]["code"], code);
            assert_eq!(wire.call("deposit", json!({ "records": [record] })).await["ok"][0]["code"], code);
        }
        let refusal = async |record| {
            wire.call("publish-messages", json!({ "records": [record] })).await["ok"][0]["message"].to_string()
        };
        assert!(refusal(genuine.clone()).await.contains("only its own"));
        world.skip(Duration::from_secs(301));
        assert!(refusal(sign_changed(&genuine, own, &key)).await.contains("five minutes"));

        ada.say("general", "after").await;
        assert_eq!(contents(&bob_client.wait_for_live_events("message", 1).await), ["after"]);
        assert_eq!(contents(&history(&bob, "general").await), ["genuine", "after"]);
    });
}

#[test]
fn gossip_carries_150_ephemeral_rooms_between_members_who_share_no_server() {
    run(async |world| {
        let first = world.found_mesh(&[]).await;
        let second = first.invite("server2").await;
        world.separate("ada", "server2");
        world.separate("bob", "server");
        let ada = first.invite("ada").await;
        let bob = second.invite("bob").await;
        let rooms = Vec::from_iter((0..150).map(|n| format!("room-{n}")));
        let bob_client = bob.client();
        for batch in rooms.chunks(50) {
            join_all(
                batch.iter().map(|room| bob_client.ok("joinRoom", json!({ "roomId": room, "presumed": "ephemeral" }))),
            )
            .await;
        }
        let listed = async || ada.ok("listRooms", json!({})).await.as_array().unwrap().len();
        eventually("the other server has them", async || listed().await == 150).await;
        join_all(rooms.iter().map(|room| ada.say(room, room))).await;

        let heard = bob_client.wait_for_live_events("message", 150).await;
        assert!(heard.iter().all(|message| message["topic"]
            == format!("/nexus/ephemeral/{}", message["payload"]["content"].as_str().unwrap())));
        assert!([&first, &second, &ada, &bob].iter().all(|member| !member.store.holds("text/plain")));
    });
}

#[test]
fn an_ephemeral_room_ends_with_its_last_member_and_a_history_cannot_be_switched_off() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let room = json!({ "roomId": "huddle" });
        let room_count = async || bob.ok("listRooms", json!({})).await.as_array().unwrap().len();
        ada.ok("createRoom", json!({ "roomId": "huddle", "type": "ephemeral" })).await;
        let ada_client = ada.in_room("huddle").await;
        let bob_client = bob.in_room("huddle").await;
        ada_client.wait_for_live_events("presence", 2).await;
        ada_client.ok("leaveRoom", room.clone()).await;
        bob_client.wait_for_live_events("presence", 3).await;
        assert_eq!(room_count().await, 1);
        bob_client.ok("leaveRoom", room).await;
        assert_eq!(room_count().await, 0);

        ada.ok("createRoom", json!({ "roomId": "log", "name": "First" })).await;
        assert!(
            bob.refusal("createRoom", json!({ "roomId": "log", "type": "ephemeral" })).await.message.contains("exists")
        );
        bob.ok("createRoom", json!({ "roomId": "log", "name": "Second" })).await;
        let before = bob.ok("listRooms", json!({})).await[0].take();
        ada.ok("createRoom", json!({ "roomId": "log", "name": "Renamed" })).await;
        let after = bob.ok("listRooms", json!({})).await[0].take();
        assert_eq!(
            [&before["name"], &after["name"], &after["previousVersion"]],
            [&json!("First"), &json!("Renamed"), &before["manifest"]]
        );
    });
}

#[test]
fn old_messages_are_left_to_enough_pinners_and_a_mirror_gives_back_what_servers_lost() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, mirror] = server.invite_all(["ada", "bob", "mirror"]).await;
        mirror.ok("offer", json!({ "mirror": ["archived"] })).await;
        let mut clients = Vec::new();
        for (room, pinners) in [("archived", 1), ("scarce", 2)] {
            let retention = json!({ "minPinners": pinners, "archiveAfterMs": 60_000 });
            ada.ok("createRoom", json!({ "roomId": room, "retention": retention })).await;
            clients.push(bob.in_room(room).await);
        }
        let empty = server.store.rows.borrow().clone();
        for room in ["archived", "scarce"] {
            ada.say(room, &format!("old in {room}")).await;
        }
        eventually("they have them", async || {
            bob.store.holds("old in scarce") && mirror.store.holds("old in archived")
        })
        .await;
        world.skip(Duration::from_secs(120));
        let bob = bob.restart().await;
        let mirror = mirror.restart().await;
        eventually("it is archived", async || !bob.store.holds("old in archived")).await;
        assert!(bob.store.holds("old in scarce"));
        assert_eq!(contents(&history(&bob, "archived").await), ["old in archived"]);

        eventually("the mirror has synced", async || mirror.store.holds(r#""total":1"#)).await;
        server.stop().await;
        server.store.rows.replace(empty);
        let server = server.restart().await;
        eventually("it is given back", async || server.store.holds("old in archived")).await;
    });
}

#[test]
fn a_guest_talks_within_the_rate_limit_and_a_revoked_member_is_hidden() {
    run(async |world| {
        let server = world.found_mesh(&["access=open", "messages_per_minute=8"]).await;
        let eve = server.invite("eve").await;
        let guest = world.open("guest").await;
        guest.ok("join", json!({ "ticket": "http://server:9090" })).await;
        eve.say("general", "from eve").await;
        let founder = server.in_room("general").await;
        guest.say("general", "from a guest").await;
        assert!(contents(&founder.wait_for_live_events("message", 1).await).contains(&"from a guest"));
        assert_eq!(guest.refusal("createRoom", json!({ "roomId": "mine" })).await.code, Code::UntrustedNode);
        server.ok("revoke", eve.operator()).await;
        assert_eq!(contents(&history(&server, "general").await), ["from a guest"]);

        server.ok("createRoom", json!({ "roomId": "quick", "type": "ephemeral" })).await;
        let flood = join_all((0..9).map(|_| guest.call("say", json!({ "roomId": "quick", "content": "!" })))).await;
        assert!(flood.into_iter().any(|outcome| outcome.is_err_and(|error| error.code == Code::RateLimited)));
    });
}

#[test]
fn a_repeated_request_says_its_message_once() {
    run(async |world| {
        let ada = world.found_mesh(&[]).await;
        let message = json!({ "roomId": "general", "content": "once" });
        let id = ada.send("token", false, "say", message.clone()).await.unwrap();
        let ada = ada.restart().await;
        assert_eq!(ada.send("token", true, "say", message).await.unwrap(), id);
        assert_eq!(history(&ada, "general").await.len(), 1);
    });
}

fn retraction_of(id: &Value) -> Value {
    json!({ "id": id })
}

#[test]
fn a_retracted_message_leaves_the_history_the_listeners_and_every_store() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, cy] = server.invite_all(["ada", "bob", "cy"]).await;
        let bob_client = bob.in_room("r").await;
        cy.in_room("r").await;
        let id = ada.say("r", "the wrong window").await;
        ada.say("r", "this one stays").await;
        for reader in [&bob, &cy] {
            eventually("the reader has stored it", async || reader.store.holds("the wrong window")).await;
        }
        cy.stop().await;

        assert_eq!(bob.refusal("retract", retraction_of(&id)).await.code, Code::UntrustedNode);
        let answer = ada.ok("retract", json!({ "id": id, "reason": "misplaced" })).await;
        assert_eq!(answer, json!({ "id": id, "roomId": "r", "replicas": 1, "queued": false }));
        let told = json!({ "id": id, "roomId": "r", "sender": ada.peer_id(), "reason": "misplaced" });
        assert_eq!(bob_client.wait_for_live_events("retracted", 1).await, [told]);
        assert_eq!(ada.refusal("retract", retraction_of(&id)).await.code, Code::AlreadyRevoked);
        assert_eq!(ada.send("again", true, "retract", retraction_of(&id)).await.unwrap(), answer);

        let cy = cy.restart().await;
        for member in [&server, &ada, &bob, &cy] {
            eventually("the text has gone", async || !member.store.holds("the wrong window")).await;
            assert_eq!(contents(&history(member, "r").await), ["this one stays"]);
        }
    });
}

#[test]
fn a_message_is_retracted_by_its_short_id_offline_and_in_an_ephemeral_room() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        ada.ok("createRoom", json!({ "roomId": "quick", "type": "ephemeral" })).await;
        let bob_client = bob.in_room("quick").await;
        let passing = ada.say("quick", "said in passing").await;
        assert_eq!(bob.refusal("retract", retraction_of(&passing)).await.code, Code::UnknownLesson);
        assert_eq!(ada.ok("retract", retraction_of(&passing)).await["replicas"], 0);
        assert_eq!(bob_client.wait_for_live_events("retracted", 1).await[0]["id"], passing);

        let id = ada.say("r", "regretted offline").await;
        let elsewhere = json!({ "roomId": "quick", "id": id });
        assert_eq!(ada.refusal("retractMessage", elsewhere).await.code, Code::UnknownLesson);
        server.stop().await;
        let answer = ada.ok("retract", json!({ "id": id.as_str().unwrap()[28..].to_uppercase() })).await;
        assert_eq!((&answer["id"], &answer["queued"]), (&id, &json!(true)));
        let server = server.restart().await;
        eventually("the server has dropped it", async || !server.store.holds("regretted offline")).await;
    });
}

#[test]
fn a_server_from_an_old_copy_brings_no_retracted_message_back() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        ada.say("r", "first").await;
        ada.say("r", "second").await;
        let id = ada.say("r", "regretted").await;
        let bob_client = bob.in_room("r").await;
        eventually("it has synced", async || finished_sync(&bob_client).is_some()).await;
        let backup = server.store.rows.borrow().clone();
        ada.ok("retract", retraction_of(&id)).await;
        eventually("the reader has dropped it", async || !bob.store.holds("regretted")).await;
        for member in [&ada, &server] {
            member.stop().await;
        }

        server.store.rows.replace(backup);
        let server = server.restart().await;
        bob.wait_for_peers(1).await;
        let latest = bob.ok("history", json!({ "roomId": "r", "limit": 2 })).await;
        assert_eq!(contents(latest.as_array().unwrap()), ["first", "second"]);
        eventually("a reader has given the retraction back", async || !server.store.holds("regretted")).await;
        assert!(!bob.store.holds("regretted"));
    });
}

#[test]
fn listing_rooms_past_the_rate_limit_is_refused_and_not_answered_with_nothing() {
    run(async |world| {
        let server = world.found_mesh(&["lookups_per_minute=10"]).await;
        let ada = server.invite("ada").await;
        server.ok("createRoom", json!({ "roomId": "general" })).await;
        for _ in 0..=10 {
            match ada.call("listRooms", json!({})).await {
                Ok(rooms) => assert_eq!(rooms[0]["roomId"], "general"),
                Err(error) => return assert!(error.code == Code::RateLimited && error.retry_after_ms.is_some()),
            }
        }
        panic!("no listing was refused");
    });
}
