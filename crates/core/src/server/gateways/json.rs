//! Reads, writes and signs the JSON of outside protocols.
//!
//! A message is first parsed as a [`Value`], and only then read into its type. A signature covers the fields that this
//! node does not know too, and a message that is passed on must keep them.

use data_encoding::BASE64;
use nocturne_protocol::{
    Code, Error, Result,
    record::{PublicKey, SecretKey, Signature, Signed, json},
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

pub fn parse_object(bytes: &[u8]) -> Result<Value> {
    let text = str::from_utf8(bytes).map_err(|_| Error::invalid("the message is not UTF-8"))?;
    let value: Value = json::parse(text.trim_start_matches('\u{feff}').trim())?;
    json::check_depth(&value)?;
    if value.is_object() { Ok(value) } else { Err(Error::invalid("the message must be a JSON object")) }
}

/// Reads a message into its type. An error names the field that is wrong.
pub fn from_json<T: DeserializeOwned>(value: &Value) -> Result<T> {
    json::parse(&json::to_string(value)?)
}

/// Writes one of the gateways' own messages. That cannot fail, since none has a map whose keys are not text.
pub fn to_json(message: &impl Serialize) -> Value {
    json::to_value(message).unwrap_or_default()
}

/// Returns a signed record as it was signed, with the fields that this node does not know.
pub fn record_json(signed: &Signed) -> Value {
    json::parse(signed.text()).unwrap_or_default()
}

/// Reads one field, for a protocol that treats a field of the wrong type as missing.
pub fn lenient_field<T: DeserializeOwned>(object: &Value, name: &str) -> Option<T> {
    from_json(object.get(name)?).ok()
}

pub fn text_field<'a>(object: &'a Value, name: &str) -> Option<&'a str> {
    object.get(name)?.as_str()
}

pub fn with_field(mut object: Value, name: &str, value: impl Into<Value>) -> Value {
    if let Some(fields) = object.as_object_mut() {
        fields.insert(name.into(), value.into());
    }
    object
}

pub fn without_signature(object: &Value) -> Value {
    let mut fields = object.as_object().cloned().unwrap_or_default();
    fields.remove("signature");
    fields.into()
}

/// Signs the canonical form of the value, and returns the signature in base64.
pub fn sign(value: &Value, key: &SecretKey) -> String {
    BASE64.encode(&key.sign(json::canonical(value).unwrap_or_default().as_bytes()).0)
}

pub fn check_signature(value: &Value, key: &PublicKey, base64: &str) -> Result<()> {
    let bytes = BASE64.decode(base64.as_bytes()).ok().and_then(|bytes| bytes.try_into().ok());
    let bytes = bytes.ok_or_else(|| Code::InvalidSignature.error("the signature must be 64 bytes in base64"))?;
    key.verify(json::canonical(value)?.as_bytes(), &Signature(bytes))
}
