//! Credentials in a table's column, which only its heading calls secret. The table is Markdown, CSV, or a query's
//! result.

use super::{
    names::{NameKind, name_at},
    values::is_hexadecimal,
};

/// Returns each such cell, as a slice of the text, and its kind.
pub fn find_all(text: &str) -> Vec<(&str, &'static str)> {
    let mut found = Vec::new();
    let mut separator = '|';
    // For each column of the table that the line is in, the name in its heading if that calls it secret.
    let mut columns: Vec<Option<NameKind>> = Vec::new();
    for line in text.lines() {
        let is_rule = !line.is_empty() && line.chars().all(|c| "-+=|: ".contains(c));
        if is_rule {
            continue;
        }
        if columns.iter().any(Option::is_some) && line.split(separator).count() == columns.len() {
            for (cell, name) in line.split(separator).zip(&columns) {
                let value = cell.trim_matches([' ', '`', '*', '"']);
                // A column of short hashes is more likely to hold ids.
                if let Some(name) = name
                    && !value.contains(' ')
                    && name.strength_nearby().is_met_by(value)
                    && (value.len() >= 32 || !is_hexadecimal(value))
                {
                    found.push((value, "a password or a token in a table"));
                }
            }
        } else if let Some(candidate) = ['|', '\t', ',', ';'].into_iter().find(|candidate| line.contains(*candidate)) {
            separator = candidate;
            columns = line.split(separator).map(name_in_heading).collect();
        } else {
            columns.clear();
        }
    }
    found
}

fn name_in_heading(heading: &str) -> Option<NameKind> {
    const MAX_BYTES: usize = 32;
    let heading = heading.trim_matches([' ', '`', '*', '"']);
    if heading.len() > MAX_BYTES {
        return None;
    }
    let start = heading.rfind([' ', '_', '-']).map_or(0, |at| at + 1);
    let (before, last) = heading.split_at_checked(start)?;
    name_at(before, last).filter(|(_, word)| *word == last).map(|(name, _)| name)
}
