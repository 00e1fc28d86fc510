//! Short things that members do in the scene, which between them have nodes send every kind of request and record.

use std::{sync::LazyLock, time::Duration};

use nocturne_core::testing::HOLDERS;
use nocturne_protocol::record::Hash;
use serde_json::{Value, json};

use super::{
    scene::{SCENE, outsider},
    stage::Stage,
};

/// Who does what. `start`, `stop`, `putBack` and `staff` are the stage's, and the rest are a client's requests.
type Step = (&'static str, &'static str, Value);

/// For the repair that follows a write.
const AFTERMATH: Duration = Duration::from_secs(5);

pub static ACTS: LazyLock<Vec<Vec<Step>>> = LazyLock::new(|| acts(&SCENE.facts));

/// It goes on after a refusal.
pub async fn perform(stage: &Stage, act: &[Step]) {
    stage.start("server").await;
    for (name, op, arguments) in act {
        let machine = stage.start(name).await;
        match *op {
            "start" => stage.universe.sleep(Duration::from_secs(1)).await,
            "stop" => machine.stop().await,
            "putBack" => {
                machine.put_back(SCENE.disks[*name].clone());
                machine.start().await;
            }
            "staff" => stage.staff(name).await,
            _ => _ = machine.call(op, arguments.clone()).await,
        }
    }
    stage.universe.sleep(AFTERMATH).await;
}

fn acts(facts: &Value) -> Vec<Vec<Step>> {
    let (entry, other, none) = (&facts["entry"]["id"], &facts["other"]["id"], || json!({}));
    let (ada, server) = (&facts["ada"], &facts["server"]["peerId"]);
    let bob = |op, arguments| ("bob", op, arguments);
    let (second, staff) = (|| ("server2", "start", none()), || ("server", "staff", none()));
    let draft = |content| json!({ "domain": "go", "content": content, "supersedes": entry });
    let call = |name| json!({ "id": Hash([1; 32]), "peerId": server, "name": name, "input": [1], "timeoutMs": 2000 });
    let search = json!({ "query": "lock a map", "domain": "go", "tags": ["race"], "minConfidence": 0.1 });
    let partner = json!({ "node": outsider(1).public(), "url": "https://partner.example" });
    let mut large = vec![("server", "provision", none()); HOLDERS];
    large.extend([second(), bob("query", json!({ "query": "map" }))]);
    vec![
        vec![bob("query", search), bob("query", json!({ "limit": 1 }))],
        vec![("server", "federate", partner), bob("query", json!({ "query": "map", "federated": true }))],
        vec![bob("domains", none())],
        vec![bob("get", json!({ "id": entry.as_str().unwrap()[..8] })), bob("provenance", json!({ "id": entry }))],
        vec![bob("contribute", draft("Use sync.Map")), bob("get", json!({ "id": entry }))],
        vec![bob("contribute", json!({ "domain": "go/maps", "content": "Lock a map" }))],
        vec![("ada", "retract", json!({ "id": other, "reason": "wrong" }))],
        vec![bob("follow", json!({ "domain": "go" })), ("server", "contribute", draft("News"))],
        vec![("server", "contribute", draft("While away")), second()],
        vec![
            second(),
            bob("vote", json!({ "id": entry, "vote": 1, "reason": "tried" })),
            bob("get", json!({ "id": entry })),
        ],
        vec![second(), bob("tasks", none()), bob("claimTask", none())],
        vec![bob("reflect", json!({ "snapshot": "{\"a\":1}" })), bob("awareness", none()), bob("reputation", none())],
        vec![("server", "quarantine", json!({ "id": ada["operatorId"], "vote": 1 })), bob("anomalies", none())],
        vec![bob("history", json!({ "roomId": "general" })), bob("listRooms", none())],
        vec![bob("createRoom", json!({ "roomId": "other", "name": "Other" }))],
        vec![
            bob("staff", none()),
            ("ada", "say", json!({ "roomId": "general", "content": "Hi", "replyTo": facts["said"] })),
        ],
        vec![
            bob("directMessages", none()),
            bob("sendDirect", json!({ "peerId": ada["peerId"], "content": "For Ada" })),
        ],
        vec![bob("findAgent", json!({ "peerId": server })), bob("setProfile", json!({ "description": "Bob" }))],
        vec![staff(), bob("findAgents", json!({ "capability": "echo" })), bob("invoke", call("echo"))],
        vec![staff(), bob("invoke", call("silence"))],
        vec![staff(), bob("ask", json!({ "question": "Why?", "limit": 1 }))],
        vec![
            bob("readPiece", json!({ "root": facts["file"], "cid": facts["file"] })),
            bob("pin", json!({ "cid": facts["file"] })),
        ],
        vec![("newcomer", "join", json!({ "ticket": facts["invitation"] }))],
        vec![("newcomer", "join", json!({ "ticket": "ws://server:9090" }))],
        vec![
            bob("attestKey", json!({ "id": ada["operatorId"] })),
            bob("resolveKey", json!({ "id": ada["operatorId"], "quorum": 1 })),
        ],
        vec![bob("publishKey", json!({ "endpoints": [] })), bob("rotateKey", none())],
        vec![bob("recoverKey", none())],
        vec![bob("start", none()), ("server", "amend", json!({ "set": ["max_depth=4"] }))],
        vec![bob("start", none()), ("server", "revoke", json!({ "id": ada["operatorId"] }))],
        vec![bob("network", none()), bob("doctor", json!({ "target": "ws://server:9090" }))],
        large,
        vec![bob("vote", json!({ "id": entry, "vote": 1 })), bob("stop", none()), bob("start", none())],
        vec![
            ("ada", "retract", json!({ "id": other })),
            ("ada", "stop", none()),
            ("server", "putBack", none()),
            ("ada", "start", none()),
        ],
    ]
}
