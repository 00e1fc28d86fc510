//! Defines a duplicate: a draft that adds nothing to an existing entry.
//!
//! Throughout, `new` is the body that would be signed for a draft, and `stored` is the body of the existing entry.

use std::time::Duration;

use nocturne_protocol::{
    ports::Timestamp,
    record::{Lesson, LessonBody},
};

use super::draft::Draft;
use crate::knowledge::{
    non_blank::non_blank_items,
    twins::{have_compatible_titles, is_same_text},
};

/// Expiry times that differ by less than this count as equal. An imported file gives an expiry as a date, which becomes
/// a `ttl` in whole seconds a moment before the draft is read.
const EXPIRY_TOLERANCE: Duration = Duration::from_secs(5);

/// Something that a draft has and an entry with the same text lacks.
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
    /// The name of the draft's field that it comes from.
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

/// Whether a draft states the same lesson as an entry. A correction repeats only another correction of the same entry.
pub fn is_same_lesson(new: &LessonBody, lesson: &Lesson) -> bool {
    let stored = &lesson.body;
    let task_id = |body: &LessonBody| body.task.as_ref().map(|task| task.id);
    new.domain.as_ref() == Some(&lesson.domain)
        && (new.supersedes.is_none() || new.supersedes == stored.supersedes)
        && (new.task.is_none() || task_id(new) == task_id(stored))
        && have_compatible_titles(new, stored)
        && is_same_text(&new.content, &stored.content)
}

/// What a draft adds to an entry with the same text. If that is nothing, the draft is a duplicate.
pub fn additions(draft: &Draft, new: &LessonBody, stored: &LessonBody, now: Timestamp) -> Vec<Addition> {
    let is_new_title = new.title.is_some() && (stored.title.is_none() || !have_compatible_titles(new, stored));
    let checks = [
        (Addition::Title, is_new_title),
        (Addition::Tags, non_blank_items(draft.tags.as_ref()).iter().any(|tag| !has_tag(stored, tag))),
        (Addition::Sources, non_blank_items(draft.sources.as_ref()).iter().any(|url| !stored.sources.contains(url))),
        (Addition::LongerLife, extends_life(new, stored, now)),
        (Addition::Type, draft.kind.is_some() && new.kind != stored.kind),
        (Addition::Confidence, draft.confidence.is_some() && new.confidence != stored.confidence),
    ];
    checks.into_iter().filter(|(_, is_added)| *is_added).map(|(addition, _)| addition).collect()
}

/// The stored body with a draft's additions.
pub fn amend(stored: &LessonBody, new: &LessonBody, additions: &[Addition]) -> LessonBody {
    let mut amended = LessonBody { content: new.content.clone(), ..stored.clone() };
    for addition in additions {
        match addition {
            Addition::Title => amended.title.clone_from(&new.title),
            Addition::Tags => amended.tags.extend(new.tags.iter().filter(|tag| !has_tag(stored, tag)).cloned()),
            Addition::Sources => {
                amended.sources.extend(new.sources.iter().filter(|url| !stored.sources.contains(url)).cloned());
            }
            Addition::LongerLife => amended.expires_at = new.expires_at,
            Addition::Type => amended.kind.clone_from(&new.kind),
            Addition::Confidence => amended.confidence = new.confidence,
        }
    }
    amended
}

/// Whether the stored body has nothing that the draft lacks, so that publishing it would show only what the draft gave.
pub fn reveals_nothing_more(stored: &LessonBody, new: &LessonBody) -> bool {
    stored.title.is_some() == new.title.is_some()
        && stored.tags.iter().all(|tag| has_tag(new, tag))
        && stored.sources.iter().all(|url| new.sources.contains(url))
        && stored.kind == new.kind
        && stored.confidence == new.confidence
        && stored.supersedes == new.supersedes
        && !outlasts(stored, new)
}

/// Whether `stored` is still in force when `new` has expired.
pub fn outlasts(stored: &LessonBody, new: &LessonBody) -> bool {
    let Some(new_expiry) = new.expires_at else { return false };
    stored.expires_at.is_none_or(|expiry| expiry > new_expiry.plus(EXPIRY_TOLERANCE))
}

/// Whether the draft asks for a longer life than the entry was given, or for over twice what the entry has left. A
/// repeat with the same `ttl` a little later does neither.
fn extends_life(new: &LessonBody, stored: &LessonBody, now: Timestamp) -> bool {
    let Some(stored_expiry) = stored.expires_at else { return false };
    let Some(new_expiry) = new.expires_at else { return true };
    let requested = now.until(new_expiry);
    let original = stored.created_at.unwrap_or(now).until(stored_expiry);
    requested > original + EXPIRY_TOLERANCE || requested > now.until(stored_expiry) * 2
}

fn has_tag(body: &LessonBody, tag: &str) -> bool {
    body.tags.iter().any(|own| own.to_lowercase() == tag.to_lowercase())
}
