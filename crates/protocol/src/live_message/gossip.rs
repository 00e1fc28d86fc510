//! Converts live messages to and from the form that a stock GossipSub peer knows: the plain Nexus envelope, under its
//! sender's GossipSub signature.
//!
//! Our clients do not speak GossipSub. In an open mesh they put that signature into the live message's `gossip` field,
//! from which any server can build the GossipSub message.

use prost::Message;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::MessageId;
use crate::{
    Code, Result,
    ports::PeerId,
    record::{Hex, PublicKey, SecretKey, Signature, json},
};

const NEXUS_FIELDS: [&str; 8] = ["version", "type", "id", "timestamp", "sender", "topic", "payload", "references"];

/// GossipSub's protobuf `Message`.
#[derive(Clone, PartialEq, Message)]
pub struct StockGossipMessage {
    #[prost(bytes = "vec", tag = 1)]
    from: Vec<u8>,
    #[prost(bytes = "vec", tag = 2)]
    pub data: Vec<u8>,
    #[prost(bytes = "vec", tag = 3)]
    seqno: Vec<u8>,
    #[prost(string, tag = 4)]
    pub topic: String,
    #[prost(bytes = "vec", tag = 5)]
    signature: Vec<u8>,
}

/// The `gossip` field of a live message: what is needed, beside the other fields, to build the GossipSub message.
#[derive(Serialize, Deserialize)]
pub struct GossipSignature {
    signature: Signature,
    /// The data and the sequence number of a stock peer's message, which cannot be rebuilt from the other fields.
    #[serde(skip_serializing_if = "Option::is_none")]
    original: Option<(String, Hex<8>)>,
}

impl GossipSignature {
    pub(super) fn sign(envelope: &Value, id: MessageId, key: &SecretKey) -> Result<Self> {
        let message =
            StockGossipMessage::unsigned(envelope, &key.public().peer_id(), nexus_json(envelope)?, id.unique_part());
        Ok(Self { signature: key.sign(&message.signed_part()), original: None })
    }
}

impl StockGossipMessage {
    /// Builds the message from a live message's JSON, if that has a `gossip` field. The signature is not checked here.
    pub fn from_live_message(text: &str) -> Option<Self> {
        #[derive(Deserialize)]
        struct Fields {
            id: MessageId,
            sender: PeerId,
            gossip: GossipSignature,
        }

        let Fields { id, sender, gossip } = json::parse(text).ok()?;
        let envelope: Value = json::parse(text).ok()?;
        let (data, seqno) = match gossip.original {
            Some((data, Hex(seqno))) => (data, seqno),
            None => (nexus_json(&envelope).ok()?, id.unique_part()),
        };
        Some(Self { signature: gossip.signature.0.into(), ..Self::unsigned(&envelope, &sender, data, seqno) })
    }

    /// Returns the key that it names as its sender. That is not verified here.
    pub fn sender(&self) -> Option<PublicKey> {
        PublicKey::from_peer_id(&PeerId::from_bytes(&self.from).ok()?)
    }

    /// Whether it was built from our live message with this id, and has come back through a stock peer.
    pub fn is_made_from(&self, id: MessageId) -> bool {
        self.seqno == id.unique_part()
    }

    /// Verifies the sender's signature, and returns it with what is needed to rebuild this message.
    pub fn verify(&self) -> Result<GossipSignature> {
        let verified = || {
            let signature = Signature(self.signature.as_slice().try_into().ok()?);
            self.sender()?.verify(&self.signed_part(), &signature).ok()?;
            let data = String::from_utf8(self.data.clone()).ok()?;
            let seqno = Hex(self.seqno.as_slice().try_into().ok()?);
            Some(GossipSignature { signature, original: Some((data, seqno)) })
        };
        verified().ok_or_else(|| Code::InvalidSignature.error("the message lacks GossipSub's signature by its sender"))
    }

    fn unsigned(envelope: &Value, sender: &PeerId, data: String, seqno: [u8; 8]) -> Self {
        let topic = envelope.get("topic").and_then(Value::as_str).unwrap_or_default().into();
        Self { from: sender.to_bytes(), data: data.into(), seqno: seqno.into(), topic, signature: Vec::new() }
    }

    fn signed_part(&self) -> Vec<u8> {
        [b"libp2p-pubsub:".to_vec(), Self { signature: Vec::new(), ..self.clone() }.encode_to_vec()].concat()
    }
}

/// Returns the canonical JSON of the envelope without the fields that we add to Nexus's.
fn nexus_json(envelope: &Value) -> Result<String> {
    json::canonical(&NEXUS_FIELDS.iter().filter_map(|name| Some((*name, envelope.get(name)?.clone()))).collect())
}
