//! A small open mesh with a little of everything in it. It is made once, and each input meets a fresh copy of its disks.

use std::{collections::BTreeMap, sync::LazyLock, time::Duration};

use data_encoding::BASE64;
use nocturne_core::testing::{IDENTITY_KEY, Table};
use nocturne_protocol::{record::SecretKey, trust::Identity};
use serde_json::{Value, json};

use super::{signing::Keys, stage::Stage};
use crate::disk::Rows;

pub const PASSPHRASE: &str = "a passphrase";

pub static SCENE: LazyLock<Scene> = LazyLock::new(|| Stage::bare(build));

pub struct Scene {
    pub disks: BTreeMap<String, Rows>,
    pub keys: Keys,
    /// What the requests that built it were answered.
    pub facts: Value,
}

/// The first is federated with the mesh.
pub fn outsider(number: u8) -> SecretKey {
    SecretKey::from_seed([number; 32])
}

async fn build(stage: &Stage) -> Scene {
    let server = stage.start("server").await;
    server.call("init", json!({ "set": ["access=open"] })).await.unwrap();
    let ask = async |name: &str, op: &str, arguments: Value| stage.start(name).await.call(op, arguments).await.unwrap();
    let invite = async || ask("server", "invite", json!({})).await["ticket"].take();
    let mut facts = json!({ "server": ask("server", "status", json!({})).await });
    for name in ["server2", "ada", "bob"] {
        facts[name] = ask(name, "join", json!({ "ticket": invite().await })).await;
    }
    let mut chunks = Vec::new();
    for chunk in ["one chunk", "and another"] {
        chunks.push(ask("ada", "putChunk", json!({ "base64": BASE64.encode(chunk.as_bytes()) })).await);
    }
    facts["file"] = ask("ada", "linkChunks", json!({ "chunks": chunks })).await;
    let entry =
        json!({ "domain": "go/maps", "title": "Maps", "content": "Lock a map", "tags": ["race"], "ttl": 86_400 });
    for (fact, name, op, arguments) in [
        ("entry", "ada", "contribute", entry),
        ("other", "ada", "contribute", json!({ "domain": "git", "content": "Rebase a branch", "sources": ["a book"] })),
        ("pin", "ada", "pin", json!({ "cid": facts["file"] })),
        ("room", "ada", "createRoom", json!({ "roomId": "general" })),
        ("said", "ada", "say", json!({ "roomId": "general", "content": "Hello" })),
        ("letter", "ada", "sendDirect", json!({ "peerId": facts["bob"]["peerId"], "content": "For Bob" })),
        ("gap", "ada", "query", json!({ "domain": "git", "query": "submodules" })),
        ("export", "ada", "export", json!({})),
        ("backup", "ada", "exportKey", json!({ "passphrase": PASSPHRASE })),
        ("recovery", "ada", "recoveryKey", json!({})),
        ("attested", "server", "attestKey", json!({ "id": facts["ada"]["operatorId"] })),
        ("federated", "server", "federate", json!({ "node": outsider(1).public() })),
    ] {
        facts[fact] = ask(name, op, arguments).await;
    }
    facts["invitation"] = invite().await;
    stage.start("newcomer").await;
    stage.universe.sleep(Duration::from_secs(10)).await;

    let disks = stage.disks();
    // This server would be missed in every act, so the disks are from before it was certified.
    facts["provision"] = ask("server", "provision", json!({})).await["ticket"].take();
    Scene { keys: Keys::new(disks.values().flat_map(keys_on).chain((1..4).map(outsider))), disks, facts }
}

/// Without its checksum.
pub fn value_in(row: &[u8]) -> &[u8] {
    &row[..row.len() - 4]
}

fn keys_on(disk: &Rows) -> [SecretKey; 3] {
    let row = &disk[&[&[Table::Meta as u8], IDENTITY_KEY.as_bytes()].concat()];
    let Identity { agent, operator, .. } = serde_json::from_slice(value_in(row)).unwrap();
    let operator = operator.into_inner();
    [agent, operator.key, operator.recovery.unwrap()]
}
