//! A lesson is the signed content of an entry. Its format is a `SignedLesson` of the MESH specification, with our own
//! fields added: domain, confidence, sources, expiry, `supersedes` and `task`.

use std::{fmt, time::Duration};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json, value::RawValue};

use super::{Domain, EntryId, Hash, PublicKey, SecretKey, Signed, TaskReference, TaskType, json};
use crate::{Error, Result, limits, ports::Timestamp};

/// Who can read an entry. The variants are ordered from the fewest readers to the most.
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

/// What the author wrote. It is the `lesson` object of the signed document.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LessonBody {
    /// The author's own name for the lesson, which is unique among that author's lessons.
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
    #[serde(default = "LessonBody::default_confidence")]
    pub confidence: f64,
    pub created_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub supersedes: Option<EntryId>,
    /// The task that this lesson is the result of.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub task: Option<TaskReference>,
}

/// The `publication` object of the signed document.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Publication {
    visibility: Visibility,
    published_at: Timestamp,
    #[serde(default)]
    topics: Vec<String>,
}

/// A parsed signed lesson, with defaults filled in for the fields that MESH leaves optional.
#[derive(Clone, Debug)]
pub struct Lesson {
    pub id: EntryId,
    pub author: PublicKey,
    pub domain: Domain,
    pub visibility: Visibility,
    /// The date that the author gave, capped at `signed_at`. A future date would stay at the top of the newest entries.
    pub created_at: Timestamp,
    pub signed_at: Timestamp,
    pub body: LessonBody,
    /// The hash of the `lesson` object, which is what votes are cast on.
    pub text_hash: Hash,
}

impl LessonBody {
    pub fn default_confidence() -> f64 {
        0.5
    }

    /// Checks the fields against their limits.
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
        for tag in &self.tags {
            limits::check_bytes("one of the tags", tag, limits::NAME_BYTES)?;
        }
        for source in &self.sources {
            limits::check_bytes("one of the sources", source, limits::SOURCE_BYTES)?;
        }
        Ok(())
    }

    /// Whether the lesson corrects another entry, or is the result of a task.
    pub fn is_follow_up(&self) -> bool {
        self.supersedes.is_some() || self.task.is_some()
    }

    /// Returns the entries that this lesson replaces once it is in force: the one that it corrects, and those that it
    /// merges.
    pub fn replaces(&self) -> Vec<EntryId> {
        let mut replaced = Vec::new();
        if let Some(corrected) = self.supersedes {
            replaced.push(corrected);
        }
        if let Some(task) = &self.task
            && task.kind == TaskType::Consolidate
        {
            replaced.extend(&task.entries);
        }
        replaced
    }

    /// Returns the keys under which reviewers find this lesson: the ids of the entries that it replaces, and of its
    /// task.
    pub fn subjects(&self) -> Vec<Hash> {
        let mut subjects: Vec<Hash> = self.replaces().iter().map(|id| Hash(id.0)).collect();
        if let Some(task) = &self.task {
            subjects.push(Hash(task.id.0));
        }
        subjects
    }

    pub fn sign(&self, visibility: Visibility, now: Timestamp, key: &SecretKey) -> Result<Signed> {
        sign(json::to_value(self)?, self.domain.as_ref(), visibility, now, key)
    }
}

impl Lesson {
    /// Parses a signed document as a lesson, and checks its limits.
    pub fn read(signed: &Signed) -> Result<Self> {
        #[derive(Deserialize)]
        struct Document<'a> {
            #[serde(borrow)]
            lesson: &'a RawValue,
            publication: Publication,
            signature: SignatureTime,
        }
        #[derive(Deserialize)]
        struct SignatureTime {
            timestamp: Timestamp,
        }

        let Document { lesson, publication, signature } = json::parse(signed.text())?;
        let body: LessonBody = json::parse(lesson.get())?;
        body.check()?;
        let first_topic = || Domain::parse(publication.topics.first()?).ok();
        Ok(Self {
            id: EntryId::new(&signed.signer(), &body.id),
            author: signed.signer(),
            domain: body.domain.clone().or_else(first_topic).unwrap_or_else(Domain::general),
            visibility: publication.visibility,
            created_at: body.created_at.unwrap_or(publication.published_at).min(signature.timestamp),
            signed_at: signature.timestamp,
            text_hash: Hash::of(&[lesson.get().as_bytes()]),
            body,
        })
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.body.expires_at.is_some_and(|expiry| expiry <= now)
    }

    /// Signs a later version that differs only in its visibility. `signed` is the document that this was read from.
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

    /// Returns a signing time that makes a new version outrank this one, even if the clock has been set back.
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
    let topics = match domain {
        Some(domain) => vec![domain.top_level().to_owned()],
        None => Vec::new(),
    };
    Signed::lesson(lesson, json::to_value(&Publication { visibility, published_at: now, topics })?, now, key)
}
