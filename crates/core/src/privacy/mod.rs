//! Recognises the ways in which people and agents say that something is not for others.

#![allow(dead_code)]

use serde_json::Value;

use crate::{Result, record::Visibility};

/// A sign that a write is meant for fewer readers.
#[derive(Clone, Debug, PartialEq)]
pub struct Mark {
    /// The most that the mark allows.
    pub visibility: Visibility,
    /// What was found, to follow "because", as in `its front matter says "private: true"`.
    pub reason: String,
}

pub fn mark_in_text(_text: &str) -> Option<Mark> {
    None
}

/// Judges a field that a draft does not know. It fails if the field is about readers and its value is unclear.
pub fn mark_in_field(_name: &str, _value: &Value) -> Result<Option<Mark>> {
    Ok(None)
}

pub fn mark_in_tags(_tags: &[String]) -> Option<Mark> {
    None
}
