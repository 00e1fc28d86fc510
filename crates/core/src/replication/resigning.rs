//! Rewrites the dates in a signed document and signs it again. Its id stays, and what expires keeps its lifetime.

use nocturne_protocol::{
    Result,
    hashing::HashMap,
    live_message::LiveMessage,
    ports::Timestamp,
    record::{Lesson, RecordFormat, SecretKey, Signed, json},
};
use serde_json::{Value, json};

use crate::replica::{StoredRecord, is_ahead};

/// The new id of each message that has been dated anew, by its old one. Replies name messages by these ids.
pub(super) type MessageIds = HashMap<String, String>;

/// Signs the same document with another date. Fields that this release does not know are kept.
pub(super) fn sign_again(
    record: &StoredRecord,
    date: Timestamp,
    keeps_text: bool,
    message_ids: &mut MessageIds,
    key: &SecretKey,
) -> Result<Signed> {
    let mut document: Value = json::parse(record.signed.text())?;
    if let Some(lesson) = record.lesson() {
        if !keeps_text {
            redate_text(&mut document, lesson, date);
        }
        set_field(&mut document, "/publication/publishedAt", json!(date));
        let mut take = |field: &str| document.get_mut(field).map(Value::take).unwrap_or_default();
        return Signed::lesson(take("lesson"), take("publication"), date, key);
    }
    if record.signed.format() == RecordFormat::Retraction {
        set_field(&mut document, "/revokedAt", json!(date));
        return Signed::retraction(document, key);
    }
    match record.message() {
        Some(message) => redate_message(&mut document, message, date, message_ids),
        None => set_field(&mut document, "/published", json!(date)),
    }
    Signed::statement(&document, key)
}

/// Moves the dates that the wrong clock gave. A lesson that was only published under that clock, or was imported with a
/// date of its own, keeps its date of creation.
fn redate_text(document: &mut Value, lesson: &Lesson, date: Timestamp) {
    let signed_at = lesson.signed_at;
    let created_at = lesson.body.created_at.unwrap_or(signed_at);
    let is_from_another_clock = is_ahead(signed_at, created_at) || is_ahead(created_at, signed_at);
    let keeps_creation = is_from_another_clock && !is_ahead(created_at, date);
    if !keeps_creation {
        set_field(document, "/lesson/created_at", json!(date));
    }
    let has_expired_early = signed_at < date && lesson.has_expired(date);
    if let Some(expires_at) = lesson.body.expires_at
        && (!keeps_creation || has_expired_early)
    {
        let start = if keeps_creation { signed_at } else { created_at.min(signed_at) };
        set_field(document, "/lesson/expires_at", json!(date.plus(start.until(expires_at))));
    }
}

fn redate_message(document: &mut Value, message: &LiveMessage, date: Timestamp, message_ids: &mut MessageIds) {
    // A UUIDv7 starts with its time, in twelve hex digits. The rest of it decides the id that the message is stored
    // under.
    let old_id = String::from(message.id);
    let new_id = format!("{:08x}-{:04x}{}", date.0 >> 16, date.0 & 0xffff, old_id.get(13..).unwrap_or_default());
    set_field(document, "/id", json!(new_id));
    set_field(document, "/timestamp", json!(date));
    if let Some(expires) = document.get("expires").and_then(Value::as_u64) {
        set_field(document, "/expires", json!(date.plus(message.id.time().until(Timestamp(expires)))));
    }
    for pointer in ["/payload/replyTo", "/payload/threadId"] {
        if let Some(id) = document.pointer(pointer).and_then(Value::as_str).and_then(|id| message_ids.get(id)) {
            set_field(document, pointer, json!(id));
        }
    }
    // This second signature serves only to pass a message on at once, which it is too late for.
    if let Some(fields) = document.as_object_mut() {
        fields.remove("gossip");
    }
    message_ids.insert(old_id, new_id);
}

/// Replaces a field of the document, if it has that field.
pub(super) fn set_field(document: &mut Value, pointer: &str, value: Value) {
    if let Some(field) = document.pointer_mut(pointer) {
        *field = value;
    }
}
