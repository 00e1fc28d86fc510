//! The answer to a write.

use nocturne_protocol::record::{EntryId, Lesson, Visibility};
use serde::Serialize;

/// What a write did.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Contribution {
    pub id: EntryId,
    /// Who can read the entry now.
    pub visibility: Visibility,
    /// How many holders have confirmed it.
    pub replicas: u32,
    /// True while a shared entry has reached no holder. It is kept, and sent when one is in reach.
    pub queued: bool,
    /// True if the draft added nothing to an entry that was recorded already. The id is that entry's.
    pub duplicate: bool,
    /// Entries that say the same or nearly the same, if there are any.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[cfg_attr(feature = "typescript", ts(as = "Option<Vec<EntryId>>", optional))]
    pub similar: Vec<EntryId>,
    /// If it shared what had been private or unlisted, the fields that others can now read.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[cfg_attr(feature = "typescript", ts(as = "Option<Vec<String>>", optional))]
    pub published: Vec<&'static str>,
    /// The fields of the draft that have no meaning here, and were not stored.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[cfg_attr(feature = "typescript", ts(as = "Option<Vec<String>>", optional))]
    pub ignored: Vec<String>,
    /// Sentences on whatever went otherwise than the caller may expect, such as why it was kept private.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[cfg_attr(feature = "typescript", ts(as = "Option<Vec<String>>", optional))]
    pub notices: Vec<String>,
}

impl Contribution {
    pub(crate) fn new(id: EntryId, visibility: Visibility, replicas: u32, queued: bool) -> Self {
        Self {
            id,
            visibility,
            replicas,
            queued,
            duplicate: false,
            similar: Vec::new(),
            published: Vec::new(),
            ignored: Vec::new(),
            notices: Vec::new(),
        }
    }
}

/// The names of the fields of a lesson that hold any of its author's words, for [`Contribution::published`].
pub(super) fn text_fields(lesson: &Lesson) -> Vec<&'static str> {
    let body = &lesson.body;
    let fields = [
        ("domain", true),
        ("title", body.title.is_some()),
        ("content", true),
        ("tags", !body.tags.is_empty()),
        ("sources", !body.sources.is_empty()),
    ];
    fields.into_iter().filter(|(_, is_set)| *is_set).map(|(name, _)| name).collect()
}
