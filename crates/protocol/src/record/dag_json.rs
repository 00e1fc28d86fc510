//! DAG-JSON's one spelling of a value. It differs from RFC 8785 in two ways: keys are sorted by their UTF-8, and whole numbers
//! keep every digit. `serde_ipld_dagjson` is not used, since it rounds those below -2^63.

use serde_json::value::RawValue;

use super::json;
use crate::{Error, Result, limits};

pub fn encode(text: &str) -> Result<String> {
    limits::check_bytes("the JSON", text, limits::BLOCK_BYTES)?;
    // This text is the user's own, so a position in it helps.
    serde_json::from_str::<&RawValue>(text).map_err(|flaw| Error::invalid(format!("not valid JSON: {flaw}")))?;
    json::check_depth(&json::parse(text)?)?;
    spell(text.trim())
}

fn spell(text: &str) -> Result<String> {
    let digits = text.strip_prefix('-').unwrap_or(text);
    if text.starts_with('{') {
        let mut spelt = Vec::new();
        for (key, value) in json::parse::<std::collections::BTreeMap<String, &RawValue>>(text)? {
            spelt.push(format!("{}:{}", json::to_string(&key)?, spell(value.get())?));
        }
        Ok(format!("{{{}}}", spelt.join(",")))
    } else if text.starts_with('[') {
        let mut spelt = Vec::new();
        for item in json::parse::<Vec<Box<RawValue>>>(text)? {
            spelt.push(spell(item.get())?);
        }
        Ok(format!("[{}]", spelt.join(",")))
    } else if digits != "0" && digits.bytes().all(|byte| byte.is_ascii_digit()) {
        Ok(text.into())
    } else {
        json::canonical(&json::parse(text)?)
    }
}
