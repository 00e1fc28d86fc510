//! Signs a mutated document again, as a member that had made the change would.

use data_encoding::BASE64;
use nocturne_protocol::{
    hashing::HashMap,
    record::{SecretKey, json},
};
use serde_json::{Value, json};

/// Where each format names its signer.
const SIGNER_POINTERS: [&str; 6] =
    ["/signature/publicKey", "/envelope/public_key", "/publicKey", "/previousKey", "/attester/publicKey", "/sender"];

/// Secret keys, by each encoding of their public keys.
pub struct Keys(HashMap<String, SecretKey>);

impl Keys {
    pub fn new(keys: impl Iterator<Item = SecretKey>) -> Self {
        let spellings = |key: SecretKey| {
            let public = key.public();
            [public.to_string(), BASE64.encode(&public.0), public.node_id()].map(|spelling| (spelling, key.clone()))
        };
        Self(keys.flat_map(spellings).collect())
    }

    /// Replaces every signature in the JSON whose signer's key is known. A text that is not JSON is returned as it is.
    pub fn sign_again(&self, text: &[u8]) -> Vec<u8> {
        let Ok(mut document) = serde_json::from_slice(text) else { return text.into() };
        self.sign_all(&mut document);
        document.to_string().into()
    }

    fn sign_all(&self, value: &mut Value) {
        match value {
            Value::Array(items) => {
                for item in items {
                    self.sign_all(item);
                }
            }
            Value::Object(fields) => {
                for field in fields.values_mut() {
                    self.sign_all(field);
                }
            }
            _ => return,
        }
        self.sign(value);
    }

    fn sign(&self, object: &mut Value) -> Option<()> {
        let key = self.0.get(SIGNER_POINTERS.iter().find_map(|signer| object.pointer(signer))?.as_str()?)?;
        let (signed, pointer) = if let Some(lesson) = object.get("lesson") {
            let time = object.pointer("/signature/timestamp");
            (json!({ "lesson": lesson, "publication": object.get("publication"), "timestamp": time }), "/signature/sig")
        } else if let Some(envelope) = object.get("envelope") {
            (json!({ "envelope": unsigned(envelope)?, "message": object.get("message") }), "/envelope/signature")
        } else {
            (unsigned(object)?, if object["signature"].is_object() { "/signature/sig" } else { "/signature" })
        };
        let signature = key.sign(json::canonical(&signed).ok()?.as_bytes());
        let is_hex = pointer == "/signature" && object.get("kind").is_some();
        *object.pointer_mut(pointer)? = json!(if is_hex { signature.to_string() } else { BASE64.encode(&signature.0) });
        Some(())
    }
}

/// Returns the object without its signature, or `None` if it has none.
fn unsigned(object: &Value) -> Option<Value> {
    let mut fields = object.as_object()?.clone();
    fields.remove("signature").map(|_| fields.into())
}
