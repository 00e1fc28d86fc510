//! What a user asks to have recorded.

use std::time::Duration;

use nocturne_protocol::{
    Error, Result,
    ports::Timestamp,
    privacy::{self, PrivacyMark},
    record::{Domain, LessonBody, Visibility},
};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::knowledge::non_blank::{non_blank, non_blank_items};

/// A draft in one of these top-level domains is kept private.
const PRIVATE_DOMAINS: [&str; 3] = ["private", "personal", "confidential"];

pub const DEFAULT_ENTRY_TYPE: &str = EntryType::Observation.name();
/// The aliases of a draft's `supersedes`, for the generated API. Serde takes only literals, and a test compares the two.
#[cfg(feature = "testing")]
pub const SUPERSEDES_ALIASES: [&str; 4] = ["supercedes", "supersedes_id", "replaces", "corrects"];

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct Draft {
    /// The subject, such as `git` or `go/concurrency`. Only a correction may leave it out.
    pub domain: Option<Domain>,
    pub content: String,
    pub title: Option<String>,
    /// `observation` by default.
    #[serde(rename = "type")]
    pub kind: Option<EntryType>,
    /// The author's own, from 0 to 1; 0.5 by default.
    pub confidence: Option<f64>,
    pub sources: Option<Vec<String>>,
    pub tags: Option<Vec<String>>,
    /// Seconds until the entry expires. With 0 or none it lasts.
    pub ttl: Option<f64>,
    /// By default, that of the entry which this one corrects or repeats; otherwise `public` in a mesh, and `private` outside one.
    pub visibility: Option<Visibility>,
    /// The id of the entry that this one corrects, or the start of it. A correction inherits the fields that it leaves out.
    #[serde(alias = "supercedes", alias = "supersedes_id", alias = "replaces", alias = "corrects")]
    pub supersedes: Option<String>,
    /// The task that this is the result of. This agent must hold its lease.
    #[serde(alias = "task_id")]
    pub task_id: Option<String>,
    /// When it was first written down, in milliseconds since 1970. It is now by default, and never later.
    pub created_at: Option<Timestamp>,
    /// In an import, the id that it had in its source, by which another draft's `supersedes` may name it.
    #[serde(rename = "ref")]
    pub reference: Option<String>,
    /// In an import, where it came from, such as a file's path. It stays on this node.
    pub origin: Option<String>,
    #[serde(flatten)]
    #[cfg_attr(feature = "typescript", ts(skip))]
    unknown: Map<String, Value>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum EntryType {
    Observation,
    Synthesis,
    Correction,
    Prediction,
}

impl EntryType {
    const fn name(self) -> &'static str {
        match self {
            Self::Observation => "observation",
            Self::Synthesis => "synthesis",
            Self::Correction => "correction",
            Self::Prediction => "prediction",
        }
    }
}

impl Draft {
    /// The id of the entry that it corrects, as the user gave it.
    pub(super) fn corrected_id(&self) -> Option<&str> {
        non_blank(self.supersedes.as_deref())
    }

    /// The strictest privacy mark in any of its fields. A draft that is private anyway is not searched for one.
    pub(super) fn privacy_mark(&self) -> Result<Option<PrivacyMark>> {
        if self.visibility == Some(Visibility::Private) {
            return Ok(None);
        }
        let mut marks = vec![
            privacy::mark_in_text(&self.content),
            self.title.as_deref().and_then(privacy::mark_in_text),
            self.tags.as_deref().and_then(privacy::mark_in_tags),
            self.domain.as_ref().and_then(mark_in_domain),
        ];
        for (name, value) in &self.unknown {
            marks.push(privacy::mark_in_field(name, value)?);
        }
        Ok(marks.into_iter().flatten().min_by_key(|mark| mark.visibility))
    }

    /// The names of the unknown fields that have a value and are no privacy mark.
    pub(super) fn ignored_fields(&self) -> Vec<String> {
        let is_ignored =
            |name: &str, value: &Value| !is_empty(value) && privacy::mark_in_field(name, value) == Ok(None);
        self.unknown.iter().filter(|(name, value)| is_ignored(name, value)).map(|(name, _)| name.clone()).collect()
    }

    /// The same, and the fields that only an import uses.
    pub(super) fn fields_ignored_outside_imports(&self) -> Vec<String> {
        let mut ignored = self.ignored_fields();
        for (name, value) in [("ref", &self.reference), ("origin", &self.origin)] {
            if non_blank(value.as_deref()).is_some() {
                ignored.push(name.to_owned());
            }
        }
        ignored
    }

    /// The body to sign. A field that the draft leaves out comes from `inherited`, or else has its default.
    pub(super) fn to_body(
        &self,
        lesson_id: &str,
        inherited: Option<&LessonBody>,
        now: Timestamp,
    ) -> Result<LessonBody> {
        let domain = self.domain.as_ref().or(inherited.and_then(|body| body.domain.as_ref())).ok_or_else(|| {
            Error::invalid("missing field `domain`; name the subject, such as \"git\" or \"go/concurrency\"")
        })?;
        let kind = self.kind.map(EntryType::name).or(inherited.map(|body| body.kind.as_str()));
        let title = non_blank(self.title.as_deref()).or(inherited.and_then(|body| body.title.as_deref()));
        let confidence = self.confidence.or(inherited.map(|body| body.confidence));
        let expires_at = match self.ttl {
            Some(ttl) => expiry_after(ttl, now)?,
            None => inherited.and_then(|body| body.expires_at).filter(|expiry| *expiry > now),
        };
        let body = LessonBody {
            id: lesson_id.to_owned(),
            kind: kind.unwrap_or(DEFAULT_ENTRY_TYPE).to_owned(),
            domain: Some(domain.clone()),
            title: title.map(str::to_owned),
            content: self.content.clone(),
            tags: non_blank_items(self.tags.as_ref().or(inherited.map(|body| &body.tags))),
            sources: non_blank_items(self.sources.as_ref().or(inherited.map(|body| &body.sources))),
            confidence: confidence.unwrap_or_else(LessonBody::default_confidence),
            created_at: Some(self.created_at.map_or(now, |time| time.min(now))),
            expires_at,
            supersedes: None,
            task: None,
        };
        body.check()?;
        Ok(body)
    }
}

fn mark_in_domain(domain: &Domain) -> Option<PrivacyMark> {
    if !PRIVATE_DOMAINS.contains(&domain.top_level()) {
        return None;
    }
    Some(PrivacyMark {
        visibility: Visibility::Private,
        reason: format!("its domain is under {:?}", domain.top_level()),
    })
}

/// The time `ttl` seconds from now, or `None` for a `ttl` of 0.
fn expiry_after(ttl: f64, now: Timestamp) -> Result<Option<Timestamp>> {
    let lifetime = Duration::try_from_secs_f64(ttl)
        .map_err(|_| Error::invalid(format!("ttl must be a number of seconds, or 0 for no expiry, not {ttl}")))?;
    Ok(if ttl == 0.0 { None } else { Some(now.plus(lifetime)) })
}

fn is_empty(value: &Value) -> bool {
    match value {
        Value::Null => true,
        Value::String(text) => text.trim().is_empty(),
        Value::Array(items) => items.is_empty(),
        Value::Object(fields) => fields.is_empty(),
        Value::Bool(_) | Value::Number(_) => false,
    }
}
