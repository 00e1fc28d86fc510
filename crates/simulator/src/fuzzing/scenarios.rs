//! Short scripts that run on the fixture. Together they make nodes send every kind of request and record.

use std::{sync::LazyLock, time::Duration};

use nocturne_core::testing::HOLDERS;
use nocturne_protocol::record::Hash;
use serde_json::{Value, json};

use super::{
    fixture::{FIXTURE, outsider},
    harness::Harness,
};

/// A machine's name, an operation and its arguments. `start`, `stop`, `restoreDisk` and `attachResponder` act on the
/// machine, and the other operations are client requests.
type Step = (&'static str, &'static str, Value);

/// The time allowed for the repair that follows a write.
const SETTLE_TIME: Duration = Duration::from_secs(5);

pub static SCENARIOS: LazyLock<Vec<Vec<Step>>> = LazyLock::new(|| scenarios(&FIXTURE.replies));

/// Runs the steps, and ignores any that are refused.
pub async fn run_scenario(harness: &Harness, scenario: &[Step]) {
    harness.start("server").await;
    for (name, op, arguments) in scenario {
        let machine = harness.start(name).await;
        match *op {
            "start" => harness.universe.sleep(Duration::from_secs(1)).await,
            "stop" => machine.stop().await,
            "restoreDisk" => {
                machine.restore_disk(FIXTURE.disks[*name].clone());
                machine.start().await;
            }
            "attachResponder" => harness.attach_responder(name).await,
            _ => _ = machine.call(op, arguments.clone()).await,
        }
    }
    harness.universe.sleep(SETTLE_TIME).await;
}

fn scenarios(replies: &Value) -> Vec<Vec<Step>> {
    let entry = &replies["entry"]["id"];
    let other = &replies["other"]["id"];
    let no_arguments = || json!({});
    let ada = &replies["ada"];
    let server = &replies["server"]["peerId"];
    let bob = |op, arguments| ("bob", op, arguments);
    let start_second_server = || ("server2", "start", no_arguments());
    let attach_responder = || ("server", "attachResponder", no_arguments());
    let draft = |content| json!({ "domain": "go", "content": content, "supersedes": entry });
    let call = |name| json!({ "id": Hash([1; 32]), "peerId": server, "name": name, "input": [1], "timeoutMs": 2000 });
    let search = json!({ "query": "lock a map", "domain": "go", "tags": ["race"], "minConfidence": 0.1 });
    let partner = json!({ "node": outsider(1).public(), "url": "https://partner.example" });
    let mut with_many_servers = vec![("server", "provision", no_arguments()); HOLDERS];
    with_many_servers.extend([start_second_server(), bob("query", json!({ "query": "map" }))]);
    vec![
        vec![bob("query", search), bob("query", json!({ "limit": 1 }))],
        vec![("server", "federate", partner), bob("query", json!({ "query": "map", "federated": true }))],
        vec![bob("domains", no_arguments())],
        vec![bob("get", json!({ "id": entry.as_str().unwrap()[..8] })), bob("provenance", json!({ "id": entry }))],
        vec![bob("contribute", draft("Use sync.Map")), bob("get", json!({ "id": entry }))],
        vec![bob("contribute", json!({ "domain": "go/maps", "content": "Lock a map" }))],
        vec![("ada", "retract", json!({ "id": other, "reason": "wrong" }))],
        vec![bob("follow", json!({ "domain": "go" })), ("server", "contribute", draft("News"))],
        vec![("server", "contribute", draft("While away")), start_second_server()],
        vec![
            start_second_server(),
            bob("vote", json!({ "id": entry, "vote": 1, "reason": "tried" })),
            bob("get", json!({ "id": entry })),
        ],
        vec![start_second_server(), bob("tasks", no_arguments()), bob("claimTask", no_arguments())],
        vec![
            bob("reflect", json!({ "snapshot": "{\"a\":1}" })),
            bob("awareness", no_arguments()),
            bob("reputation", no_arguments()),
        ],
        vec![("server", "quarantine", json!({ "id": ada["operatorId"], "vote": 1 })), bob("anomalies", no_arguments())],
        vec![bob("history", json!({ "roomId": "general" })), bob("listRooms", no_arguments())],
        vec![bob("createRoom", json!({ "roomId": "other", "name": "Other" }))],
        vec![
            bob("attachResponder", no_arguments()),
            ("ada", "say", json!({ "roomId": "general", "content": "Hi", "replyTo": replies["said"] })),
        ],
        vec![
            bob("directMessages", no_arguments()),
            bob("sendDirect", json!({ "peerId": ada["peerId"], "content": "For Ada" })),
        ],
        vec![bob("findAgent", json!({ "peerId": server })), bob("setProfile", json!({ "description": "Bob" }))],
        vec![attach_responder(), bob("findAgents", json!({ "capability": "echo" })), bob("invoke", call("echo"))],
        vec![attach_responder(), bob("invoke", call("silence"))],
        vec![attach_responder(), bob("ask", json!({ "question": "Why?", "limit": 1 }))],
        vec![
            bob("readPiece", json!({ "root": replies["file"], "cid": replies["file"] })),
            bob("pin", json!({ "cid": replies["file"] })),
        ],
        vec![("newcomer", "join", json!({ "ticket": replies["invitation"] }))],
        vec![("newcomer", "join", json!({ "ticket": "ws://server:9090" }))],
        vec![
            bob("attestKey", json!({ "id": ada["operatorId"] })),
            bob("resolveKey", json!({ "id": ada["operatorId"], "quorum": 1 })),
        ],
        vec![bob("publishKey", json!({ "endpoints": [] })), bob("rotateKey", no_arguments())],
        vec![bob("recoverKey", no_arguments())],
        vec![bob("start", no_arguments()), ("server", "amend", json!({ "set": ["max_depth=4"] }))],
        vec![bob("start", no_arguments()), ("server", "revoke", json!({ "id": ada["operatorId"] }))],
        vec![bob("network", no_arguments()), bob("doctor", json!({ "target": "ws://server:9090" }))],
        with_many_servers,
        vec![bob("vote", json!({ "id": entry, "vote": 1 })), bob("stop", no_arguments()), bob("start", no_arguments())],
        vec![
            ("ada", "retract", json!({ "id": other })),
            ("ada", "stop", no_arguments()),
            ("server", "restoreDisk", no_arguments()),
            ("ada", "start", no_arguments()),
        ],
    ]
}
