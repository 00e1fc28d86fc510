//! What a user asks to have recorded.

use std::time::Duration;

use data_encoding::HEXLOWER;
use nocturne_protocol::{
    Error, Result,
    ports::Timestamp,
    privacy::{self, Mark},
    record::{Domain, Hash, Note, Visibility},
};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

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
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Observation => "observation",
            Self::Synthesis => "synthesis",
            Self::Correction => "correction",
            Self::Prediction => "prediction",
        }
    }
}

// OLD: use crate::registry::Token
pub use crate::registry::Token;

impl Token {
    /// The id of the lesson at this place in the request. It has the form of a UUID, as MESH asks.
    pub(super) fn lesson_id(&self, index: usize) -> String {
        let Hash([a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p, ..]) =
            Hash::of(&[&self.0.0, &(index as u64).to_be_bytes()]);
        let groups: [&[u8]; 5] =
            [&[a, b, c, d], &[e, f], &[g & 0x0f | 0x40, h], &[i & 0x3f | 0x80, j], &[k, l, m, n, o, p]];
        groups.map(|group| HEXLOWER.encode(group)).join("-")
    }
}

impl Draft {
    /// The id of the entry that it corrects, as the user gave it.
    pub(super) fn corrects(&self) -> Option<&str> {
        without_blank(self.supersedes.as_deref())
    }

    /// The strictest mark of privacy in any of its fields.
    pub(super) fn privacy_mark(&self) -> Result<Option<Mark>> {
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

    /// The fields that have a value, but no meaning here.
    pub(super) fn ignored_fields(&self) -> impl Iterator<Item = &String> {
        let is_ignored = |name: &str, value: &Value| {
            !is_empty(value) && privacy::mark_in_field(name, value).is_ok_and(|mark| mark.is_none())
        };
        self.unknown.iter().filter(move |(name, value)| is_ignored(name, value)).map(|(name, _)| name)
    }

    /// The note that would be signed. What the draft leaves out comes from `inherited`, or else is the default.
    pub(super) fn to_note(&self, id: &str, inherited: Option<&Note>, now: Timestamp) -> Result<Note> {
        let domain = self.domain.as_ref().or(inherited.and_then(|note| note.domain.as_ref())).ok_or_else(|| {
            Error::invalid("missing field `domain`; name the subject, such as \"git\" or \"go/concurrency\"")
        })?;
        let kind = self.kind.map(EntryType::name).or(inherited.map(|note| note.kind.as_str()));
        let title = without_blank(self.title.as_deref()).or(inherited.and_then(|note| note.title.as_deref()));
        let expires_at = match self.ttl {
            Some(ttl) => lifetime(ttl)?.map(|lifetime| now.plus(lifetime)),
            None => inherited.and_then(|note| note.expires_at).filter(|end| *end > now),
        };
        let note = Note {
            id: id.to_owned(),
            kind: kind.unwrap_or(EntryType::Observation.name()).to_owned(),
            domain: Some(domain.clone()),
            title: title.map(str::to_owned),
            content: self.content.clone(),
            tags: without_blanks(self.tags.as_ref().or(inherited.map(|note| &note.tags))),
            sources: without_blanks(self.sources.as_ref().or(inherited.map(|note| &note.sources))),
            confidence: (self.confidence.or(inherited.map(|note| note.confidence)))
                .unwrap_or_else(Note::default_confidence),
            created_at: Some(self.created_at.map_or(now, |time| time.min(now))),
            expires_at,
            supersedes: None,
            task: None,
        };
        note.check()?;
        Ok(note)
    }
}

fn mark_in_domain(domain: &Domain) -> Option<Mark> {
    let reason = || format!("its domain is under {:?}", domain.top_level());
    (matches!(domain.top_level(), "private" | "personal" | "confidential"))
        .then(|| Mark { visibility: Visibility::Private, reason: reason() })
}

fn lifetime(ttl: f64) -> Result<Option<Duration>> {
    let lifetime = Duration::try_from_secs_f64(ttl)
        .map_err(|_| Error::invalid(format!("ttl must be a number of seconds, or 0 for no expiry, not {ttl}")))?;
    Ok(Some(lifetime).filter(|_| ttl != 0.0))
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

pub fn without_blank(text: Option<&str>) -> Option<&str> {
    text.map(str::trim).filter(|text| !text.is_empty())
}

pub fn without_blanks(items: Option<&Vec<String>>) -> Vec<String> {
    items.into_iter().flatten().filter_map(|item| without_blank(Some(item))).map(str::to_owned).collect()
}
