//! The `MeshEnvelope`, the identity document and the error format.

use data_encoding::BASE64;
use nocturne_protocol::{Code, Error, Result, limits, ports::Timestamp, record::PublicKey};
use serde::Deserialize;
use serde_json::{Value, json};

use super::Mesh;
use crate::server::gateways::{check_signature, read, signature_of, text, with, without_signature};

const VERSION: &str = "mesh/1.0";

pub struct Envelope {
    /// `None` if the payload came by itself.
    pub variety: Option<String>,
    pub signer: Option<PublicKey>,
    pub payload: Value,
}

impl Envelope {
    pub fn bare(payload: Value) -> Self {
        Self { variety: None, signer: None, payload }
    }
}

/// The key of a self-signed identity document.
pub fn identified(document: &Value) -> Result<PublicKey> {
    let key = text(document, "publicKey").and_then(PublicKey::from_base64);
    let key = key.filter(|key| text(document, "nodeId").and_then(PublicKey::from_node_id) == Some(*key));
    let key = key.ok_or_else(|| Error::invalid("the identity document needs a publicKey, and that key's nodeId"))?;
    check_signature(&without_signature(document), &key, text(document, "signature").unwrap_or_default()).map(|()| key)
}

impl Mesh {
    pub(super) fn identity(&self) -> Value {
        let (key, address) = (self.inside.replica.agent(), self.inside.peers.serving.addresses.first());
        self.signed(json!({
            "version": VERSION,
            "nodeId": key.node_id(),
            "publicKey": BASE64.encode(&key.0),
            "endpoints": { "mesh": address.map(|address| format!("{}/mesh", address.http_url())) },
            "capabilities": ["search", "sync", "directory"],
        }))
    }

    pub(super) fn open(&self, document: Value) -> Result<Envelope> {
        #[derive(Deserialize)]
        struct Fields {
            version: String,
            r#type: String,
            timestamp: Option<Timestamp>,
            sender: Option<String>,
            recipient: Option<String>,
            payload: Value,
            signature: Option<String>,
        }

        if document.get("payload").is_none() {
            return Ok(Envelope::bare(document));
        }
        let Fields { version, r#type, timestamp, sender, recipient, payload, signature } = read(&document)?;
        if !version.starts_with("mesh/1.") {
            return Err(Error::invalid(format!("this node speaks {VERSION}")));
        }
        let Some(signature) = signature else { return Ok(Envelope { variety: Some(r#type), signer: None, payload }) };
        let signer = sender.as_deref().and_then(PublicKey::from_node_id);
        let signer =
            signer.ok_or_else(|| Code::InvalidSignature.error("sender must be the node id of an Ed25519 key"))?;
        check_signature(&without_signature(&document), &signer, &signature)?;
        if timestamp.unwrap_or_default().distance(self.inside.replica.runtime.now()) > limits::CLOCK_SKEW {
            return Err(Error::invalid("the envelope's timestamp is over five minutes off; check both clocks"));
        }
        if recipient.is_some_and(|it| PublicKey::from_node_id(&it) != Some(self.inside.replica.agent())) {
            return Err(Error::untrusted("the envelope is for another node"));
        }
        Ok(Envelope { variety: Some(r#type), signer: Some(signer), payload })
    }

    /// A request names its recipient, which then cannot use it elsewhere.
    pub(super) fn seal(&self, variety: &str, payload: Value, recipient: Option<PublicKey>) -> Value {
        let envelope = self.envelope(variety, payload);
        self.signed(recipient.iter().fold(envelope, |envelope, key| with(envelope, "recipient", key.node_id())))
    }

    /// Both an envelope and a `MeshError`, since the specification can be read either way.
    pub(super) fn refusal(&self, error: &Error) -> Value {
        let code = if error.code == Code::TooLarge { Code::InvalidRequest } else { error.code };
        let mut fields = vec![("error", json!(true)), ("code", json!(code)), ("message", json!(error.message))];
        fields.extend(error.retry_after_ms.map(|wait| ("details", json!({ "retryAfterMs": wait }))));
        let envelope = self.envelope("error", fields.iter().cloned().collect());
        self.signed(fields.into_iter().fold(envelope, |envelope, (name, value)| with(envelope, name, value)))
    }

    fn envelope(&self, variety: &str, payload: Value) -> Value {
        let (now, sender) = (self.inside.replica.runtime.now(), self.inside.replica.agent().node_id());
        with(json!({ "version": VERSION, "type": variety, "timestamp": now, "sender": sender }), "payload", payload)
    }

    fn signed(&self, object: Value) -> Value {
        let signature = signature_of(&object, &self.inside.replica.identity.agent);
        with(object, "signature", signature)
    }
}
