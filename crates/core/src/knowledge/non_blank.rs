//! Treats a blank argument as one that was left out, since agents often send `""` for "none".

/// The trimmed text, unless nothing is left of it.
pub fn non_blank(text: Option<&str>) -> Option<&str> {
    text.map(str::trim).filter(|text| !text.is_empty())
}

/// The trimmed items that are not blank.
pub fn non_blank_items(items: Option<&Vec<String>>) -> Vec<String> {
    let Some(items) = items else { return Vec::new() };
    items.iter().filter_map(|item| non_blank(Some(item))).map(str::to_owned).collect()
}
