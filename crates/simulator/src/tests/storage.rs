//! The store: a full disk, damaged rows, other formats, and the size of a row.

use std::{cell::RefCell, rc::Rc};

use nocturne_core::testing::Table;
use nocturne_protocol::{Code, ports::conformance::check_store, record::Hash};
use serde_json::json;

use super::world::{MemoryStore, run};

#[test]
fn the_memory_store_passes_the_conformance_suite() {
    assert!(run(async |_| check_store(&MemoryStore::default()).await).unwrap().contains(&"deletes"));
}

#[test]
fn a_write_to_a_full_disk_leaves_no_trace_and_works_once_there_is_room() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let kept = ada.note("kept").await;

        ada.store.full.set(true);
        assert_eq!(
            ada.refusal("contribute", json!({ "domain": "notes", "content": "later" })).await.code,
            Code::StorageFull
        );
        assert_eq!(ada.refusal("retract", kept).await.code, Code::StorageFull);
        assert_eq!((ada.find(json!({})).await, ada.node.status().outbox), (vec!["kept".to_owned()], 0));

        ada.store.full.set(false);
        server.store.full.set(true);
        assert_eq!(ada.ok("contribute", json!({ "domain": "notes", "content": "later" })).await["queued"], true);
        assert_eq!(ada.node.status().problem.map(|problem| problem.code), Some(Code::StorageFull));
        server.store.full.set(false);
        ada.ok("flush", json!({})).await;
        assert_eq!(server.find(json!({ "query": "later" })).await, ["later"]);
    });
}

#[test]
fn a_flipped_bit_in_any_row_is_reported_as_damage_and_nothing_is_rewritten() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        server.note("precious").await;
        server.stop().await;
        let rows = server.store.rows.borrow().clone();
        for key in rows.keys() {
            let mut damaged = rows.clone();
            damaged.get_mut(key).unwrap()[0] ^= 0x40;
            let store = Rc::new(MemoryStore { rows: RefCell::new(damaged.clone()), ..MemoryStore::default() });
            let use_all = async {
                let server = world.open_on("server", store.clone()).await?;
                server.call("contribute", json!({ "domain": "notes", "content": "precious" })).await?;
                server.call("rotateKey", json!({})).await
            };
            assert_eq!(use_all.await.unwrap_err().code, Code::StorageDamaged, "{key:?}");
            assert_eq!(*store.rows.borrow(), damaged);
        }
    });
}

#[test]
fn a_newer_format_is_refused_untouched() {
    run(async |world| {
        let store = Rc::new(MemoryStore::default());
        store.rows.borrow_mut().insert(b"format".to_vec(), b"5".to_vec());
        assert_eq!(world.open_on("ada", store.clone()).await.err().map(|error| error.code), Some(Code::FormatTooNew));
        assert_eq!(store.rows.borrow().len(), 1);
    });
}

#[test]
fn a_format_that_was_never_released_is_refused_by_name() {
    run(async |world| {
        for format in ["1", "2"] {
            let store = Rc::new(MemoryStore::default());
            store.rows.borrow_mut().insert(b"format".to_vec(), format.into());
            let refusal = world.open_on("ada", store.clone()).await.err().unwrap();
            assert!(refusal.message.contains(&format!("format {format}, which no release wrote")), "{refusal}");
            assert_eq!(store.rows.borrow().len(), 1);
        }
    });
}

#[test]
fn a_store_of_format_3_gets_a_new_index_and_still_knows_its_private_texts() {
    run(async |world| {
        let ada = world.open("ada").await;
        let old = ada.note("the old way").await;
        ada.ok("contribute", json!({ "domain": "notes", "content": "better", "supersedes": old["id"] })).await;
        let bulk = Vec::from_iter((0..600).map(|n| json!({ "domain": "bulk", "content": n.to_string() })));
        ada.ok("import", json!({ "entries": bulk })).await;
        ada.stop().await;
        ada.store.rows.borrow_mut().retain(|key, _| key[0] != Table::OwnText as u8);
        ada.store.rows.borrow_mut().insert(b"format".to_vec(), b"3".to_vec());

        let ada = ada.restart().await.restart().await;
        assert_eq!(ada.find(json!({ "query": "old" })).await, ["better"]);
        assert_eq!(ada.ok("domains", json!({})).await[0]["count"], 600);
        assert_eq!(ada.store.rows.borrow()[b"format".as_slice()], b"4");
        ada.ok("join", world.found_mesh(&[]).await.ticket(json!({})).await).await;
        let repeat = ada.ok("contribute", json!({ "domain": "elsewhere", "content": "better" })).await;
        assert_eq!(repeat["visibility"], "private");
    });
}

#[test]
fn no_row_outgrows_a_durable_object_whatever_is_imported() {
    run(async |world| {
        let ada = world.found_mesh(&[]).await;
        // Random Chinese characters make the most distinct terms for their size, and so the largest index.
        let character = |n: u32| {
            let [high, low, ..] = Hash::of(&[&n.to_le_bytes()]).0;
            char::from_u32(0x4e00 + u32::from(u16::from_be_bytes([high, low])) % 20_000)
        };
        let texts: Vec<String> =
            (0..16).map(|n| (n * 20_000..(n + 1) * 20_000).filter_map(character).collect()).collect();
        let entries: Vec<_> = texts.iter().map(|text| json!({ "domain": "notes", "content": text })).collect();
        assert_eq!(ada.ok("import", json!({ "entries": entries })).await["imported"], 16);

        assert!(ada.store.rows.borrow().values().all(|row| row.len() < 1_000_000));
        let start: String = texts[11].chars().take(4).collect();
        assert_eq!(ada.find(json!({ "query": start, "limit": 1 })).await, [texts[11].clone()]);
    });
}
