//! Recognises *privacy marks*: the ways in which people and agents say that an entry is not for others.
//!
//! Publishing cannot be undone, so a mark only ever narrows who may read. A false alarm keeps a lesson from the team,
//! so code, and text that merely talks about private things, is not a mark.

mod banners;
mod draft_fields;
mod fields;
mod inline;
mod mark;
mod parameters;
mod properties;
mod prose;
#[cfg(test)]
mod tests;
mod text;

pub use draft_fields::mark_in_field;
pub use fields::mark_in_tags;
pub use mark::PrivacyMark;
pub use text::mark_in_text;
