//! A retraction withdraws an entry. Its format is a `Revocation` of the MESH specification.
//!
//! Our own fields repeat the entry's visibility, domain and subjects, so that a retraction is sent to exactly the
//! servers that hold its entry.

use serde::{Deserialize, Serialize};

use super::{Domain, EntryId, Hash, Lesson, PublicKey, SecretKey, Signed, Visibility, json};
use crate::{Error, Result, limits, ports::Timestamp};

/// A parsed signed retraction.
#[derive(Clone, Debug)]
pub struct Retraction {
    pub entry: EntryId,
    /// The author of the entry. The retraction may be signed by another key, such as that of the author's operator.
    pub author: PublicKey,
    pub visibility: Visibility,
    pub domain: Option<Domain>,
    pub subjects: Vec<Hash>,
    pub signed_at: Timestamp,
}

/// The document that is signed.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct OutgoingDocument<'a> {
    r#type: &'a str,
    lesson_id: &'a str,
    node_id: String,
    revoked_at: Timestamp,
    reason: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    note: Option<&'a str>,
    visibility: Visibility,
    #[serde(skip_serializing_if = "Option::is_none")]
    domain: Option<&'a Domain>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    subjects: Vec<Hash>,
}

impl<'a> OutgoingDocument<'a> {
    fn new(author: &PublicKey, lesson_id: &'a str, visibility: Visibility, revoked_at: Timestamp) -> Self {
        Self {
            r#type: "revocation",
            lesson_id,
            node_id: author.node_id(),
            revoked_at,
            reason: "other",
            note: None,
            visibility,
            domain: None,
            subjects: Vec::new(),
        }
    }
}

impl Retraction {
    /// Signs the retraction of a lesson. A `reason` that is not one of MESH's four is sent as `other`, with a `note`.
    pub fn sign(lesson: &Lesson, reason: &str, now: Timestamp, key: &SecretKey) -> Result<Signed> {
        limits::check_bytes("reason", reason, limits::SOURCE_BYTES)?;
        let (reason, note) = match reason.trim() {
            "" => ("other", None),
            known @ ("outdated" | "incorrect" | "private" | "other") => (known, None),
            text => ("other", Some(text)),
        };
        let document = OutgoingDocument {
            reason,
            note,
            domain: if lesson.visibility == Visibility::Public { Some(&lesson.domain) } else { None },
            subjects: lesson.body.subjects(),
            ..OutgoingDocument::new(&lesson.author, &lesson.body.id, lesson.visibility, now)
        };
        Signed::retraction(json::to_value(&document)?, key)
    }

    /// Signs the retraction of one of `key`'s own private or unlisted lessons, when only its id is known.
    pub fn sign_by_id(lesson_id: &str, visibility: Visibility, now: Timestamp, key: &SecretKey) -> Result<Signed> {
        Signed::retraction(json::to_value(&OutgoingDocument::new(&key.public(), lesson_id, visibility, now))?, key)
    }

    pub fn read(signed: &Signed) -> Result<Self> {
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct IncomingDocument {
            lesson_id: String,
            node_id: String,
            revoked_at: Timestamp,
            visibility: Option<Visibility>,
            domain: Option<Domain>,
            #[serde(default)]
            subjects: Vec<Hash>,
        }

        let document: IncomingDocument = json::parse(signed.text())?;
        limits::check_items("the list of subjects", &document.subjects, 2 * limits::LIST_ITEMS)?;
        let author = PublicKey::from_node_id(&document.node_id).ok_or_else(|| Error::invalid("nodeId is not a key"))?;
        Ok(Self {
            entry: EntryId::new(&author, &document.lesson_id),
            author,
            visibility: document.visibility.unwrap_or(Visibility::Public),
            domain: document.domain,
            subjects: document.subjects,
            signed_at: document.revoked_at,
        })
    }
}
