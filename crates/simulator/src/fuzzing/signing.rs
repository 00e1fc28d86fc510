//! Mends the signatures in a changed document, as a member that had made the change would.

use data_encoding::BASE64;
use nocturne_protocol::{
    hashing::HashMap,
    record::{SecretKey, json},
};
use serde_json::{Value, json};

/// Where each format names its signer.
const SIGNERS: [&str; 6] =
    ["/signature/publicKey", "/envelope/public_key", "/publicKey", "/previousKey", "/attester/publicKey", "/sender"];

/// By each spelling of the public key.
pub struct Keys(HashMap<String, SecretKey>);

impl Keys {
    pub fn new(keys: impl Iterator<Item = SecretKey>) -> Self {
        let spellings = |key: SecretKey| {
            let public = key.public();
            [public.to_string(), BASE64.encode(&public.0), public.node_id()].map(|spelling| (spelling, key.clone()))
        };
        Self(keys.flat_map(spellings).collect())
    }

    /// What is not JSON stays as it is.
    pub fn mend(&self, text: &[u8]) -> Vec<u8> {
        let Ok(mut document) = serde_json::from_slice(text) else { return text.into() };
        self.sign_all(&mut document);
        document.to_string().into()
    }

    fn sign_all(&self, value: &mut Value) {
        match value {
            Value::Array(items) => items.iter_mut().for_each(|item| self.sign_all(item)),
            Value::Object(fields) => fields.values_mut().for_each(|field| self.sign_all(field)),
            _ => return,
        }
        self.sign(value);
    }

    fn sign(&self, it: &mut Value) -> Option<()> {
        let key = self.0.get(SIGNERS.iter().find_map(|pointer| it.pointer(pointer))?.as_str()?)?;
        let (signed, place) = if let Some(lesson) = it.get("lesson") {
            let time = it.pointer("/signature/timestamp");
            (json!({ "lesson": lesson, "publication": it.get("publication"), "timestamp": time }), "/signature/sig")
        } else if let Some(envelope) = it.get("envelope") {
            (json!({ "envelope": unsigned(envelope)?, "message": it.get("message") }), "/envelope/signature")
        } else {
            (unsigned(it)?, if it["signature"].is_object() { "/signature/sig" } else { "/signature" })
        };
        let signature = key.sign(json::canonical(&signed).ok()?.as_bytes());
        let is_hex = place == "/signature" && it.get("kind").is_some();
        *it.pointer_mut(place)? = json!(if is_hex { signature.to_string() } else { BASE64.encode(&signature.0) });
        Some(())
    }
}

/// `None` if it has no signature to leave out.
fn unsigned(object: &Value) -> Option<Value> {
    let mut fields = object.as_object()?.clone();
    fields.remove("signature").map(|_| fields.into())
}
