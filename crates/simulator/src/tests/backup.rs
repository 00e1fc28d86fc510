//! Backing up an identity, and restoring it in another home.

use futures::future::{Either, select};
use nocturne_protocol::Code;
use serde_json::{Value, json};

use super::world::{Member, run};

async fn backup(member: &Member) -> Value {
    let passphrase = "correct horse";
    json!({ "backup": member.ok("exportKey", json!({ "passphrase": passphrase })).await, "passphrase": passphrase })
}

#[test]
fn a_restored_identity_is_the_same_member_with_the_same_powers() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let ada = server.invite("ada").await;
        let written = ada.note("before the loss").await;
        let file = backup(&ada).await;
        ada.stop().await;
        assert!(!file.to_string().contains(ada.node.key_file().trim()));

        let blank = world.open("blank").await;
        let restoring = select(Box::pin(blank.call("importKey", file.clone())), Box::pin(blank.node.replaced())).await;
        assert!(matches!(restoring, Either::Right(_)));
        let restored = blank.restart().await;
        let status = restored.ok("importKey", file).await;
        assert_eq!(&status["agentId"], &json!(ada.node.status().agent_id));
        assert_eq!(&status["label"], &json!("ada"));
        assert_eq!(&status["peers"], &json!(1));
        restored.ok("retract", written).await;
        restored.invite("bob").await;
        server.stop().await;
        let alone = restored.restart().await;
        assert!(alone.refusal("rotateKey", json!({})).await.message.contains("connect to a server first"));
    });
}

#[test]
fn restoring_is_refused_by_cause_and_loses_nothing() {
    run(async |world| {
        let ada = world.open("ada").await;
        let bob = world.open("bob").await;
        let file = backup(&ada).await;
        let with = |field: &str, value: String| {
            let mut changed = file.clone();
            changed[field] = value.into();
            changed
        };
        let text = file["backup"].as_str().unwrap();
        bob.note("precious").await;
        for (request, cause) in [
            (with("passphrase", "wrong horse".into()), "passphrase is wrong"),
            (with("backup", text[..text.len() / 2].into()), "part of it is missing"),
            (with("backup", text.replace("\"version\":1", "\"version\":2")), "newer version"),
            (file.clone(), "another identity would lose"),
        ] {
            assert!(bob.refusal("importKey", request).await.message.contains(cause), "{cause}");
        }
        assert_eq!(bob.restart().await.find(json!({})).await, ["precious"]);
        assert_eq!(ada.refusal("exportKey", json!({ "passphrase": "short" })).await.code, Code::InvalidRequest);
    });
}
