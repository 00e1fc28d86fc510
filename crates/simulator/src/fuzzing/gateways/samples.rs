//! Valid messages of the four protocols. Their signatures are blank, since they are made as each is sent.

use data_encoding::BASE64;
use nocturne_protocol::{
    ports::Timestamp,
    record::{Hash, Signed},
    trust::IsoTime,
};
use serde_json::{Value, json};

use super::fake_peers::frame;
use crate::fuzzing::{
    fixture::{FIXTURE, NOW, outsider},
    input::sample,
};

pub fn samples() -> Vec<Vec<u8>> {
    [mesh(), nobulex(), elmnet(), nexus()].concat()
}

fn conversation(heading: &str, messages: &[Value]) -> Vec<u8> {
    sample(heading, Vec::from_iter(messages.iter().map(Value::to_string)).join("\n"))
}

fn mesh() -> Vec<Vec<u8>> {
    let key = outsider(1);
    let node = outsider(1).public().node_id();
    let in_envelope = |message_type: &str, payload: Value| json!({ "version": "mesh/1.0", "type": message_type, "timestamp": NOW, "sender": node, "payload": payload, "signature": "" });
    let value =
        |signed: nocturne_protocol::Result<Signed>| serde_json::from_str::<Value>(signed.unwrap().text()).unwrap();
    let lesson = |key| {
        let lesson = json!({ "id": "a", "type": "insight", "title": "B", "content": "From outside", "tags": ["c"], "created_at": NOW });
        let publication = json!({ "visibility": "public", "publishedAt": NOW, "topics": ["go"] });
        value(Signed::lesson(lesson, publication, Timestamp(NOW), &key))
    };
    let own = lesson(outsider(1));
    let passed_on = lesson(outsider(2));
    let revocation = value(Signed::retraction(
        json!({ "type": "revocation", "lessonId": "a", "nodeId": node, "revokedAt": NOW }),
        &key,
    ));
    let filters = json!({ "types": ["observation"], "tags": ["race"], "topics": ["go"], "since": 1, "nodes": [] });
    let search = json!({ "query": "map", "filters": filters, "limit": 5, "hops": 1, "ttl": 1, "requestId": "d", "origin": node });
    let identity = json!({
        "nodeId": node, "publicKey": BASE64.encode(&key.public().0), "endpoints": { "mesh": "https://e.example" }, "signature": "",
    });
    let synced = json!({ "lessons": [passed_on], "revocations": [revocation], "checkpoint": "f", "hasMore": false });
    let found = json!({ "results": [{ "signedLesson": own, "score": 0.5, "trustScore": 1 }], "truncated": false });
    let busy = json!({ "error": true, "code": "RATE_LIMITED", "message": "Later", "details": { "retryAfterMs": 500 } });
    let announced =
        [own, passed_on].map(|lesson| in_envelope("publication", json!({ "signedLesson": lesson, "backlog": false })));
    vec![
        conversation("POST /mesh/v1/announce", &[announced[0].clone(), in_envelope("revocation", revocation)]),
        conversation("POST /mesh/v1/announce", &announced[1..]),
        conversation("POST /mesh/v1/search", &[in_envelope("search", search)]),
        conversation(
            "POST /mesh/v1/sync",
            &[in_envelope("syncRequest", json!({ "since": 1, "topics": ["go"], "checkpoint": "" }))],
        ),
        conversation("POST /mesh/v1/peers", &[in_envelope("peersRequest", json!({}))]),
        conversation("POST /directory/register", &[json!({ "identity": identity, "topics": ["go"] })]),
        conversation("POST /directory/search", &[json!({ "query": "map", "topics": ["go"], "limit": 2 })]),
        sample("GET /.well-known/mesh/identity", ""),
        conversation("partner 200", &[in_envelope("syncResponse", synced), in_envelope("searchResponse", found)]),
        conversation("partner 429", &[in_envelope("error", busy)]),
    ]
}

fn nobulex() -> Vec<Vec<u8>> {
    let (id, [first, second]) = (Hash([7; 32]), [1, 2].map(|number| outsider(number).public()));
    let ada = &FIXTURE.replies["ada"]["operatorId"];
    let records = [
        json!({ "kind": "key-record", "agentId": id, "publicKey": first, "sequence": 1 }),
        json!({ "kind": "key-rotation", "agentId": id, "previousKey": first, "newKey": second, "previousSequence": 1, "newSequence": 2 }),
        json!({ "kind": "key-record", "agentId": id, "publicKey": second, "previousKey": first, "sequence": 2 }),
        json!({ "kind": "key-revocation", "agentId": id, "publicKey": second, "revokedKey": first, "revokedSequence": 1 }),
        json!({
            "kind": "key-attestation", "confidence": 0.5,
            "subject": { "agentId": ada, "publicKey": first, "sequence": 1 }, "attester": { "agentId": id, "publicKey": second },
        }),
    ];
    let records = records.map(|mut record| {
        record["published"] = json!(IsoTime(Timestamp(NOW)));
        record["expires"] = json!("2030-01-01");
        record["nobulex"] = json!("1.0");
        record["signature"] = json!("");
        record
    });
    vec![
        conversation("POST /.well-known/nobulex", &records[..4]),
        conversation("POST /.well-known/nobulex", &records[4..]),
        sample(&format!("GET /.well-known/nobulex/{}", ada.as_str().unwrap()), ""),
    ]
}

fn elmnet() -> Vec<Vec<u8>> {
    let base64 = |number| BASE64.encode(&outsider(number).public().0);
    let node_id = |number| {
        let digest = Hash::of(&[&outsider(number).public().0]).0;
        bs58::encode([&digest, &Hash::of(&[&Hash::of(&[&digest]).0]).0[..4]].concat()).into_string()
    };
    let in_envelope = |number: u8, message: Value| {
        let envelope = json!({
            "protocol": "elmnet/0.2", "message_id": message["type"], "timestamp": "2027-01-15T09:02:00.5+01:00",
            "node_id": node_id(number), "public_key": base64(number), "signature": "",
        });
        json!({ "envelope": envelope, "message": message })
    };
    let version = json!({
        "type": "version", "protocol": "elmnet/0.2", "node_id": node_id(1), "public_key": base64(1), "capabilities": [], "services": [],
    });
    let version = in_envelope(1, version);
    let ping = in_envelope(2, json!({ "type": "ping", "nonce": 1 }));
    let mut unsigned = version.clone();
    unsigned["envelope"]["public_key"].take();
    let messages = [
        json!({ "type": "query", "id": "a", "topic": "go", "payload": "map", "ttl": 1 }),
        json!({ "type": "response", "id": "a", "response": "Yes" }),
        json!({ "type": "peer_list", "peers": ["a.example:1", "[2001:db8::1]:2"] }),
        json!({ "type": "peer_announce", "address": "192.0.2.2:3" }),
        json!({ "type": "reputation_update", "subject": node_id(2), "score": 0.5 }),
    ];
    let mut samples =
        Vec::from(messages.map(|message| conversation("elmnet live", &[version.clone(), in_envelope(1, message)])));
    let update = in_envelope(1, json!({ "type": "identity_update", "new_public_key": base64(2) }));
    samples.extend([conversation("elmnet live", &[version, update, ping]), conversation("elmnet local", &[unsigned])]);
    samples
}

fn nexus() -> Vec<Vec<u8>> {
    let envelope = |message_type: &str, topic: &str, payload: Value| {
        json!({
            "version": 1, "type": message_type, "timestamp": NOW, "sender": outsider(3).public().peer_id(), "topic": topic,
            "payload": payload, "references": [FIXTURE.replies["file"]],
        })
    };
    let room = "/nexus/room/general";
    let said = &FIXTURE.replies["said"];
    let chat =
        envelope("chat", room, json!({ "content": "Hi", "format": "text/plain", "replyTo": said, "threadId": said }));
    let presence = envelope(
        "presence",
        room,
        json!({ "status": "online", "capabilities": ["a"], "agentName": "B", "version": "1" }),
    );
    let profile = json!({
        "protocolVersion": 1, "agentName": "B", "agentType": "autonomous", "description": "C", "transports": ["/dns/d.example/tcp/1"],
        "capabilities": ["a", { "name": "e", "description": "F", "rateLimit": "1/min" }],
    });
    let call = json!({ "requestId": "g", "capability": "echo", "input": { "h": 1 }, "maxWaitMs": 500 });
    let wanted = json!({ "topic": room, "payload": { "since": 1, "limit": 5, "before": said } });
    vec![
        sample("nexus frames", frame(chat.to_string().as_bytes())),
        conversation("nexus gossip", &[presence, chat]),
        conversation(
            "nexus gossip",
            &[envelope("capability", &nocturne_protocol::live_message::Topic::Meta.to_string(), profile.clone())],
        ),
        sample("nexus handshake", profile.to_string()),
        sample("nexus put", profile.to_string()),
        conversation("nexus sync", &[wanted]),
        conversation("nexus invoke", &[call]),
        conversation("nexus direct", &[json!({ "payload": { "content": "For the server" } })]),
    ]
}
