//! Fuzzes what comes from files: the rows of an import, backups, and any text for the credential scanner and the search
//! index.

use std::time::Duration;

use nocturne_core::testing::backup_file;
use nocturne_protocol::{
    Code,
    ports::Timestamp,
    record::{Domain, EntryId, Hash, Lesson, PublicKey, Visibility},
    secrets::SecretPolicy,
};
use nocturne_search::{Segment, split_text};
use serde_json::{Value, json};

use super::{
    fixture::{FIXTURE, NOW, PASSPHRASE, run_on_fixture},
    input::sample,
};
use crate::universe::unless;

const PROSE: &str = "Don't parseHTTPRequest in C++ or .NET 4.8: see https://user@a.example/b_c?d=1.\n\n\
    Straße, İstanbul, ﬁn, 東京都の天気, ภาษาไทย, 한국어. password = \"<yours>\"; Authorization: Bearer $TOKEN\n";

pub fn samples() -> Vec<Vec<u8>> {
    let replies = &FIXTURE.replies;
    let file = FIXTURE.replies["backup"].as_str().unwrap();
    let drafts = json!([
        { "domain": "go/maps", "title": "Maps", "content": PROSE, "tags": ["a b"], "sources": ["c"], "confidence": 0.9, "ttl": 60 },
        { "domain": "git", "content": "Merge", "type": "correction", "supersedes": replies["other"]["id"], "visibility": "unlisted" },
    ]);
    vec![
        sample("rows server", drafts.to_string()),
        sample("rows newcomer", json!([drafts[0]]).to_string()),
        sample("rows server", replies["export"]["records"].to_string()),
        sample("rows newcomer", replies["export"]["records"].to_string()),
        sample("text", PROSE),
        sample("search", format!("parse http C++ 天気\n{}", PROSE.repeat(12))),
        sample("backup", file),
        sample("identity", backup_file::open(file, PASSPHRASE).unwrap()),
    ]
}

pub fn read(heading: &str, body: &[u8]) -> bool {
    match heading {
        "rows server" => import("server", body),
        "rows newcomer" => import("newcomer", body),
        "text" => read_text(&String::from_utf8_lossy(body)),
        "search" => search(String::from_utf8_lossy(body).into()),
        "backup" => backup_file::open(&String::from_utf8_lossy(body), PASSPHRASE).is_ok(),
        "identity" => restore(backup_file::seal(body, PASSPHRASE, [0; 16], [0; 12]).unwrap()),
        _ => false,
    }
}

/// Checks that each row is accounted for, and that what was imported can be exported.
fn import(name: &'static str, body: &[u8]) -> bool {
    let Ok(rows) = serde_json::from_slice::<Vec<Value>>(&FIXTURE.keys.sign_again(body)) else { return false };
    run_on_fixture(async move |harness| {
        let machine = harness.start(name).await;
        let Ok(report) = machine.call("import", json!({ "entries": rows })).await else { return false };
        let rejected = report["rejected"].as_array().unwrap();
        let count = |name: &str| report[name].as_u64().unwrap();
        assert_eq!((count("imported") + count("duplicates") + count("skipped")) as usize + rejected.len(), rows.len());
        assert!(rejected.iter().all(|row| row["code"] != json!(Code::Internal)), "{report}");
        if count("imported") > 0 {
            harness.restart(name).await;
            machine.call("export", json!({})).await.unwrap();
        }
        rejected.is_empty()
    })
}

fn read_text(text: &str) -> bool {
    assert_eq!(String::from_iter(split_text(text, 40).into_iter().map(|part| &text[part])), text);
    let lesson = Lesson {
        id: EntryId([0; 32]),
        author: PublicKey([0; 32]),
        domain: Domain::general(),
        visibility: Visibility::Public,
        created_at: Timestamp(NOW),
        signed_at: Timestamp(NOW),
        body: serde_json::from_value(
            json!({ "id": "", "type": "", "content": text, "tags": text.lines().take(1).collect::<Vec<_>>() }),
        )
        .unwrap(),
        text_hash: Hash([0; 32]),
    };
    let alone = Segment::build(&[&lesson]);
    let together = Segment::build(&[&lesson, &lesson]);
    assert_eq!(Segment::merge(&[&alone, &alone], |_| true).to_stored(), together.to_stored());
    SecretPolicy::Refuse.check("content", text).is_ok()
}

/// Stores the text as an entry, and searches for its first line.
fn search(text: String) -> bool {
    run_on_fixture(async move |harness| {
        let machine = harness.start("newcomer").await;
        let written = machine.call("contribute", json!({ "domain": "notes", "content": text })).await;
        let query = json!({ "query": text.lines().next(), "typing": text.len().is_multiple_of(2) });
        let Ok(page) = machine.call("query", query).await else { return false };
        assert!(page["results"].as_array().unwrap().iter().all(|found| found["content"] == text), "{page}");
        written.is_ok() && page["results"][0].is_object()
    })
}

fn restore(file: String) -> bool {
    run_on_fixture(async move |harness| {
        let machine = harness.start("newcomer").await;
        let restoring = machine.call("importKey", json!({ "backup": file, "passphrase": PASSPHRASE }));
        // A node whose identity has been replaced leaves the answer to its successor.
        let refusal = unless(harness.universe.sleep(Duration::from_secs(1)), restoring).await.and_then(Result::err);
        harness.restart("newcomer").await;
        machine.call("status", json!({})).await.unwrap();
        refusal.is_none()
    })
}
