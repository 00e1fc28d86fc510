//! The contents of a simulated disk, and ways to look into its rows.

use std::collections::BTreeMap;

pub type Rows = BTreeMap<Vec<u8>, Vec<u8>>;

// RENAME: contains_text
pub fn has(bytes: &[u8], text: &str) -> bool {
    String::from_utf8_lossy(bytes).contains(text)
}

pub fn is_retraction(row: &[u8]) -> bool {
    has(row, r#""type":"revocation""#)
}
