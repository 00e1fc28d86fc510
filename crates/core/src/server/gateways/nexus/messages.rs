//! The messages that several of Nexus's protocols send.

use nocturne_protocol::{
    Code, Error,
    live_message::{MessageId, Topic},
    ports::{PeerId, Timestamp},
};
use serde::Serialize;
use serde_json::Value;

pub const PROTOCOL_VERSION: u32 = 1;

#[derive(Serialize)]
pub struct Envelope<Payload> {
    version: u32,
    #[serde(rename = "type")]
    kind: &'static str,
    id: MessageId,
    timestamp: Timestamp,
    sender: PeerId,
    topic: Topic,
    payload: Payload,
    references: [MessageId; 0],
}

impl<Payload> Envelope<Payload> {
    pub fn new(kind: &'static str, id: MessageId, sender: PeerId, topic: Topic, payload: Payload) -> Self {
        Self { version: PROTOCOL_VERSION, kind, id, timestamp: id.time(), sender, topic, payload, references: [] }
    }
}

#[derive(Serialize)]
#[serde(tag = "status", rename = "error", rename_all = "camelCase")]
pub struct ErrorReply<'a> {
    request_id: Option<&'a Value>,
    error: &'a str,
    code: Code,
}

impl<'a> ErrorReply<'a> {
    pub fn new(request_id: Option<&'a Value>, error: &'a Error) -> Self {
        Self { request_id, error: &error.message, code: error.code }
    }
}
