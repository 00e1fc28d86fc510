//! MESH's signed documents: the envelope around every message, the error, and a node's identity.

use data_encoding::BASE64;
use nocturne_protocol::{Code, Error, Result, limits, ports::Timestamp, record::PublicKey};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::server::gateways::{
    context::GatewayContext,
    json::{check_signature, from_json, sign, text_field, to_json, with_field, without_signature},
};

const VERSION: &str = "mesh/1.0";

/// A message that has arrived, and whose signature has been checked if it has one.
pub struct Received {
    /// The envelope's type, or `None` if the payload came with no envelope.
    pub kind: Option<String>,
    pub signer: Option<PublicKey>,
    pub payload: Value,
}

#[derive(Deserialize)]
struct IncomingEnvelope {
    version: String,
    #[serde(rename = "type")]
    kind: String,
    timestamp: Option<Timestamp>,
    sender: Option<String>,
    recipient: Option<String>,
    payload: Value,
    signature: Option<String>,
}

#[derive(Serialize)]
struct OutgoingEnvelope<'a> {
    version: &'a str,
    #[serde(rename = "type")]
    kind: &'a str,
    timestamp: Timestamp,
    sender: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    recipient: Option<String>,
    payload: Value,
}

#[derive(Serialize)]
struct ErrorPayload<'a> {
    error: bool,
    code: Code,
    message: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    details: Option<ErrorDetails>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ErrorDetails {
    pub retry_after_ms: u32,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct IdentityDocument {
    version: &'static str,
    node_id: String,
    public_key: String,
    endpoints: Endpoints,
    capabilities: [&'static str; 3],
}

#[derive(Serialize)]
struct Endpoints {
    mesh: Option<String>,
}

impl Received {
    pub fn bare(payload: Value) -> Self {
        Self { kind: None, signer: None, payload }
    }

    pub fn open(context: &GatewayContext, document: Value) -> Result<Self> {
        if document.get("payload").is_none() {
            return Ok(Self::bare(document));
        }
        let envelope: IncomingEnvelope = from_json(&document)?;
        if !envelope.version.starts_with("mesh/1.") {
            return Err(Error::invalid(format!("this node speaks {VERSION}")));
        }
        let Some(signature) = envelope.signature else {
            return Ok(Self { kind: Some(envelope.kind), signer: None, payload: envelope.payload });
        };
        let Some(signer) = envelope.sender.as_deref().and_then(PublicKey::from_node_id) else {
            return Err(Code::InvalidSignature.error("sender must be the node id of an Ed25519 key"));
        };
        check_signature(&without_signature(&document), &signer, &signature)?;
        if envelope.timestamp.unwrap_or_default().distance(context.runtime.now()) > limits::CLOCK_SKEW {
            return Err(Error::invalid("the envelope's timestamp is over five minutes off; check both clocks"));
        }
        if envelope.recipient.is_some_and(|node_id| PublicKey::from_node_id(&node_id) != Some(context.key.public())) {
            return Err(Error::untrusted("the envelope is for another node"));
        }
        Ok(Self { kind: Some(envelope.kind), signer: Some(signer), payload: envelope.payload })
    }
}

/// Puts a payload into a signed envelope. A request names its recipient, which then cannot replay it elsewhere.
pub fn seal(context: &GatewayContext, kind: &str, payload: Value, recipient: Option<PublicKey>) -> Value {
    add_signature(context, unsigned_envelope(context, kind, payload, recipient))
}

/// The error's fields go both into the payload and beside it, since the specification can be read either way.
pub fn seal_error(context: &GatewayContext, error: &Error) -> Value {
    let payload = to_json(&ErrorPayload {
        error: true,
        code: if error.code == Code::TooLarge { Code::InvalidRequest } else { error.code },
        message: &error.message,
        details: error.retry_after_ms.map(|retry_after_ms| ErrorDetails { retry_after_ms }),
    });
    let mut envelope = unsigned_envelope(context, "error", payload.clone(), None);
    if let (Value::Object(fields), Value::Object(error_fields)) = (&mut envelope, payload) {
        fields.extend(error_fields);
    }
    add_signature(context, envelope)
}

pub fn own_identity(context: &GatewayContext) -> Value {
    let key = context.key.public();
    let url = context.links.serving.addresses.first().map(|address| format!("{}/mesh", address.http_url()));
    let document = IdentityDocument {
        version: VERSION,
        node_id: key.node_id(),
        public_key: BASE64.encode(&key.0),
        endpoints: Endpoints { mesh: url },
        capabilities: ["search", "sync", "directory"],
    };
    add_signature(context, to_json(&document))
}

/// Checks another node's self-signed identity document, and returns its key.
pub fn verify_identity(document: &Value) -> Result<PublicKey> {
    let stated_key = text_field(document, "publicKey").and_then(PublicKey::from_base64);
    let key = match text_field(document, "nodeId").and_then(PublicKey::from_node_id) {
        Some(key) if Some(key) == stated_key => key,
        _ => return Err(Error::invalid("the identity document needs a publicKey, and that key's nodeId")),
    };
    check_signature(&without_signature(document), &key, text_field(document, "signature").unwrap_or_default())?;
    Ok(key)
}

fn unsigned_envelope(context: &GatewayContext, kind: &str, payload: Value, recipient: Option<PublicKey>) -> Value {
    to_json(&OutgoingEnvelope {
        version: VERSION,
        kind,
        timestamp: context.runtime.now(),
        sender: context.key.public().node_id(),
        recipient: recipient.map(|key| key.node_id()),
        payload,
    })
}

fn add_signature(context: &GatewayContext, document: Value) -> Value {
    let signature = sign(&document, &context.key);
    with_field(document, "signature", signature)
}
