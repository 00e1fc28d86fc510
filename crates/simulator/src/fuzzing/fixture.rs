//! A small open mesh with a little of everything in it. It is built once, and each input gets a fresh copy of its
//! disks.

use std::{collections::BTreeMap, sync::LazyLock, time::Duration};

use data_encoding::BASE64;
use nocturne_core::testing::{IDENTITY_KEY, Table};
use nocturne_protocol::{record::SecretKey, trust::Identity};
use serde_json::{Value, json};

use super::{harness::Harness, signing::Keys};
use crate::disk::Rows;

pub const PASSPHRASE: &str = "a passphrase";

/// How long after the start of the simulation a script begins. It is longer than the fixture took to build.
const SCRIPT_DELAY: Duration = Duration::from_secs(120);
/// The time at which a script begins.
pub const NOW: u64 = 1_800_000_120_000;

pub static FIXTURE: LazyLock<Fixture> = LazyLock::new(|| Harness::run(1, None, build));

pub struct Fixture {
    pub disks: BTreeMap<String, Rows>,
    pub keys: Keys,
    /// The replies to the requests that built it, by name.
    pub replies: Value,
}

/// Runs a script on a copy of the fixture.
pub fn run_on_fixture<T: 'static>(script: impl AsyncFnOnce(&Harness) -> T + 'static) -> T {
    Harness::run(2, Some(&FIXTURE.disks), async |harness: &Harness| {
        harness.universe.sleep(SCRIPT_DELAY).await;
        script(harness).await
    })
}

/// Returns a key from outside the mesh. Number 1 is federated with it.
pub fn outsider(number: u8) -> SecretKey {
    SecretKey::from_seed([number; 32])
}

async fn build(harness: &Harness) -> Fixture {
    let server = harness.start("server").await;
    server.call("init", json!({ "set": ["access=open"] })).await.unwrap();
    let ask =
        async |name: &str, op: &str, arguments: Value| harness.start(name).await.call(op, arguments).await.unwrap();
    let invite = async || ask("server", "invite", json!({})).await["ticket"].take();
    let mut replies = json!({ "server": ask("server", "status", json!({})).await });
    for name in ["server2", "ada", "bob"] {
        replies[name] = ask(name, "join", json!({ "ticket": invite().await })).await;
    }
    let mut chunks = Vec::new();
    for chunk in ["one chunk", "and another"] {
        chunks.push(ask("ada", "putChunk", json!({ "base64": BASE64.encode(chunk.as_bytes()) })).await);
    }
    replies["file"] = ask("ada", "linkChunks", json!({ "chunks": chunks })).await;
    let entry =
        json!({ "domain": "go/maps", "title": "Maps", "content": "Lock a map", "tags": ["race"], "ttl": 86_400 });
    for (fact, name, op, arguments) in [
        ("entry", "ada", "contribute", entry),
        ("other", "ada", "contribute", json!({ "domain": "git", "content": "Rebase a branch", "sources": ["a book"] })),
        ("pin", "ada", "pin", json!({ "cid": replies["file"] })),
        ("room", "ada", "createRoom", json!({ "roomId": "general" })),
        ("said", "ada", "say", json!({ "roomId": "general", "content": "Hello" })),
        ("directMessage", "ada", "sendDirect", json!({ "peerId": replies["bob"]["peerId"], "content": "For Bob" })),
        ("gap", "ada", "query", json!({ "domain": "git", "query": "submodules" })),
        ("export", "ada", "export", json!({})),
        ("backup", "ada", "exportKey", json!({ "passphrase": PASSPHRASE })),
        ("recovery", "ada", "recoveryKey", json!({})),
        ("attested", "server", "attestKey", json!({ "id": replies["ada"]["operatorId"] })),
        ("federated", "server", "federate", json!({ "node": outsider(1).public() })),
    ] {
        replies[fact] = ask(name, op, arguments).await;
    }
    replies["invitation"] = invite().await;
    harness.start("newcomer").await;
    harness.universe.sleep(Duration::from_secs(10)).await;

    let disks = harness.disks();
    // This server would be missed in every scenario, so the disks are from before it was certified.
    replies["provision"] = ask("server", "provision", json!({})).await["ticket"].take();
    Fixture { keys: Keys::new(disks.values().flat_map(keys_on).chain((1..4).map(outsider))), disks, replies }
}

/// Returns a stored row without its checksum.
pub fn value_in(row: &[u8]) -> &[u8] {
    &row[..row.len() - 4]
}

fn keys_on(disk: &Rows) -> [SecretKey; 3] {
    let row = &disk[&[&[Table::Meta as u8], IDENTITY_KEY.as_bytes()].concat()];
    let Identity { agent, operator, .. } = serde_json::from_slice(value_in(row)).unwrap();
    let operator = operator.into_inner();
    [agent, operator.key, operator.recovery.unwrap()]
}
