//! An entry, as a MESH `SignedLesson`. Domain, confidence, sources, expiry, `supersedes` and `task` are extra lesson fields.

use std::{fmt, time::Duration};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json, value::RawValue};

use super::{Assignment, Domain, EntryId, Hash, PublicKey, SecretKey, Signed, TaskType, json};
use crate::{Error, Result, limits, ports::Timestamp};

/// In order of reach.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum Visibility {
    Private,
    Unlisted,
    Public,
}

impl fmt::Display for Visibility {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Private => "private",
            Self::Unlisted => "unlisted",
            Self::Public => "public",
        })
    }
}

/// The `lesson` object: what its author wrote.
#[derive(Clone, Debug, Serialize, Deserialize)]
// RENAME: LessonBody
pub struct Note {
    /// Unique among one author's lessons.
    pub id: String,
    #[serde(rename = "type")]
    pub kind: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub domain: Option<Domain>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub title: Option<String>,
    pub content: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tags: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sources: Vec<String>,
    #[serde(default = "Note::default_confidence")]
    pub confidence: f64,
    pub created_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub supersedes: Option<EntryId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub task: Option<Assignment>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Publication {
    visibility: Visibility,
    published_at: Timestamp,
    #[serde(default)]
    topics: Vec<String>,
}

/// A signed lesson, read, with what MESH leaves optional filled in.
#[derive(Clone, Debug)]
pub struct Lesson {
    pub id: EntryId,
    pub author: PublicKey,
    pub domain: Domain,
    pub visibility: Visibility,
    /// What the author says, but no later than the signature, or it would head the newest for ever.
    pub created_at: Timestamp,
    pub signed_at: Timestamp,
    // RENAME: body
    pub note: Note,
    /// The hash of the `lesson` object, which is what votes are cast on.
    // RENAME: text_hash
    pub text: Hash,
}

impl EntryId {
    pub fn new(author: &PublicKey, lesson_id: &str) -> Self {
        Self(Hash::of(&[&author.0, lesson_id.as_bytes()]).0)
    }
}

impl Note {
    pub fn default_confidence() -> f64 {
        0.5
    }

    pub fn check(&self) -> Result<()> {
        if self.content.trim().is_empty() {
            return Err(Error::invalid("content is empty; write the lesson in it"));
        }
        if !(0.0..=1.0).contains(&self.confidence) {
            return Err(Error::invalid(format!("confidence must be from 0 to 1, not {}", self.confidence)));
        }
        limits::check_bytes("id", &self.id, limits::NAME_BYTES)?;
        limits::check_bytes("type", &self.kind, limits::NAME_BYTES)?;
        limits::check_bytes("title", self.title.as_deref().unwrap_or_default(), limits::TITLE_BYTES)?;
        limits::check_bytes("content", &self.content, limits::CONTENT_BYTES)?;
        limits::check_items("the task", self.task.as_ref().map_or(&[], |task| &task.entries), limits::LIST_ITEMS)?;
        limits::check_items("tags", &self.tags, limits::LIST_ITEMS)?;
        limits::check_items("sources", &self.sources, limits::LIST_ITEMS)?;
        self.tags.iter().try_for_each(|tag| limits::check_bytes("one of the tags", tag, limits::NAME_BYTES))?;
        self.sources
            .iter()
            .try_for_each(|source| limits::check_bytes("one of the sources", source, limits::SOURCE_BYTES))
    }

    /// Whether it corrects other entries, or is the result of a task.
    // RENAME: is_follow_up
    pub fn is_sequel(&self) -> bool {
        self.supersedes.is_some() || self.task.is_some()
    }

    /// The entries that it would take the place of.
    pub fn replaces(&self) -> Vec<EntryId> {
        let merged = self.task.iter().filter(|task| task.kind == TaskType::Consolidate).flat_map(|task| &task.entries);
        self.supersedes.iter().chain(merged).copied().collect()
    }

    /// Those, and its task.
    pub fn subjects(&self) -> Vec<Hash> {
        self.replaces().iter().map(|id| Hash(id.0)).chain(self.task.as_ref().map(|task| Hash(task.id.0))).collect()
    }

    pub fn sign(&self, visibility: Visibility, now: Timestamp, key: &SecretKey) -> Result<Signed> {
        sign(json::to_value(self)?, self.domain.as_ref(), visibility, now, key)
    }
}

impl Lesson {
    pub fn read(signed: &Signed) -> Result<Self> {
        #[derive(Deserialize)]
        struct Document<'a> {
            #[serde(borrow)]
            lesson: &'a RawValue,
            publication: Publication,
            signature: Stamp,
        }
        #[derive(Deserialize)]
        struct Stamp {
            timestamp: Timestamp,
        }

        let Document { lesson, publication, signature } = json::parse(signed.text())?;
        let note: Note = json::parse_object(lesson.get())?;
        note.check()?;
        let first_topic = || Domain::parse(publication.topics.first()?).ok();
        Ok(Self {
            id: EntryId::new(&signed.signer(), &note.id),
            author: signed.signer(),
            domain: note.domain.clone().or_else(first_topic).unwrap_or_else(Domain::general),
            visibility: publication.visibility,
            created_at: note.created_at.unwrap_or(publication.published_at).min(signature.timestamp),
            signed_at: signature.timestamp,
            text: Hash::of(&[lesson.get().as_bytes()]),
            note,
        })
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.note.expires_at.is_some_and(|expiry| expiry <= now)
    }

    /// A later version of `signed`, the document that this was read from, that differs only in its visibility.
    pub fn republish(
        &self,
        signed: &Signed,
        visibility: Visibility,
        now: Timestamp,
        key: &SecretKey,
    ) -> Result<Signed> {
        let lesson = json::parse::<Value>(signed.text())?.get_mut("lesson").map_or(json!({}), Value::take);
        sign(lesson, Some(&self.domain), visibility, self.time_of_next_version(now), key)
    }

    /// A signing time that makes a new version outrank this one.
    pub fn time_of_next_version(&self, now: Timestamp) -> Timestamp {
        now.max(self.signed_at.plus(Duration::from_millis(1)))
    }
}

fn sign(
    lesson: Value,
    domain: Option<&Domain>,
    visibility: Visibility,
    now: Timestamp,
    key: &SecretKey,
) -> Result<Signed> {
    let topics = domain.map(|domain| domain.top_level().to_owned()).into_iter().collect();
    Signed::lesson(lesson, json::to_value(&Publication { visibility, published_at: now, topics })?, now, key)
}
