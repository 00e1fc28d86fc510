//! Storing, pinning and fetching files, and the nodes that keep copies of them.

use std::time::Duration;

use data_encoding::BASE64;
use nocturne_protocol::{
    Code, Result,
    live_message::{CollectionId, MessagePosition},
    ports::{Clock, Serving},
};
use serde_json::{Value, json};

use super::world::{Member, eventually, run};

/// Stores the chunks as one file and pins it. Returns the reply to `pin`.
async fn store(member: &Member, chunks: &[&str], min_pinners: u32) -> Result<Value> {
    member.call("pin", json!({ "cid": put_file(member, chunks).await, "minPinners": min_pinners })).await
}

/// Does what [`store`] does, and lists the file for storage providers.
async fn store_listed(member: &Member, chunks: &[&str], min_pinners: u32) -> Result<Value> {
    member
        .call("pin", json!({ "cid": put_file(member, chunks).await, "minPinners": min_pinners, "listed": true }))
        .await
}

/// Stores the chunks as one file without pinning it, and returns its CID.
async fn put_file(member: &Member, chunks: &[&str]) -> Value {
    let mut cids = Vec::new();
    for chunk in chunks {
        cids.push(member.ok("putChunk", json!({ "base64": BASE64.encode(chunk.as_bytes()) })).await);
    }
    member.ok("linkChunks", json!({ "chunks": cids })).await
}

/// Reads a file that has one chunk.
async fn read(member: &Member, pinned: &Value) -> Result<String> {
    let piece = member.call("readPiece", json!({ "root": pinned["cid"], "cid": pinned["cid"] })).await?;
    Ok(String::from_utf8(BASE64.decode(piece["data"].as_str().unwrap().as_bytes()).unwrap()).unwrap())
}

async fn has_pin_of_size(member: &Member, size: u64) -> bool {
    member.ok("pins", json!({})).await.as_array().unwrap().iter().any(|pin| pin["size"] == size)
}

#[test]
fn as_many_servers_as_asked_keep_a_file_and_another_steps_in_for_one_that_dies() {
    run(async |world| {
        let first = world.found_mesh(&[]).await;
        let [second, third, ada] = first.invite_all(["server2", "server3", "ada"]).await;
        for member in [&first, &second, &third, &ada] {
            member.wait_for_peers(3).await;
        }
        assert_eq!(store(&ada, &["one chunk", "and another"], 2).await.unwrap()["copies"], 2);
        ada.stop().await;
        let (with_copy, spare): (Vec<_>, Vec<_>) =
            [first, second, third].into_iter().partition(|server| server.store.holds("and another"));
        assert_eq!(with_copy.len(), 2);
        with_copy[0].stop().await;
        eventually("the third has it", async || spare[0].store.holds("and another")).await;
    });
}

#[test]
fn a_block_goes_when_the_last_pin_over_it_does() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let first = store(&ada, &["in both files", "only in the first"], 3).await.unwrap();
        let second = store(&ada, &["in both files", "only in the second"], 3).await.unwrap();
        bob.ok("pin", json!({ "cid": second["cid"] })).await;
        for pinned in [&second, &first] {
            ada.ok("unpin", json!({ "cid": pinned["cid"] })).await;
        }
        assert_eq!(ada.ok("offer", json!({})).await["used"], 0);
        eventually("the server has deleted the block", async || !server.store.holds("only in the first")).await;
        assert!(server.store.holds("in both files") && server.store.holds("only in the second"));
        assert_eq!(read(&ada, &first).await.unwrap_err().code, Code::UnknownContent);
    });
}

#[test]
fn a_server_over_its_quota_takes_an_unpin() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let pinned = store(&ada, &[&"bulk ".repeat(9000)], 1).await.unwrap();
        let server = server.restart_with(Serving { max_storage: Some(20_000), ..Serving::default() }).await;
        ada.wait_for_peers(1).await;
        ada.ok("unpin", json!({ "cid": pinned["cid"] })).await;
        eventually("the space is free", async || !server.store.holds("bulk bulk")).await;
    });
}

#[test]
fn the_chunks_of_a_store_that_was_given_up_go_at_a_later_start() {
    run(async |world| {
        let ada = world.open("ada").await;
        ada.ok("putChunk", json!({ "base64": BASE64.encode(b"left over") })).await;
        world.skip(Duration::from_secs(7200));
        let ada = ada.restart().await;
        eventually("the chunk is deleted", async || !ada.store.holds("left over")).await;
    });
}

#[test]
fn content_leaves_room_for_lessons_and_a_storage_provider_makes_up_for_missing_copies() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob, provider] = server.invite_all(["ada", "bob", "provider"]).await;
        let _server =
            server.restart_with(Serving { relays: true, max_storage: Some(60_000), ..Serving::default() }).await;
        for member in [&ada, &bob, &provider] {
            member.wait_for_peers(1).await;
        }
        provider.ok("offer", json!({ "storage": "45KB" })).await;
        let enough = "Its one server is enough";
        let large = "large ".repeat(7000);
        store_listed(&ada, &[enough], 1).await.unwrap();
        let refusal = store_listed(&ada, &[&large], 3).await.unwrap_err();
        assert!(refusal.code == Code::StorageFull && refusal.message.contains("30000 bytes"), "{refusal}");
        assert_eq!(ada.ok("contribute", json!({ "domain": "d", "content": "fits" })).await["replicas"], 1);

        eventually("the provider has it", async || {
            has_pin_of_size(&provider, 42_000).await && provider.node.status().outbox == 0
        })
        .await;
        let pinned = ada.ok("pins", json!({})).await[0].take();
        ada.stop().await;
        assert_eq!(read(&bob, &pinned).await, Ok(large.clone()));
        assert!(!provider.store.holds(enough));

        provider.stop().await;
        world.skip(Duration::from_secs(8 * 24 * 3600));
        let provider = provider.restart().await;
        let has_renewed = async || has_pin_of_size(&provider, 42_000).await;
        eventually("it is a provider again after its record has lapsed", has_renewed).await;
        assert_eq!(read(&provider, &pinned).await, Ok(large));
    });
}

#[test]
fn what_was_stored_before_joining_stays_private_and_what_was_stored_offline_follows() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = world.open("ada").await;
        let private = store(&ada, &["private"], 3).await.unwrap();
        ada.ok("join", server.ticket(json!({})).await).await;
        server.stop().await;
        assert_eq!(store(&ada, &["stored offline"], 3).await.unwrap()["copies"], 0);
        ada.stop().await;
        let server = server.restart().await;
        let ada = ada.restart().await;
        ada.ok("flush", json!({})).await;
        assert!(server.store.holds("stored offline"));
        assert_eq!(read(&ada, &private).await.as_deref(), Ok("private"));
        assert_eq!(read(&server, &private).await.unwrap_err().code, Code::UnknownContent);
    });
}

#[test]
fn a_server_that_offers_to_relay_does_so_at_once_and_after_a_restart() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let server = server.restart_with(Serving::default()).await;
        assert_eq!(ada.ok("offer", json!({ "relay": true })).await["relay"], false);
        assert_eq!(server.ok("offer", json!({ "relay": true })).await["relay"], true);
        let is_found = async || !ada.ok("findAgent", json!({ "peerId": bob.peer_id() })).await.is_null();
        eventually("a circuit opens", is_found).await;
        assert!(server.restart_with(Serving::default()).await.node.status().relay);
    });
}

#[test]
fn a_file_is_found_by_its_cid_alone_unless_it_is_listed() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, early, late, eve] = server.invite_all(["ada", "early", "late", "eve"]).await;
        early.ok("offer", json!({ "storage": "1MB" })).await;
        let unlisted = store(&ada, &["for those who have the CID"], 3).await.unwrap();
        store_listed(&ada, &["for anyone to keep"], 3).await.unwrap();
        late.ok("offer", json!({ "storage": "1MB" })).await;
        let cid = unlisted["cid"].as_str().unwrap();
        for provider in [&early, &late] {
            eventually("it keeps the listed file", async || provider.store.holds("for anyone to keep")).await;
            assert!(!provider.store.holds(cid) && !provider.store.holds("for those who have the CID"));
        }
        assert_eq!(read(&eve, &unlisted).await.as_deref(), Ok("for those who have the CID"));

        let wire = world.raw_peer_as(&eve).await;
        let reply = wire
            .call(
                "list-collection",
                json!({ "collection": CollectionId::pins(), "before": MessagePosition::LAST, "known": [] }),
            )
            .await;
        assert_eq!(reply["error"]["code"], "UNTRUSTED_NODE");
    });
}

#[test]
fn a_revoked_members_pins_lapse_and_those_of_others_stay() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, eve] = server.invite_all(["ada", "eve"]).await;
        let shared = store(&eve, &["pinned by both"], 1).await.unwrap();
        store(&eve, &["pinned by the revoked alone"], 1).await.unwrap();
        ada.ok("pin", json!({ "cid": shared["cid"] })).await;
        server.ok("revoke", eve.operator()).await;
        eventually("the server has deleted the block", async || !server.store.holds("pinned by the revoked alone"))
            .await;
        assert!(server.store.holds("pinned by both"));
    });
}

#[test]
fn the_files_of_a_member_who_left_with_their_work_kept_stay_until_their_room_is_needed() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, eve] = server.invite_all(["ada", "eve"]).await;
        let server = server.restart_with(Serving { max_storage: Some(200_000), ..Serving::default() }).await;
        for member in [&ada, &eve] {
            member.wait_for_peers(1).await;
        }
        store(&eve, &[&"older ".repeat(10_000)], 1).await.unwrap();
        server.ok("revoke", json!({ "id": eve.operator()["id"], "keep": true })).await;

        assert_eq!(store(&ada, &["fits beside it"], 1).await.unwrap()["copies"], 1);
        let never_fits = store(&ada, &[&"giant ".repeat(20_000)], 1).await;
        assert_eq!(never_fits.unwrap_err().code, Code::StorageFull);
        assert!(server.store.holds("older older"));
        assert_eq!(store(&ada, &[&"newer ".repeat(10_000)], 1).await.unwrap()["copies"], 1);
        assert!(!server.store.holds("older older") && server.store.holds("fits beside it"));
    });
}

#[test]
fn fetching_a_file_waits_out_the_rate_limit() {
    run(async |world| {
        // That allows 30 slices of a file a minute.
        let server = world.found_mesh(&["lookups_per_minute=3"]).await;
        let ada = server.invite("ada").await;
        let chunks = Vec::from_iter((0..40).map(|number| format!("chunk number {number}.")));
        let stored = store(&server, &Vec::from_iter(chunks.iter().map(String::as_str)), 1).await.unwrap();

        let started_at = world.now();
        let root = ada.ok("readPiece", json!({ "root": stored["cid"], "cid": stored["cid"] })).await;
        for (cid, chunk) in root["links"].as_array().unwrap().iter().zip(&chunks) {
            let piece = ada.ok("readPiece", json!({ "root": stored["cid"], "cid": cid })).await;
            assert_eq!(piece["data"], BASE64.encode(chunk.as_bytes()));
        }
        assert!(started_at.until(world.now()) > Duration::from_secs(30), "on the world's clock, the limit held it up");
    });
}
