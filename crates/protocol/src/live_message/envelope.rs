//! The JSON form of a live message, as it is signed and as the SDK's users see it.

use serde::{Deserialize, Serialize};

use super::{MessageId, Topic};
use crate::{
    ports::{PeerId, Timestamp},
    record::{Cid, MeshId},
};

pub(super) const ENVELOPE_VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "Envelope"))]
#[serde(tag = "kind", rename = "message")]
pub struct MessageEnvelope<Payload> {
    pub(super) version: u32,
    #[serde(rename = "type")]
    pub(super) message_type: String,
    pub(super) id: MessageId,
    pub(super) timestamp: Timestamp,
    /// The sender's peer id, which the signature has been checked against.
    #[cfg_attr(feature = "typescript", ts(type = "string"))]
    pub(super) sender: PeerId,
    pub(super) topic: Topic,
    pub(super) payload: Payload,
    /// The CIDs of content that goes with the message.
    pub(super) references: Vec<Cid>,
    pub(super) mesh: Option<MeshId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(optional))]
    pub(super) expires: Option<Timestamp>,
    /// Present if the sender speaks another protocol, and a server has signed in its place.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(optional))]
    pub(super) relayed: Option<bool>,
}
