//! Writes RFC 8785 canonical JSON, which is what signatures cover.
//!
//! `serde_json_canonicalizer` is not used, because it accepts any serializable type and so has to buffer and sort every
//! field. This code runs for each signature, and writes an already parsed value straight out. A test compares the two.

use std::io;

use serde_json::Value;

use crate::{Error, Result, order::sorted};

pub fn canonical(value: &Value) -> Result<String> {
    write_to_string(&|out| write(value, out))
}

/// Returns the canonical JSON of an object with these fields, without building the object.
pub fn canonical_object(fields: &[(&str, &Value)]) -> Result<String> {
    write_to_string(&|out| write_object(fields.to_vec(), out))
}

fn write_to_string(write: &dyn Fn(&mut Vec<u8>) -> io::Result<()>) -> Result<String> {
    let mut out = Vec::with_capacity(1024);
    write(&mut out).map_err(Error::internal)?;
    String::from_utf8(out).map_err(Error::internal)
}

fn write(value: &Value, out: &mut Vec<u8>) -> io::Result<()> {
    match value {
        Value::Number(number) => {
            out.extend_from_slice(ryu_js::Buffer::new().format(number.as_f64().unwrap_or_default()).as_bytes());
        }
        Value::Array(items) => {
            out.push(b'[');
            for (index, item) in items.iter().enumerate() {
                if index > 0 {
                    out.push(b',');
                }
                write(item, out)?;
            }
            out.push(b']');
        }
        Value::Object(fields) => write_object(fields.iter().map(|(name, value)| (&**name, value)).collect(), out)?,
        Value::Null | Value::Bool(_) | Value::String(_) => serde_json::to_writer(out, value)?,
    }
    Ok(())
}

fn write_object(mut fields: Vec<(&str, &Value)>, out: &mut Vec<u8>) -> io::Result<()> {
    let order = |a: &(&str, &Value), b: &(&str, &Value)| a.0.encode_utf16().cmp(b.0.encode_utf16());
    if !fields.is_sorted_by(|a, b| order(a, b).is_lt()) {
        fields = sorted(fields, order);
    }
    out.push(b'{');
    for (index, (name, value)) in fields.into_iter().enumerate() {
        if index > 0 {
            out.push(b',');
        }
        serde_json::to_writer(&mut *out, name)?;
        out.push(b':');
        write(value, out)?;
    }
    out.push(b'}');
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Keys mix the two ranges whose order in UTF-16 is not that in UTF-8.
    fn values() -> impl Strategy<Value = Value> {
        let leaves = prop_oneof![
            any::<Option<bool>>().prop_map(Value::from),
            any::<u64>().prop_map(Value::from),
            any::<i64>().prop_map(Value::from),
            any::<f64>().prop_map(Value::from),
            "[\\x00-\\x7f\u{2028}é😀]{0,8}".prop_map(Value::from),
        ];
        leaves.prop_recursive(3, 24, 5, |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..5).prop_map(Value::from),
                prop::collection::vec(("[aB\n\"\u{fb33}😀]{0,3}", inner), 0..5).prop_map(Value::from_iter),
            ]
        })
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(2048))]

        #[test]
        fn the_output_is_what_an_independent_library_writes(value in values()) {
            prop_assert_eq!(canonical(&value).unwrap(), serde_json_canonicalizer::to_string(&value).unwrap());
        }
    }
}
