//! Encodes JSON as canonical DAG-JSON, so that a value has the same CID as in IPFS.
//!
//! That form differs from RFC 8785 in two ways: keys are sorted by their UTF-8, and whole numbers keep every digit.
//! `serde_ipld_dagjson` is not used, because it rounds whole numbers below -2^63, which would change the value and its
//! CID.

use serde_json::value::RawValue;

use super::json;
use crate::{Error, Result, limits};

/// Checks the size, syntax and depth of a JSON text, and returns its canonical DAG-JSON.
pub fn encode(text: &str) -> Result<String> {
    limits::check_bytes("the JSON", text, limits::BLOCK_BYTES)?;
    // This text is the user's own, so a position in it helps.
    serde_json::from_str::<&RawValue>(text).map_err(|error| Error::invalid(format!("not valid JSON: {error}")))?;
    json::check_depth(&json::parse(text)?)?;
    encode_value(text.trim())
}

fn encode_value(text: &str) -> Result<String> {
    let digits = text.strip_prefix('-').unwrap_or(text);
    if text.starts_with('{') {
        let mut encoded = Vec::new();
        for (key, value) in json::parse::<std::collections::BTreeMap<String, &RawValue>>(text)? {
            encoded.push(format!("{}:{}", json::to_string(&key)?, encode_value(value.get())?));
        }
        Ok(format!("{{{}}}", encoded.join(",")))
    } else if text.starts_with('[') {
        let mut encoded = Vec::new();
        for item in json::parse::<Vec<&RawValue>>(text)? {
            encoded.push(encode_value(item.get())?);
        }
        Ok(format!("[{}]", encoded.join(",")))
    } else if digits != "0" && digits.bytes().all(|byte| byte.is_ascii_digit()) {
        Ok(text.into())
    } else {
        json::canonical(&json::parse(text)?)
    }
}
