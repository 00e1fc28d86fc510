//! Where the next page of a query starts. A holder is sent only the position among the public entries.

use data_encoding::BASE64URL_NOPAD;
use nocturne_protocol::{
    Error, Result, limits,
    ports::Timestamp,
    record::{Lesson, checksum},
};
use serde::{Deserialize, Serialize};

use super::request::SearchMode;
use crate::knowledge::search_request::ListPosition;

/// Holders leave out repeats. A cursor also remembers the last few texts, for twins that no one holder has both of yet.
const REMEMBERED_TEXTS: usize = 6;

#[derive(Clone, Serialize, Deserialize)]
pub struct Cursor {
    pub asked_at: Timestamp,
    pub mode: SearchMode,
    pub public: ListPosition,
    pub private: ListPosition,
    /// Checksums of the last public texts that were shown, the latest first.
    pub recent_texts: Vec<u32>,
}

impl Cursor {
    pub fn was_recently_shown(&self, lesson: &Lesson) -> bool {
        !self.recent_texts.is_empty() && self.recent_texts.contains(&text_checksum(lesson))
    }

    /// Takes the public lessons of a page, in order.
    pub fn remember_shown(&mut self, lessons: &[&Lesson]) {
        let latest = lessons.iter().rev().map(|lesson| text_checksum(lesson));
        self.recent_texts = latest.chain(self.recent_texts.iter().copied()).take(REMEMBERED_TEXTS).collect();
    }

    pub fn encode(&self) -> Result<String> {
        Ok(BASE64URL_NOPAD.encode(&postcard::to_allocvec(self).map_err(Error::internal)?))
    }

    pub fn decode(text: &str) -> Result<Self> {
        if let Ok(bytes) = BASE64URL_NOPAD.decode(text.as_bytes())
            && bytes.len() <= limits::QUERY_BYTES
            && let Ok(cursor) = postcard::from_bytes(&bytes)
        {
            return Ok(cursor);
        }
        Err(Error::invalid("cursor is not one that a query returned; copy it whole, or leave it out"))
    }
}

fn text_checksum(lesson: &Lesson) -> u32 {
    let title = lesson.body.title.as_deref().unwrap_or_default();
    checksum(&[lesson.domain.as_str(), "\n", title, "\n", lesson.body.content.trim()].map(str::as_bytes))
}
