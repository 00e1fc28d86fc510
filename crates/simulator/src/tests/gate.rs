//! What a server refuses: strangers, bad records and junk. These tests speak the wire protocol directly.

use std::time::Duration;

use nocturne_core::testing::{Batch, FetchLedger, Rpc, Storage, Table, WIRE_VERSION};
use nocturne_protocol::{
    ports::{Clock, Timestamp},
    record::{Hash, Lesson, LessonBody, Retraction, SecretKey, Signed, Visibility},
};
use nocturne_search::SearchFilter;
use serde_json::{Value, json};

use super::world::{World, eventually, run};

fn signed_lesson(content: &str, visibility: Visibility, at: Timestamp, key: &SecretKey) -> Signed {
    let note: LessonBody = serde_json::from_value(json!({ "id": content, "type": "t", "content": content })).unwrap();
    note.sign(visibility, at, key).unwrap()
}

fn public_lesson(world: &World, content: &str, key: &SecretKey) -> Signed {
    signed_lesson(content, Visibility::Public, world.now(), key)
}

#[test]
fn a_stranger_with_a_valid_key_gets_nothing() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let other = server.invite("server2").await;
        let id = other.note("for members").await["id"].take();
        let key = SecretKey::from_seed([5; 32]);
        let stranger = world.raw_peer(&key).await;

        let hello = json!({ "mesh": server.node.status().mesh_id, "chain": [], "addresses": [], "digest": id, "admitted": true,
            "holds": false, "relays": false, "servers": [], "time": 0, "waits": vec![0; 10] });
        for (op, body) in [
            ("hello", hello),
            ("search", json!({ "filter": SearchFilter::default(), "limit": 10, "askedAt": 0, "keepsRepeats": false })),
            ("fetch-records", json!({ "ids": [id] })),
            ("complete-id", json!({ "prefix": "a" })),
            ("list-grants", json!({ "from": 0 })),
            ("fetch-grants", json!({ "hashes": [] })),
            ("deposit", json!({ "records": [public_lesson(&world, "intrusion", &key).to_raw()] })),
            ("count-domains", json!({})),
            ("share-grants", json!({ "grants": [] })),
            ("current-key", json!({ "operator": id })),
            (
                FetchLedger::OP,
                json!({ "operator": other.node.status().operator_id, "key": other.node.status().operator_key[..64], "signature": key.sign(b""), "from": 0 }),
            ),
            ("watch-feed", json!({})),
            ("feed-update", json!({ "records": [] })),
            ("offer-digest", json!({ "digest": "00".repeat(8) })),
            ("compare", json!({ "scope": { "public": null }, "message": "YQ==" })),
            ("pull", json!({ "scope": "holdings", "hashes": [] })),
            ("echo", json!({ "padding": "" })),
            ("count-online", json!({})),
            ("locate", json!({ "servers": [other.node.status().peer_id] })),
            ("read-directory", json!({})),
            ("announce-domains", json!({ "domains": [], "cut": true })),
            ("anything else", json!({})),
        ] {
            assert_eq!(stranger.call(op, body).await["error"]["code"], "UNTRUSTED_NODE", "{op}");
        }
        assert_eq!(server.node.status().peers, 1);
        assert!(!server.store.holds("intrusion"));

        let member = world.raw_peer(&server.invite("ada").await.key()).await;
        for (wire, servers_found) in [(stranger, 0), (member, 2)] {
            wire.network.add_server(wire.server.clone()).await;
            assert_eq!(wire.network.closest_servers(vec![0]).await.len(), servers_found);
            assert_eq!(wire.network.reserve(wire.server.peer.unwrap()).await.is_some(), servers_found > 0);
        }
    });
}

#[test]
fn a_holder_refuses_each_bad_record_by_name_and_keeps_the_good_one() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await.key();
        let bob = server.invite("bob").await.key();
        let good = public_lesson(&world, "good", &ada);
        let raw = |signed: Signed| serde_json::from_str::<Value>(signed.text()).unwrap();
        let mut tampered = raw(public_lesson(&world, "honest", &ada));
        tampered["lesson"]["content"] = "dishonest".into();
        let tomorrow = world.now().plus(Duration::from_secs(86_400));

        let cases = [
            (raw(good.clone()), Value::Null),
            (tampered, json!("INVALID_SIGNATURE")),
            (raw(public_lesson(&world, "foreign", &SecretKey::from_seed([5; 32]))), json!("UNTRUSTED_NODE")),
            (
                raw(Retraction::sign(&Lesson::read(&good).unwrap(), "", world.now(), &bob).unwrap()),
                json!("UNTRUSTED_NODE"),
            ),
            (raw(signed_lesson("secret", Visibility::Private, world.now(), &ada)), json!("INVALID_REQUEST")),
            (raw(signed_lesson("early", Visibility::Public, tomorrow, &ada)), json!("INVALID_REQUEST")),
            (raw(public_lesson(&world, " ", &ada)), json!("INVALID_REQUEST")),
            (raw(Signed::statement(&json!({ "kind": "unheard of" }), &ada).unwrap()), json!("INVALID_REQUEST")),
            (json!([1]), json!("INVALID_REQUEST")),
        ];
        let (records, expected): (Vec<Value>, Vec<Value>) = cases.into_iter().unzip();
        let reply = world.raw_peer(&bob).await.call("deposit", json!({ "records": records })).await;
        assert_eq!(
            reply["ok"].as_array().unwrap().iter().map(|outcome| outcome["code"].clone()).collect::<Vec<_>>(),
            expected
        );
        assert_eq!(server.find(json!({})).await, ["good"]);
    });
}

#[test]
fn what_a_holder_has_tampered_with_is_not_shown() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, bob] = server.invite_all(["ada", "bob"]).await;
        let id = ada.note("run the tests").await;
        ada.note("untouched").await;

        let storage = Storage::open(server.store.clone()).await.unwrap();
        let mut batch = Batch::default();
        for (key, mut value) in storage.scan(Table::Record, &[], 9).await.unwrap() {
            if let Some(index) = value.windows(5).position(|window| window == b"tests") {
                value[index] = b'p';
                batch.put(Table::Record, key, value);
            }
        }
        storage.write(batch).await.unwrap();

        assert_eq!(bob.find(json!({})).await, ["untouched"]);
        assert_eq!(bob.ok("query", json!({})).await["partial"], true);
        assert_eq!(bob.ok("get", id).await, Value::Null);
    });
}

#[test]
fn a_servers_own_private_entries_leave_no_trace_in_its_replies() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let wire = world.raw_peer(&server.invite("ada").await.key()).await;
        let filter = SearchFilter { text: "hunter2".into(), ..SearchFilter::default() };
        let search = json!({ "filter": filter, "limit": 10, "askedAt": 0, "keepsRepeats": false });
        let before = wire.call("search", search.clone()).await;
        let id = server
            .ok("contribute", json!({ "domain": "notes", "content": "hunter2", "visibility": "private" }))
            .await["id"]
            .take();

        assert_eq!(wire.call("search", search).await, before);
        assert_eq!(wire.call("fetch-records", json!({ "ids": [id] })).await, json!({ "ok": [null] }));
        assert_eq!(wire.call("complete-id", json!({ "prefix": id.as_str().unwrap()[..4] })).await, json!({ "ok": [] }));
    });
}

#[test]
fn junk_and_oversized_requests_cost_only_their_sender() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let wire = world.raw_peer(&SecretKey::from_seed([5; 32])).await;
        let send = async |message: &[u8]| wire.network.request(wire.server.peer.unwrap(), message.to_vec()).await;
        let bad_body = json!({ "wire": WIRE_VERSION, "op": "hello", "body": 7 }).to_string();
        for junk in [b"\xff".as_slice(), b"{}", bad_body.as_bytes(), &[b'['; 5000]] {
            assert!(String::from_utf8(send(junk).await.unwrap()).unwrap().contains("INVALID_REQUEST"));
        }
        assert!(send(&vec![b' '; 300_000]).await.is_err());
        let ada = server.invite("ada").await;
        eventually("a member is served", async || ada.node.status().peers == 1).await;
    });
}

#[test]
fn a_ledger_is_taken_for_the_same_only_by_the_hash_of_its_sorted_grants() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let wire = world.raw_peer(&server.invite("ada").await.key()).await;
        let list = async |digest| wire.call("list-grants", json!({ "from": 0, "digest": digest })).await["ok"].take();
        let mut hashes: Vec<Hash> = serde_json::from_value(list(None).await).unwrap();
        hashes.sort();
        let digest = Some(Hash::of(&[&Vec::from_iter(hashes.iter().flat_map(|hash| hash.0))]));
        assert_eq!(list(digest).await, Value::Null);
        server.invite("bob").await;
        assert!(list(digest).await.is_array());
    });
}
