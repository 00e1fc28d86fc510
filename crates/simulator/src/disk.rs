//! The contents of a simulated disk, and ways to look into its rows.

use std::collections::BTreeMap;

pub type Rows = BTreeMap<Vec<u8>, Vec<u8>>;

pub fn contains_text(bytes: &[u8], text: &str) -> bool {
    String::from_utf8_lossy(bytes).contains(text)
}

pub fn is_retraction(row: &[u8]) -> bool {
    contains_text(row, r#""type":"revocation""#)
}
