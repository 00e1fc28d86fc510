//! Signs outgoing live messages.

use std::time::Duration;

use serde_json::Value;

use super::{
    Body, MessageId, Seal, Topic,
    envelope::{ENVELOPE_VERSION, Envelope},
};
use crate::{
    Error, Result,
    record::{Cid, MeshId, PublicKey, SecretKey, Signed, json},
};

/// In whose name a message is signed, and whether stock GossipSub peers can receive it.
// RENAME: SigningMode
pub enum Voice {
    /// In the signer's own name.
    Own,
    /// In the signer's own name, and with a GossipSub signature too if Nexus knows the message's type.
    // RENAME: OwnWithGossip
    Aloud,
    /// By a server, for this sender, which speaks another protocol. A stock peer's own GossipSub signature is kept.
    Relayed(PublicKey, Option<Seal>),
}

/// A live message that has yet to be signed.
// RENAME: MessageDraft
pub struct Draft {
    pub topic: Topic,
    pub body: Body,
    pub references: Vec<Cid>,
    pub lifetime: Option<Duration>,
}

impl Draft {
    pub fn new(topic: Topic, body: Body) -> Self {
        Self { topic, body, references: Vec::new(), lifetime: None }
    }

    // RENAME: with_lifetime
    pub fn lasting(self, lifetime: Option<Duration>) -> Self {
        Self { lifetime, ..self }
    }

    pub fn sign(&self, id: MessageId, mesh: Option<MeshId>, key: &SecretKey, mode: Voice) -> Result<Signed> {
        let (sender, relayed) = match mode {
            Voice::Relayed(sender, _) => (sender, Some(true)),
            Voice::Own | Voice::Aloud => (key.public(), None),
        };
        let envelope = Envelope {
            version: ENVELOPE_VERSION,
            message_type: self.body.message_type().into(),
            id,
            timestamp: id.time(),
            sender: sender.peer_id(),
            topic: self.topic.clone(),
            payload: serde_json::value::to_raw_value(&self.body).map_err(Error::internal)?,
            references: self.references.clone(),
            mesh,
            expires: self.lifetime.map(|lifetime| id.time().plus(lifetime)),
            relayed,
        };
        let mut envelope: Value = json::parse(&json::to_string(&envelope)?)?;
        let gossip_signature = match (mode, &self.body) {
            (Voice::Aloud, Body::Chat(_) | Body::Presence(_) | Body::Profile(_) | Body::Room(_)) => {
                Some(Seal::sign(&envelope, id, key)?)
            }
            (Voice::Relayed(_, original), _) => original,
            _ => None,
        };
        if let Some(signature) = gossip_signature
            && let Some(fields) = envelope.as_object_mut()
        {
            fields.insert("gossip".into(), json::to_value(&signature)?);
        }
        Signed::statement(&envelope, key)
    }
}
