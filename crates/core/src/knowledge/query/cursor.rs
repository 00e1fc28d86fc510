//! Where the next page of a query starts. A holder is shown only the place among the public entries.

use data_encoding::BASE64URL_NOPAD;
use nocturne_protocol::{
    Error, Result, limits,
    ports::Timestamp,
    record::{Lesson, checksum},
};
use serde::{Deserialize, Serialize};

use super::SearchMode;
use crate::knowledge::search::Place;

/// Holders leave out repeats. The last few texts are remembered too, for twins that no one holder has both of yet.
const REMEMBERED_TEXTS: usize = 6;

#[derive(Clone, Serialize, Deserialize)]
pub struct Cursor {
    pub asked_at: Timestamp,
    pub mode: SearchMode,
    pub public: Place,
    pub private: Place,
    /// Checksums of the last public texts that were shown.
    pub shown: Vec<u32>,
}

impl Cursor {
    pub fn has_shown(&self, lesson: &Lesson) -> bool {
        self.shown.contains(&text_checksum(lesson))
    }

    pub fn note_shown(&mut self, lessons: &[&Lesson]) {
        let last = lessons.iter().rev().take(REMEMBERED_TEXTS).map(|lesson| text_checksum(lesson));
        self.shown = last.chain(self.shown.iter().copied()).take(REMEMBERED_TEXTS).collect();
    }

    pub fn encode(&self) -> Result<String> {
        Ok(BASE64URL_NOPAD.encode(&postcard::to_allocvec(self).map_err(Error::internal)?))
    }

    pub fn decode(text: &str) -> Result<Self> {
        let bytes = BASE64URL_NOPAD.decode(text.as_bytes()).ok().filter(|bytes| bytes.len() <= limits::QUERY_BYTES);
        (bytes.and_then(|bytes| postcard::from_bytes(&bytes).ok()))
            .ok_or_else(|| Error::invalid("cursor is not one that a query returned; copy it whole, or leave it out"))
    }
}

fn text_checksum(lesson: &Lesson) -> u32 {
    let title = lesson.note.title.as_deref().unwrap_or_default();
    checksum(&[lesson.domain.as_str(), "\n", title, "\n", lesson.note.content.trim()].map(str::as_bytes))
}
