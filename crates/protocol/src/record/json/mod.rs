//! Reads and writes JSON. Records are written in RFC 8785 canonical form, and a parse error names the field at fault.

mod canonical;
mod deserializer;
mod error;
#[cfg(test)]
mod tests;

pub use canonical::{canonical, canonical_object};
use deserializer::{LevelDeserializer, UnknownFields};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Code, Error, Result, limits};

pub fn to_value(value: &impl Serialize) -> Result<Value> {
    serde_json::to_value(value).map_err(Error::internal)
}

pub fn to_string(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(Error::internal)
}

/// Parses JSON and ignores unknown fields, since a record may come from a newer or a foreign writer.
pub fn parse<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    T::deserialize(LevelDeserializer { text, unknown_fields: UnknownFields::Ignore }).map_err(Error::from)
}

/// Parses a client's request. Unlike [`parse`], it refuses an unknown field, and names the fields that exist.
pub fn parse_request<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    T::deserialize(LevelDeserializer { text, unknown_fields: UnknownFields::Refuse }).map_err(Error::from)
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
