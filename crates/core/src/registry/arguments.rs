//! The arguments and replies that requests of several features have in common.

use serde::{Deserialize, Serialize};
use serde_json::{Value, value::RawValue};

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct NoArguments {}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct ById {
    pub id: String,
}

/// A reply that is passed on as it is, such as a signed record.
#[derive(Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(type = "object"))]
pub struct JsonObject(pub Box<RawValue>);

/// A reply whose shape is up to another agent.
#[derive(Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(type = "unknown"))]
pub struct AnyJson(pub Value);

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct ByName {
    pub name: String,
}
