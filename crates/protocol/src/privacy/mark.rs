//! The result of finding a privacy mark.

use crate::record::Visibility;

/// A sign that an entry is meant for fewer readers.
#[derive(Clone, Debug, PartialEq)]
pub struct PrivacyMark {
    /// The widest visibility that the mark allows.
    pub visibility: Visibility,
    /// What was found, worded to follow "because", as in `its front matter says "private: true"`.
    pub reason: String,
}

impl PrivacyMark {
    pub(super) fn private(reason: impl Into<String>) -> Self {
        Self { visibility: Visibility::Private, reason: reason.into() }
    }
}

/// Returns the first of the marks that allow the fewest readers.
pub fn narrowest(marks: impl Iterator<Item = PrivacyMark>) -> Option<PrivacyMark> {
    marks.min_by_key(|mark| mark.visibility)
}
