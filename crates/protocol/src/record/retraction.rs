//! The withdrawal of an entry, as a MESH `Revocation`.
//!
//! Extra fields repeat the entry's visibility, domain and subjects, so that a retraction goes exactly where its entry went.

use serde::{Deserialize, Serialize};

use super::{Domain, EntryId, Hash, Lesson, PublicKey, SecretKey, Signed, Visibility, json};
use crate::{Error, Result, limits, ports::Timestamp};

#[derive(Clone, Debug)]
pub struct Retraction {
    pub entry: EntryId,
    pub author: PublicKey,
    pub visibility: Visibility,
    pub domain: Option<Domain>,
    pub subjects: Vec<Hash>,
    pub signed_at: Timestamp,
}

/// The document that is signed.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Revocation<'a> {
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

impl<'a> Revocation<'a> {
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
    /// `reason` is one of the four that MESH knows, or free text, which travels as `other` with a `note`.
    pub fn sign(lesson: &Lesson, reason: &str, now: Timestamp, key: &SecretKey) -> Result<Signed> {
        limits::check_bytes("reason", reason, limits::SOURCE_BYTES)?;
        let (reason, note) = match reason.trim() {
            "" => ("other", None),
            known @ ("outdated" | "incorrect" | "private" | "other") => (known, None),
            text => ("other", Some(text)),
        };
        let revocation = Revocation {
            reason,
            note,
            domain: (lesson.visibility == Visibility::Public).then_some(&lesson.domain),
            subjects: lesson.note.subjects(),
            ..Revocation::new(&lesson.author, &lesson.note.id, lesson.visibility, now)
        };
        Signed::retraction(json::to_value(&revocation)?, key)
    }

    /// Retracts a lesson of this key's that is not at hand, and that is not public.
    pub fn sign_by_id(lesson_id: &str, visibility: Visibility, now: Timestamp, key: &SecretKey) -> Result<Signed> {
        Signed::retraction(json::to_value(&Revocation::new(&key.public(), lesson_id, visibility, now))?, key)
    }

    pub fn read(signed: &Signed) -> Result<Self> {
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct Revocation {
            lesson_id: String,
            node_id: String,
            revoked_at: Timestamp,
            visibility: Option<Visibility>,
            domain: Option<Domain>,
            #[serde(default)]
            subjects: Vec<Hash>,
        }

        let revocation: Revocation = json::parse(signed.text())?;
        limits::check_items("the list of subjects", &revocation.subjects, 2 * limits::LIST_ITEMS)?;
        let author =
            PublicKey::from_node_id(&revocation.node_id).ok_or_else(|| Error::invalid("nodeId is not a key"))?;
        Ok(Self {
            entry: EntryId::new(&author, &revocation.lesson_id),
            author,
            visibility: revocation.visibility.unwrap_or(Visibility::Public),
            domain: revocation.domain,
            subjects: revocation.subjects,
            signed_at: revocation.revoked_at,
        })
    }
}
