//! JSON in and out: RFC 8785 canonical form, and parse errors that name the field.

use serde::{Deserialize, Serialize};
use serde_json::{Value, error::Category, value::RawValue};

use crate::{Code, Error, Result, limits};

pub fn canonical(value: &Value) -> Result<String> {
    serde_json_canonicalizer::to_string(value).map_err(Error::internal)
}

pub fn to_value(value: &impl Serialize) -> Result<Value> {
    serde_json::to_value(value).map_err(Error::internal)
}

pub fn to_string(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(Error::internal)
}

pub fn parse<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| explain(None, &error))
}

/// For what a user wrote: the error names the field. Keeping track of that costs time, and much code for each type.
pub fn parse_input<'a, T: Deserialize<'a>>(text: &'a RawValue) -> Result<T> {
    serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(text.get()))
        .map_err(|error| explain(error.path().iter().next().map(|_| error.path().to_string()), error.inner()))
}

fn explain(field: Option<String>, error: &serde_json::Error) -> Error {
    const LONGEST: usize = 300;
    let cause = error.to_string();
    // A position would point into a message that the user never saw.
    let cause = cause.rsplit_once(" at line ").map_or(cause.as_str(), |(cause, _)| cause);
    let cause: String = cause.chars().take(LONGEST).collect();
    Error::invalid(match (field, error.classify()) {
        (Some(field), _) => format!("{field}: {cause}"),
        (None, Category::Data) => cause,
        (None, _) => format!("not valid JSON: {cause}"),
    })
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
