//! Defines a duplicate: a draft that adds nothing to an entry.

use std::time::Duration;

use nocturne_protocol::{
    ports::Timestamp,
    record::{Lesson, Note},
};

use super::{Draft, draft::without_blanks};
use crate::knowledge::spacing::is_same_text;

/// A file gives an expiry as a date, which becomes a `ttl` in whole seconds a moment before the draft is read.
const ROUNDING: Duration = Duration::from_secs(5);

/// What a draft has that an entry with the same text lacks. A duplicate has no additions.
#[derive(Clone, Copy, PartialEq)]
pub enum Addition {
    Title,
    Tags,
    Sources,
    LongerLife,
    Type,
    Confidence,
}

impl Addition {
    /// The field of the draft that it comes from.
    pub fn field(self) -> &'static str {
        match self {
            Self::Title => "title",
            Self::Tags => "tags",
            Self::Sources => "sources",
            Self::LongerLife => "ttl",
            Self::Type => "type",
            Self::Confidence => "confidence",
        }
    }

    /// Whether it is only the writer's opinion of the text, which is not worth a second entry.
    pub fn is_opinion(self) -> bool {
        matches!(self, Self::Type | Self::Confidence)
    }
}

/// What the draft adds to the lesson, or `None` if they are different lessons. `note` is the draft as it would be signed.
///
/// A field that the draft leaves out adds nothing. A correction repeats only another correction of the same entry.
pub fn additions(draft: &Draft, note: &Note, lesson: &Lesson, now: Timestamp) -> Option<Vec<Addition>> {
    let task_of = |note: &Note| note.task.as_ref().map(|task| task.id);
    let is_same_lesson = note.domain.as_ref() == Some(&lesson.domain)
        && (note.supersedes.is_none() || note.supersedes == lesson.note.supersedes)
        && (note.task.is_none() || task_of(note) == task_of(&lesson.note))
        && have_compatible_titles(note, &lesson.note)
        && is_same_text(&note.content, &lesson.note.content);
    is_same_lesson.then(|| added_fields(draft, note, &lesson.note, now))
}

/// The additions alone, for a draft whose text is already known to repeat the stored note's.
pub fn added_fields(draft: &Draft, note: &Note, stored: &Note, now: Timestamp) -> Vec<Addition> {
    let is_new_title = note.title.is_some() && (stored.title.is_none() || !have_compatible_titles(note, stored));
    let checks = [
        (Addition::Title, is_new_title),
        (Addition::Tags, without_blanks(draft.tags.as_ref()).iter().any(|tag| !has_tag(stored, tag))),
        (Addition::Sources, without_blanks(draft.sources.as_ref()).iter().any(|url| !stored.sources.contains(url))),
        (Addition::LongerLife, extends_life(note, stored, now)),
        (Addition::Type, draft.kind.is_some() && note.kind != stored.kind),
        (Addition::Confidence, draft.confidence.is_some() && note.confidence != stored.confidence),
    ];
    checks.into_iter().filter(|(_, is_added)| *is_added).map(|(addition, _)| addition).collect()
}

/// The stored note, with the additions of a draft.
pub fn amended(stored: &Note, note: &Note, additions: &[Addition]) -> Note {
    let mut amended = Note { content: note.content.clone(), ..stored.clone() };
    for addition in additions {
        match addition {
            Addition::Title => amended.title.clone_from(&note.title),
            Addition::Tags => amended.tags.extend(note.tags.iter().filter(|tag| !has_tag(stored, tag)).cloned()),
            Addition::Sources => {
                amended.sources.extend(note.sources.iter().filter(|url| !stored.sources.contains(url)).cloned());
            }
            Addition::LongerLife => amended.expires_at = note.expires_at,
            Addition::Type => amended.kind.clone_from(&note.kind),
            Addition::Confidence => amended.confidence = note.confidence,
        }
    }
    amended
}

/// Whether the stored note has no field that the draft's note lacks, so that publishing it shows only what was given.
pub fn has_nothing_more(stored: &Note, note: &Note) -> bool {
    stored.title.is_some() == note.title.is_some()
        && stored.tags.iter().all(|tag| has_tag(note, tag))
        && stored.sources.iter().all(|url| note.sources.contains(url))
        && stored.kind == note.kind
        && stored.confidence == note.confidence
        && stored.supersedes == note.supersedes
        && !outlasts(stored, note)
}

/// Whether the draft asks for a longer life than the stored note was given, or that note has under half of it left. A
/// repeat with the same `ttl` a little later does neither.
fn extends_life(note: &Note, stored: &Note, now: Timestamp) -> bool {
    let Some(end) = stored.expires_at else { return false };
    let Some(asked) = note.expires_at.map(|later| now.until(later)) else { return true };
    let given = stored.created_at.unwrap_or(now).until(end);
    asked > given + ROUNDING || asked > now.until(end) * 2
}

pub fn outlasts(stored: &Note, note: &Note) -> bool {
    note.expires_at.is_some_and(|end| stored.expires_at.is_none_or(|later| later > end.plus(ROUNDING)))
}

/// Whether two entries say the same thing, so that a search need show only one.
pub fn are_twins(one: &Lesson, other: &Lesson) -> bool {
    one.domain == other.domain
        && have_compatible_titles(&one.note, &other.note)
        && is_same_text(&one.note.content, &other.note.content)
}

/// Whoever repeats an entry may leave its title out.
fn have_compatible_titles(one: &Note, other: &Note) -> bool {
    one.title.as_ref().zip(other.title.as_ref()).is_none_or(|(one, other)| is_same_text(one, other))
}

fn has_tag(note: &Note, tag: &str) -> bool {
    note.tags.iter().any(|own| own.to_lowercase() == tag.to_lowercase())
}
