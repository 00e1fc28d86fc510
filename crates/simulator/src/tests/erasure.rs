//! What was retracted is in no stored row. The end-to-end `erasure.test.js` looks at the files themselves.

use serde_json::json;

use super::world::run;

#[test]
fn no_row_keeps_a_word_of_a_retracted_entry() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let words = ["zinnia", "quillwort", "yarrow", "tansi"];
        let draft = json!({
            "domain": "notes",
            "title": words[0],
            "tags": [words[1]],
            "sources": [words[2]],
            "content": format!("{} is a word that needs no stemming. ", words[3]).repeat(200),
        });
        ada.note("an earlier entry in the same segment").await;
        let id = ada.ok("contribute", draft).await["id"].clone();
        ada.note("a later entry in the same segment").await;
        assert!(words.iter().all(|word| ada.store.holds(word) && server.store.holds(word)));

        ada.ok("retract", json!({ "id": id })).await;
        ada.ok("flush", json!({})).await;
        for word in words {
            assert!(!ada.store.holds(word) && !server.store.holds(word), "{word}");
        }
        assert_eq!(server.find(json!({ "query": "segment" })).await.len(), 2);
    });
}
