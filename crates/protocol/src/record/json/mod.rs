//! JSON in and out: RFC 8785 canonical form, and parse errors that name the field.

mod canonical;
mod reader;

pub use canonical::{canonical, canonical_object};
use reader::{Reader, UnknownFields};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Code, Error, Result, limits};

pub fn to_value(value: &impl Serialize) -> Result<Value> {
    serde_json::to_value(value).map_err(Error::internal)
}

pub fn to_string(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(Error::internal)
}

pub fn parse<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    T::deserialize(Reader { text, unknown_fields: UnknownFields::Ignore }).map_err(Error::from)
}

/// Reads what a client asks. Unlike [`parse`], it refuses a field that does not exist, and names those that do.
pub fn parse_request<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    T::deserialize(Reader { text, unknown_fields: UnknownFields::Refuse }).map_err(Error::from)
}

pub fn check_depth(value: &Value) -> Result<()> {
    fn within(value: &Value, levels: usize) -> bool {
        match value {
            Value::Array(items) => levels > 0 && items.iter().all(|item| within(item, levels - 1)),
            Value::Object(fields) => levels > 0 && fields.values().all(|field| within(field, levels - 1)),
            _ => true,
        }
    }
    if within(value, limits::JSON_DEPTH) {
        return Ok(());
    }
    Err(Code::TooLarge.error(format!("the JSON is nested more than {} levels deep", limits::JSON_DEPTH)))
}
