//! What a user asks to have recorded.

use std::time::Duration;

use data_encoding::HEXLOWER;
use serde::{Deserialize, Serialize, de::IgnoredAny};

use crate::{
    Error, Result,
    hashing::HashMap,
    ports::Timestamp,
    record::{Assignment, Domain, EntryId, Hash, Note, TaskId, Visibility},
};

#[derive(Debug, Deserialize)]
#[cfg_attr(test, derive(ts_rs::TS), ts(optional_fields))]
pub struct Draft {
    /// The subject, such as `git` or `go/concurrency`.
    pub domain: Domain,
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
    /// `public` in a mesh, and `private` outside one.
    pub visibility: Option<Visibility>,
    /// The entry that this one corrects.
    pub supersedes: Option<EntryId>,
    /// The task that this is the result of. This agent must hold its lease.
    #[serde(rename = "taskId", alias = "task_id")]
    pub task_id: Option<TaskId>,
    #[serde(skip)]
    #[cfg_attr(test, ts(skip))]
    pub(crate) task: Option<Assignment>,
    #[serde(flatten)]
    #[cfg_attr(test, ts(skip))]
    unknown: HashMap<String, IgnoredAny>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum EntryType {
    #[default]
    Observation,
    Synthesis,
    Correction,
    Prediction,
}

/// Names one request of a client. What the request creates is derived from it, so that a repeat creates nothing more.
#[derive(Clone, Copy)]
pub struct Token(pub Hash);

impl Token {
    /// In the form of a UUID, as MESH has it.
    fn lesson_id(&self, index: usize) -> String {
        let Hash([a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p, ..]) =
            Hash::of(&[&self.0.0, &(index as u64).to_be_bytes()]);
        let groups: [&[u8]; 5] =
            [&[a, b, c, d], &[e, f], &[g & 0x0f | 0x40, h], &[i & 0x3f | 0x80, j], &[k, l, m, n, o, p]];
        groups.map(|group| HEXLOWER.encode(group)).join("-")
    }
}

impl Draft {
    /// `index` is the draft's place in its request.
    pub(super) fn into_note(self, token: Token, index: usize, now: Timestamp) -> Result<Note> {
        if let Some(field) = self.unknown.keys().find(|field| sounds_like_visibility(field)) {
            return Err(Error::invalid(format!(
                "there is no field {field:.40?}; to say who may read an entry, give \"visibility\""
            )));
        }
        let lifetime = self.ttl.filter(|&ttl| ttl != 0.0).map(|ttl| {
            Duration::try_from_secs_f64(ttl)
                .map_err(|_| Error::invalid(format!("ttl must be a number of seconds, or 0 for no expiry, not {ttl}")))
        });
        let note = Note {
            id: token.lesson_id(index),
            kind: format!("{:?}", self.kind.unwrap_or_default()).to_lowercase(),
            domain: Some(self.domain),
            title: self.title.map(|title| title.trim().to_owned()).filter(|title| !title.is_empty()),
            content: self.content,
            tags: without_blanks(self.tags),
            sources: without_blanks(self.sources),
            confidence: self.confidence.unwrap_or_else(Note::default_confidence),
            created_at: Some(now),
            expires_at: lifetime.transpose()?.map(|lifetime| now.plus(lifetime)),
            supersedes: self.supersedes,
            task: self.task,
        };
        note.check()?;
        Ok(note)
    }
}

/// Other unknown fields are ignored. To ignore one of these could publish what was meant to be private.
fn sounds_like_visibility(field: &str) -> bool {
    let letters = field.to_lowercase().replace(|c: char| !c.is_alphabetic(), "");
    let word = letters.strip_prefix("is").unwrap_or(&letters);
    word.starts_with("vis") && word.contains('b') || ["private", "privacy", "public", "unlisted"].contains(&word)
}

pub(super) fn without_blanks(items: Option<Vec<String>>) -> Vec<String> {
    items.iter().flatten().map(|item| item.trim().to_owned()).filter(|item| !item.is_empty()).collect()
}
