//! A JSON document whose signature is valid, in any of the three record formats.
//!
//! A [`Signed`] comes only from verifying a signature, from making one, or from the node's own store. It keeps the
//! whole document, so fields that this version does not know still verify at the next node.

use data_encoding::BASE64;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json, value::RawValue};

use super::{Hash, Hex, PublicKey, SecretKey, Signature, json};
use crate::{Code, Error, Result, limits, ports::Timestamp};

const ALGORITHM: &str = "ed25519";
/// `serde_json` reads an object that begins with this field as something else, so no other node could verify the
/// record.
const RESERVED_FIELD: &str = r#""$serde_json::private::RawValue":"#;

/// Where a document keeps its signature, and what the signature covers. The order of the variants is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum RecordFormat {
    /// A MESH `SignedLesson`. The signature covers `lesson`, `publication` and its own `timestamp`.
    Lesson,
    /// A MESH `Revocation`. The signature covers every other field.
    Retraction,
    /// Anything with a `kind`, its signer's key and a hex `signature` over every other field, as in Nobulex.
    Statement,
}

#[derive(Clone, Debug)]
pub struct Signed {
    header: Header,
    json: Box<RawValue>,
}

/// The results of verifying a document. They are stored in front of it, so that nothing is verified twice.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Header {
    format: RecordFormat,
    signer: PublicKey,
    hash: Hash,
}

impl Signed {
    /// Checks a document's size, depth and signature. Whether its signer is trusted is for the caller to decide.
    pub fn verify(text: &str) -> Result<Self> {
        limits::check_bytes("the record", text, limits::RECORD_BYTES)?;
        let document: Value = json::parse(text)?;
        json::check_depth(&document)?;
        let format = RecordFormat::of(&document).ok_or_else(|| {
            Error::invalid("this is not a signed record: it is no lesson or revocation, and has no kind")
        })?;
        let (signer, signature) = format.read_signature(&document).ok_or_else(|| {
            Code::InvalidSignature.error("the record's signature, key or node id is missing or malformed")
        })?;
        let message = format.signed_part(&document)?;
        signer.verify(message.as_bytes(), &signature)?;
        Self::new(format, signer, &message, &document)
    }

    /// Signs a lesson, from its `lesson` and `publication` objects.
    pub fn lesson(lesson: Value, publication: Value, timestamp: Timestamp, key: &SecretKey) -> Result<Self> {
        let signature = json!({ "nodeId": key.public().node_id(), "timestamp": timestamp });
        Self::sign(
            RecordFormat::Lesson,
            json!({ "lesson": lesson, "publication": publication, "signature": signature }),
            key,
        )
    }

    /// Signs a retraction.
    pub fn retraction(revocation: Value, key: &SecretKey) -> Result<Self> {
        Self::sign(RecordFormat::Retraction, revocation, key)
    }

    /// Signs any other record. It gets a `publicKey` field, unless it already names its signer.
    pub fn statement(statement: &impl Serialize, key: &SecretKey) -> Result<Self> {
        let mut document = json::to_value(statement)?;
        if statement_signer(&document) != Some(key.public()) {
            object_fields(&mut document)?.insert("publicKey".into(), key.public().to_string().into());
        }
        Self::sign(RecordFormat::Statement, document, key)
    }

    fn sign(format: RecordFormat, mut document: Value, key: &SecretKey) -> Result<Self> {
        let message = format.signed_part(&document)?;
        let signature = key.sign(message.as_bytes());
        let signature_field = object_fields(&mut document)?.entry("signature").or_insert(json!({}));
        match format {
            RecordFormat::Statement => *signature_field = signature.to_string().into(),
            RecordFormat::Lesson | RecordFormat::Retraction => object_fields(signature_field)?.extend([
                ("algorithm".into(), ALGORITHM.into()),
                ("publicKey".into(), BASE64.encode(&key.public().0).into()),
                ("sig".into(), BASE64.encode(&signature.0).into()),
            ]),
        }
        Self::new(format, key.public(), &message, &document)
    }

    fn new(format: RecordFormat, signer: PublicKey, message: &str, document: &Value) -> Result<Self> {
        let text = json::canonical(document)?;
        limits::check_bytes("the record", &text, limits::RECORD_BYTES)?;
        if text.contains(RESERVED_FIELD) {
            return Err(Error::invalid("the record has a field with a reserved name, which begins with $serde_json"));
        }
        let header = Header { format, signer, hash: Hash::of(&[&signer.0, message.as_bytes()]) };
        Ok(Self { header, json: RawValue::from_string(text).map_err(Error::internal)? })
    }

    /// Encodes the record for the store.
    pub fn to_stored(&self) -> Result<Vec<u8>> {
        let mut bytes = postcard::to_allocvec(&self.header).map_err(Error::internal)?;
        bytes.extend_from_slice(self.text().as_bytes());
        Ok(bytes)
    }

    /// Decodes the output of [`to_stored`](Self::to_stored). The signature is not checked again.
    pub fn from_stored(bytes: &[u8]) -> Result<Self> {
        let (header, text) = postcard::take_from_bytes(bytes).map_err(Error::damaged)?;
        let text = String::from_utf8(text.to_vec()).map_err(Error::damaged)?;
        Ok(Self { header, json: RawValue::from_string(text).map_err(Error::damaged)? })
    }

    pub fn format(&self) -> RecordFormat {
        self.header.format
    }

    pub fn signer(&self) -> PublicKey {
        self.header.signer
    }

    /// Returns the hash of the signer and the signed bytes. Editing the unsigned parts cannot give a record a second
    /// hash.
    pub fn hash(&self) -> Hash {
        self.header.hash
    }

    /// Returns the whole document, in canonical form.
    pub fn text(&self) -> &str {
        self.json.get()
    }

    pub fn to_raw(&self) -> Box<RawValue> {
        self.json.clone()
    }
}

fn object_fields(value: &mut Value) -> Result<&mut Map<String, Value>> {
    value.as_object_mut().ok_or_else(|| Error::internal("only an object can be signed"))
}

/// Returns the key that a statement names as its signer. A rotation and an attestation have their own fields for it.
fn statement_signer(document: &Value) -> Option<PublicKey> {
    let key = ["/publicKey", "/previousKey", "/attester/publicKey"].iter().find_map(|field| document.pointer(field))?;
    Hex::decode(key.as_str()?.as_bytes()).map(PublicKey)
}

impl RecordFormat {
    fn of(document: &Value) -> Option<Self> {
        if document.get("lesson").is_some() {
            Some(Self::Lesson)
        } else if document.get("type").is_some_and(|kind| kind == "revocation") {
            Some(Self::Retraction)
        } else if document.get("kind").is_some() {
            Some(Self::Statement)
        } else {
            None
        }
    }

    /// Returns the canonical JSON that the signature covers.
    fn signed_part(self, document: &Value) -> Result<String> {
        let at = |pointer| document.pointer(pointer).unwrap_or(&Value::Null);
        let fields = match self {
            Self::Lesson => vec![
                ("lesson", at("/lesson")),
                ("publication", at("/publication")),
                ("timestamp", at("/signature/timestamp")),
            ],
            Self::Retraction | Self::Statement => {
                let others = document.as_object().into_iter().flatten().filter(|(name, _)| *name != "signature");
                others.map(|(name, value)| (name.as_str(), value)).collect()
            }
        };
        json::canonical_object(&fields)
    }

    fn read_signature(self, document: &Value) -> Option<(PublicKey, Signature)> {
        let text = |pointer| document.pointer(pointer)?.as_str();
        if self == Self::Statement {
            return Some((statement_signer(document)?, Signature(Hex::decode(text("/signature")?.as_bytes())?)));
        }
        let key = PublicKey::from_base64(text("/signature/publicKey")?)?;
        let signature = BASE64.decode(text("/signature/sig")?.as_bytes()).ok()?.try_into().ok()?;
        if text("/signature/algorithm")? != ALGORITHM {
            return None;
        }
        if self == Self::Lesson && PublicKey::from_node_id(text("/signature/nodeId")?)? != key {
            return None;
        }
        Some((key, Signature(signature)))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn samples() -> [Signed; 3] {
        let key = SecretKey::from_seed([1; 32]);
        let lesson = json!({ "id": "a", "content": "caf\u{e9}\n", "from the future": [1.5, null] });
        [
            Signed::lesson(lesson, json!({ "visibility": "public" }), Timestamp(5), &key).unwrap(),
            Signed::retraction(json!({ "type": "revocation", "lessonId": "a" }), &key).unwrap(),
            Signed::statement(&json!({ "kind": "test", "number": 7 }), &key).unwrap(),
        ]
    }

    #[test]
    fn a_document_verifies_whatever_its_spacing_and_keeps_unknown_fields() {
        for signed in samples() {
            let pretty = serde_json::to_string_pretty(&json::parse::<Value>(signed.text()).unwrap()).unwrap();
            let stored = Signed::from_stored(&signed.to_stored().unwrap()).unwrap();
            for again in [Signed::verify(&pretty).unwrap(), stored] {
                assert_eq!(
                    (again.text(), again.hash(), again.format()),
                    (signed.text(), signed.hash(), signed.format())
                );
            }
        }
    }

    #[test]
    fn unsigned_additions_do_not_change_the_hash() {
        let [lesson, ..] = samples();
        let padded = lesson.text().replacen('{', r#"{"junk":1,"#, 1);
        assert_eq!(Signed::verify(&padded).unwrap().hash(), lesson.hash());
    }

    #[test]
    fn the_reserved_name_is_refused_as_a_field_and_kept_as_text() {
        let [lesson, ..] = samples();
        let padded = lesson.text().replacen('{', &format!(r#"{{"junk":{{"a":0,{RESERVED_FIELD}"!"}},"#), 1);
        assert_eq!(Signed::verify(&padded).unwrap_err().code, Code::InvalidRequest);
        let quoting = Signed::statement(&json!({ "kind": padded }), &SecretKey::from_seed([1; 32])).unwrap();
        assert_eq!(Signed::verify(quoting.text()).unwrap().hash(), quoting.hash());
    }

    #[test]
    fn deep_nesting_is_refused() {
        let deep = format!(r#"{{"kind":{}{}}}"#, "[".repeat(32), "]".repeat(32));
        assert_eq!(Signed::verify(&deep).unwrap_err().code, Code::TooLarge);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(1024))]

        #[test]
        fn no_changed_byte_yields_another_valid_record(sample in 0..3_usize, at: prop::sample::Index, byte in 0..128_u8) {
            let signed = &samples()[sample];
            let mut bytes = signed.text().as_bytes().to_vec();
            *at.get_mut(&mut bytes) = byte;
            if let Ok(accepted) = Signed::verify(&String::from_utf8_lossy(&bytes)) {
                prop_assert_eq!(accepted.hash(), signed.hash());
            }
        }
    }
}
