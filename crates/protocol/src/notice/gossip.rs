//! A notice as a stock GossipSub peer knows it: the plain Nexus envelope, under GossipSub's signature by its sender.
//!
//! Clients do not gossip, so in an open mesh they put that signature into the notice, and any server can make the message.

use prost::Message;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::MessageId;
use crate::{
    Code, Result,
    ports::PeerId,
    record::{Hex, PublicKey, SecretKey, Signature, json},
};

const PLAIN_FIELDS: [&str; 8] = ["version", "type", "id", "timestamp", "sender", "topic", "payload", "references"];

/// GossipSub's `Message`.
#[derive(Clone, PartialEq, Message)]
// RENAME: StockGossipMessage
pub struct Gossiped {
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

/// What a notice needs beside its own fields to become a [`Gossiped`].
#[derive(Serialize, Deserialize)]
// RENAME: GossipSignature
pub struct Seal {
    signature: Signature,
    /// Of a message that a stock peer has written in its own way.
    #[serde(skip_serializing_if = "Option::is_none")]
    original: Option<(String, Hex<8>)>,
}

impl Seal {
    pub(super) fn sign(envelope: &Value, id: MessageId, key: &SecretKey) -> Result<Self> {
        let message = Gossiped::unsigned(envelope, &key.public().peer_id(), plain(envelope)?, id.unique_part());
        Ok(Self { signature: key.sign(&message.signed_part()), original: None })
    }
}

impl Gossiped {
    /// From the text of a notice that has a seal, which is not checked here.
    pub fn of_notice(text: &str) -> Option<Self> {
        #[derive(Deserialize)]
        struct Sealed {
            id: MessageId,
            sender: PeerId,
            gossip: Seal,
        }

        let (Sealed { id, sender, gossip }, envelope) = (json::parse(text).ok()?, json::parse(text).ok()?);
        let (data, Hex(seqno)) = gossip.original.or_else(|| Some((plain(&envelope).ok()?, Hex(id.unique_part()))))?;
        Some(Self { signature: gossip.signature.0.into(), ..Self::unsigned(&envelope, &sender, data, seqno) })
    }

    /// Whom it names as its sender.
    pub fn sender(&self) -> Option<PublicKey> {
        PublicKey::from_peer_id(&PeerId::from_bytes(&self.from).ok()?)
    }

    /// Whether it was made from one of our notices, which has come back through a stock peer.
    pub fn is_made_from(&self, id: MessageId) -> bool {
        self.seqno == id.unique_part()
    }

    pub fn verified_seal(&self) -> Result<Seal> {
        let seal = || {
            let signature = Signature(self.signature.as_slice().try_into().ok()?);
            self.sender()?.verify(&self.signed_part(), &signature).ok()?;
            let original = (String::from_utf8(self.data.clone()).ok()?, Hex(self.seqno.as_slice().try_into().ok()?));
            Some(Seal { signature, original: Some(original) })
        };
        seal().ok_or_else(|| Code::InvalidSignature.error("the message lacks GossipSub's signature by its sender"))
    }

    fn unsigned(envelope: &Value, sender: &PeerId, data: String, seqno: [u8; 8]) -> Self {
        let topic = envelope.get("topic").and_then(Value::as_str).unwrap_or_default().into();
        Self { from: sender.to_bytes(), data: data.into(), seqno: seqno.into(), topic, signature: Vec::new() }
    }

    fn signed_part(&self) -> Vec<u8> {
        [b"libp2p-pubsub:".to_vec(), Self { signature: Vec::new(), ..self.clone() }.encode_to_vec()].concat()
    }
}

fn plain(envelope: &Value) -> Result<String> {
    json::canonical(&PLAIN_FIELDS.iter().filter_map(|name| Some((*name, envelope.get(name)?.clone()))).collect())
}
