//! How a failure crosses into JavaScript.

use nocturne_protocol::Error;
use serde_json::json;

/// Returns the JSON of an error's code and message. It is thrown as a string, which `toMeshError` reads back.
pub fn to_thrown(error: Error) -> String {
    json!(error).to_string()
}
