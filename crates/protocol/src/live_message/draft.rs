//! Signs outgoing live messages.

use std::time::Duration;

use serde_json::Value;

use super::{
    GossipSignature, MessageBody, MessageId, Topic,
    envelope::{ENVELOPE_VERSION, MessageEnvelope},
};
use crate::{
    Error, Result,
    record::{Cid, MeshId, PublicKey, SecretKey, Signed, json},
};

/// In whose name a message is signed, and whether stock GossipSub peers can receive it.
pub enum SigningMode {
    /// In the signer's own name.
    Own,
    /// In the signer's own name, and with a GossipSub signature too if Nexus knows the message's type.
    OwnWithGossip,
    /// By a server, for this sender, which speaks another protocol. A stock peer's own GossipSub signature is kept.
    Relayed(PublicKey, Option<GossipSignature>),
}

/// A live message that has yet to be signed.
pub struct MessageDraft {
    pub topic: Topic,
    pub body: MessageBody,
    pub references: Vec<Cid>,
    pub lifetime: Option<Duration>,
}

impl MessageDraft {
    pub fn new(topic: Topic, body: MessageBody) -> Self {
        Self { topic, body, references: Vec::new(), lifetime: None }
    }

    pub fn with_lifetime(self, lifetime: Option<Duration>) -> Self {
        Self { lifetime, ..self }
    }

    pub fn sign(&self, id: MessageId, mesh: Option<MeshId>, key: &SecretKey, mode: SigningMode) -> Result<Signed> {
        let (sender, relayed) = match mode {
            SigningMode::Relayed(sender, _) => (sender, Some(true)),
            SigningMode::Own | SigningMode::OwnWithGossip => (key.public(), None),
        };
        let envelope = MessageEnvelope {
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
            (
                SigningMode::OwnWithGossip,
                MessageBody::Chat(_) | MessageBody::Presence(_) | MessageBody::Profile(_) | MessageBody::Room(_),
            ) => Some(GossipSignature::sign(&envelope, id, key)?),
            (SigningMode::Relayed(_, original), _) => original,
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
