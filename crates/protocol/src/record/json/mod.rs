//! Reads and writes JSON. Records are written in RFC 8785 canonical form, and a parse error names the field at fault.

mod canonical;
mod strict;
#[cfg(test)]
mod tests;

pub use canonical::{canonical, canonical_object};
use serde::{Deserialize, Serialize};
use serde_json::{Value, value::RawValue};
use serde_path_to_error::{Path, Segment, Track};
use strict::StrictDeserializer;

use crate::{Code, Error, Result, limits};

/// An error may quote the input, so its path and its cause are each cut to this many characters.
const MAX_ERROR_CHARS: usize = 300;

pub fn to_value(value: &impl Serialize) -> Result<Value> {
    serde_json::to_value(value).map_err(Error::internal)
}

pub fn to_string(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(Error::internal)
}

/// Parses JSON and ignores unknown fields, since a record may come from a newer or a foreign writer.
pub fn parse<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    let mut deserializer = serde_json::Deserializer::from_str(text);
    let mut track = Track::new();
    T::deserialize(serde_path_to_error::Deserializer::new(&mut deserializer, &mut track))
        .and_then(|value| deserializer.end().map(|()| value))
        .map_err(|error| describe(&track.path(), &error))
}

/// Like [`parse`], but refuses an array, whose items serde would take for the fields of a struct. This is for the
/// parts of a record that are passed on as they were signed, to readers who expect an object.
pub fn parse_object<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    if text.trim_start().starts_with('[') {
        return Err(Error::invalid("invalid type: an array, expected an object"));
    }
    parse(text)
}

/// Parses a client's request. Unlike [`parse`], it refuses an unknown field, and names the fields that exist.
pub fn parse_request<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    let request: &RawValue = parse(text)?;
    serde_path_to_error::deserialize(StrictDeserializer(request)).map_err(|error| describe(error.path(), error.inner()))
}

fn describe(path: &Path, error: &serde_json::Error) -> Error {
    let message = error.to_string();
    // A line and a column would point into a message that the user never saw.
    let cause = message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause);
    let prefix = if error.is_data() { "" } else { "not valid JSON: " };
    let cause = format!("{prefix}{cause:.MAX_ERROR_CHARS$}");
    if matches!(path.iter().next_back(), None | Some(Segment::Unknown)) {
        return Error::invalid(cause);
    }
    Error::invalid(format!("{:.MAX_ERROR_CHARS$}: {cause}", path.to_string()))
}

/// Refuses a value that is nested more than [`limits::JSON_DEPTH`] levels deep.
pub fn check_depth(value: &Value) -> Result<()> {
    if fits_in_levels(value, limits::JSON_DEPTH) {
        return Ok(());
    }
    Err(Code::TooLarge.error(format!("the JSON is nested more than {} levels deep", limits::JSON_DEPTH)))
}

fn fits_in_levels(value: &Value, levels: usize) -> bool {
    match value {
        Value::Array(items) => levels > 0 && items.iter().all(|item| fits_in_levels(item, levels - 1)),
        Value::Object(fields) => levels > 0 && fields.values().all(|field| fits_in_levels(field, levels - 1)),
        _ => true,
    }
}
