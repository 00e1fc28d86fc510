//! Direct messages.

use std::time::Duration;

use nocturne_protocol::{
    Code,
    live_message::{CollectionId, MessagePosition, Topic},
    record::{SecretKey, Signed},
};
use serde_json::{Value, json};

use super::world::{eventually, run};

#[test]
fn a_direct_message_waits_as_ciphertext_arrives_once_and_outlasts_the_servers_copy() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        bob.stop().await;
        let to_bob = |content| json!({ "peerId": bob.peer_id(), "content": content });
        ada.ok("sendDirect", to_bob("while away")).await;
        assert!(server.store.holds("sealed") && !server.store.holds("while away"));

        let attend = json!({ "interest": "direct", "attends": true });
        let bob = bob.restart().await;
        assert_eq!(bob.ok("directMessages", json!({})).await[0]["payload"]["content"], "while away");
        let bob = bob.restart().await;
        let bob_client = bob.client();
        bob_client.ok("attend", attend.clone()).await;
        assert_eq!(bob_client.wait_for_live_events("direct", 1).await[0]["sender"], ada.peer_id());
        eventually("the message is no longer unread", async || {
            bob.store.rows.borrow().keys().all(|key| key[0] != b'U')
        })
        .await;
        let bob = bob.restart().await;
        let bob_client = bob.client();
        bob_client.ok("attend", attend).await;
        ada.ok("sendDirect", to_bob("while there")).await;
        assert_eq!(bob_client.wait_for_live_events("direct", 1).await[0]["payload"]["content"], "while there");

        world.skip(Duration::from_secs(31 * 24 * 3600));
        super::clocks::outlast_the_grace_period(&world).await;
        let server = server.restart().await;
        eventually("it has expired", async || !server.store.holds("sealed")).await;
        let conversation = bob.ok("directMessages", json!({ "peerId": ada.peer_id() })).await;
        assert_eq!(conversation.as_array().unwrap().len(), 2);
        assert_eq!(conversation, ada.ok("directMessages", json!({})).await);
        assert_eq!(bob_client.live_events("direct").len(), 1);
    });
}

#[test]
fn nobody_else_can_list_an_inbox_or_pass_a_ciphertext_off_as_its_own() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, eve] = server.invite_all(["ada", "bob", "eve"]).await;
        ada.ok("sendDirect", json!({ "peerId": bob.peer_id(), "content": "from ada" })).await;
        let wire = world.raw_peer_as(&eve).await;
        let inbox = Topic::Inbox(bob.key().public());
        let listing =
            json!({ "collection": CollectionId::topic(&inbox), "before": MessagePosition::LAST, "known": [] });
        assert_eq!(wire.call("list-collection", listing).await["ok"]["records"], json!([]));

        let stored =
            server.store.rows.borrow().values().find(|row| String::from_utf8_lossy(row).contains("sealed")).cloned();
        let signed = Signed::from_stored(stored.unwrap().split_last_chunk::<4>().unwrap().0).unwrap();
        let mut message: Value = serde_json::from_str(signed.text()).unwrap();
        message["sender"] = eve.peer_id().into();
        let stolen = Signed::statement(&message, &eve.key()).unwrap().to_raw();
        assert_eq!(wire.call("deposit", json!({ "records": [stolen] })).await["ok"], json!([null]));
        let received = bob.ok("directMessages", json!({})).await;
        assert_eq!(
            Vec::from_iter(received.as_array().unwrap().iter().map(|message| &message["sender"])),
            [&json!(ada.peer_id())]
        );

        let nobody = json!({ "peerId": SecretKey::from_seed([9; 32]).public().peer_id(), "content": "lost" });
        assert_eq!(ada.refusal("sendDirect", nobody).await.code, Code::UntrustedNode);
    });
}

/// Only a few messages of this size fit in one reply, so a small number of them takes many pages.
#[test]
fn every_waiting_message_arrives_in_order_however_many_pages_they_fill() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        bob.stop().await;
        let mut sent = Vec::new();
        for _ in 0..220 {
            sent.push(ada.ok("sendDirect", json!({ "peerId": bob.peer_id(), "content": "a ".repeat(16_000) })).await);
        }
        let bob = bob.restart().await;
        let ids = |messages: &[Value]| Vec::from_iter(messages.iter().map(|message| message["id"].clone()));
        let listed = bob.ok("directMessages", json!({ "limit": 500 })).await;
        assert_eq!(listed.as_array().unwrap().len(), sent.len());

        let bob_client = bob.client();
        bob_client.ok("attend", json!({ "interest": "direct", "attends": true })).await;
        assert_eq!(ids(&bob_client.wait_for_live_events("direct", sent.len()).await), sent);
    });
}
