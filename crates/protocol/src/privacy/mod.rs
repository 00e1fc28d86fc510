//! Recognises the ways in which people and agents say that something is not for others.
//!
//! Publishing cannot be undone, so a mark only ever narrows who may read. A false alarm keeps a lesson from the team,
//! so code, and text that merely talks about private things, is no mark.

mod banners;
mod fields;
mod inline;
mod parameters;
mod properties;
mod prose;
#[cfg(test)]
mod tests;

pub use fields::{mark_in_field, mark_in_tags};

use crate::record::Visibility;

/// A sign that a write is meant for fewer readers.
#[derive(Clone, Debug, PartialEq)]
// RENAME: PrivacyMark
pub struct Mark {
    /// The most that the mark allows.
    pub visibility: Visibility,
    /// What was found, to follow "because", as in `its front matter says "private: true"`.
    pub reason: String,
}

impl Mark {
    fn private(reason: impl Into<String>) -> Self {
        Self { visibility: Visibility::Private, reason: reason.into() }
    }
}

/// Finds a mark within an entry's content or title, outside its code. Of several it returns the narrowest.
pub fn mark_in_text(text: &str) -> Option<Mark> {
    let prose = prose::without_code(text);
    let rules = [parameters::find, properties::find, inline::find, banners::find];
    narrowest(rules.iter().filter_map(|rule| rule(&prose)))
}

fn narrowest(marks: impl Iterator<Item = Mark>) -> Option<Mark> {
    marks.min_by_key(|mark| mark.visibility)
}

/// Joins a text's words in small letters, so that `doNotShare`, `do_not_share` and "Do not share!" are the same.
fn letters_of(text: &str) -> String {
    text.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
