use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::testing::seeded;
use crate::{
    Code, Error,
    ports::Timestamp,
    record::{Hash, MeshId, SecretKey, Signed},
};

fn key(number: u8) -> SecretKey {
    SecretKey::from_seed([number; 32])
}

fn chat_envelope() -> Value {
    let chat = Chat { content: "Hello".into(), format: MessageFormat::Plain, reply_to: None, thread_id: None };
    let draft = MessageDraft::new("/nexus/room/general".to_owned().try_into().unwrap(), MessageBody::Chat(chat));
    let id = MessageIdGenerator::default().next(Timestamp(1_742_169_600_000), Hash([0; 32]));
    serde_json::from_str(draft.sign(id, Some(MeshId([1; 32])), &key(1), SigningMode::Own).unwrap().text()).unwrap()
}

/// Changes fields of a valid envelope, signs it with the key of `signer`, and returns why it is refused.
fn refusal(change: Value, signer: u8) -> Error {
    let mut envelope = chat_envelope();
    envelope.as_object_mut().unwrap().extend(change.as_object().unwrap().clone());
    LiveMessage::read(&Signed::statement(&envelope, &key(signer)).unwrap()).err().unwrap()
}

#[test]
fn a_message_is_a_nexus_envelope() {
    let mut envelope = chat_envelope();
    envelope.as_object_mut().unwrap().retain(|name, _| !["kind", "mesh", "publicKey", "signature"].contains(&&**name));
    let expected = json!({
        "version": 1,
        "type": "chat",
        "id": "0195a166-7000-7000-8000-000000000000",
        "timestamp": 1_742_169_600_000_u64,
        "sender": key(1).public().peer_id(),
        "topic": "/nexus/room/general",
        "payload": { "content": "Hello", "format": "text/plain", "replyTo": null, "threadId": null },
        "references": [],
    });
    assert_eq!(envelope, expected);
}

#[test]
fn a_signed_envelope_is_refused_if_it_lies_about_its_sender_time_or_topic() {
    assert_eq!(refusal(json!({}), 2).code, Code::InvalidSignature);
    assert!(refusal(json!({ "timestamp": 5 }), 1).message.contains("another time"));
    assert!(refusal(json!({ "version": 2 }), 1).message.contains("unknown version"));
    assert!(refusal(json!({ "topic": "/nexus/meta" }), 1).message.contains("no such type"));
    assert!(refusal(json!({ "topic": "/nexus/room/General" }), 1).message.contains("no such topic"));
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn ids_rise_as_numbers_and_as_text_whatever_the_clock_does(
        steps in prop::collection::vec((0..5_u64, any::<[u8; 32]>(), any::<bool>()), 1..200),
    ) {
        let ours = MessageIdGenerator::default();
        let theirs = MessageIdGenerator::default();
        let mut ids = Vec::new();
        for (time, seed, is_ours) in steps {
            let (sender, receiver, now) =
                if is_ours { (&ours, &theirs, Timestamp(time)) } else { (&theirs, &ours, Timestamp(1000 + time)) };
            let id = sender.next(now, Hash(seed));
            receiver.observe(id, now);
            prop_assert_eq!(MessageId::try_from(String::from(id)), Ok(id));
            ids.push((id, String::from(id)));
        }
        prop_assert!(ids.is_sorted_by(|a, b| a.0 < b.0 && a.1 < b.1));
    }

    #[test]
    fn a_topic_has_one_spelling(text in "/nexus/(room|ephemeral|agent)/[ #a-cA-C./-]{0,4}") {
        prop_assert!(Topic::try_from(text.clone()).ok().is_none_or(|topic| topic.to_string() == text));
    }
}

#[test]
fn ids_come_back_to_the_clock_once_it_is_put_right() {
    let generator = MessageIdGenerator::default();
    let now = Timestamp(1_742_169_600_000);
    let ahead = generator.next(now.plus(DAY), Hash([0; 32]));
    assert_eq!(generator.next(now, Hash([0; 32])).time(), now);
    assert!(ahead.successor(Hash([0; 32])) > ahead);
}

#[test]
fn a_retraction_takes_the_slot_and_the_position_of_its_own_senders_message_only() {
    let message = LiveMessage::read(&Signed::statement(&chat_envelope(), &key(1)).unwrap()).unwrap();
    let retraction_by = |signer: u8| {
        let body = MessageBody::Retraction(MessageRetraction { message_id: message.id, reason: None });
        let id = message.id.successor(Hash([9; 32]));
        let signed =
            MessageDraft::new(message.topic.clone(), body).sign(id, message.mesh, &key(signer), SigningMode::Own);
        LiveMessage::read(&signed.unwrap()).unwrap()
    };
    assert_eq!((retraction_by(1).slot, retraction_by(1).position()), (message.slot, message.position()));
    assert_ne!(retraction_by(2).slot, message.slot);
}
