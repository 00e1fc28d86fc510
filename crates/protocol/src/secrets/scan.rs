//! Walks through a text once, and tries the rules at each place where a credential could be announced.
//!
//! A rule looks only a bounded way ahead unless it finds something, and the walk steps over what was found. So the
//! time is linear in the length of the text.

use std::ops::Range;

use super::{commands::CommandLine, formats, logins, names, tables};
use crate::order;

/// Where a credential's value is in the scanned text, and the words that describe it to its writer.
pub struct Finding {
    pub range: Range<usize>,
    pub kind: &'static str,
}

/// Returns the findings in the order of their starts. They may overlap.
pub fn find_all(text: &str) -> Vec<Finding> {
    let locate = |(value, kind): (&str, &'static str)| {
        let start = value.as_ptr().addr().saturating_sub(text.as_ptr().addr());
        Finding { range: start..start + value.len(), kind }
    };
    let mut findings: Vec<Finding> = tables::find_all(text).into_iter().map(locate).collect();
    let mut command_line = CommandLine::default();
    let mut last_found = 0..0;
    for (at, _) in text.char_indices() {
        if is_deep_in_a_word(text, at) || last_found.contains(&at) {
            continue;
        }
        let (before, rest) = text.split_at(at);
        let in_command = command_line.step(before, rest);
        let in_text = if starts_a_word(before, rest) {
            formats::find(rest).or_else(|| names::find(before, rest)).or_else(|| logins::find(before, rest))
        } else {
            None
        };
        for found in [in_text, in_command].into_iter().flatten() {
            let finding = locate(found);
            last_found = finding.range.clone();
            findings.push(finding);
        }
    }
    order::sorted_by_key(findings, |finding| finding.range.start)
}

/// Whether the byte at this offset and the three before it are letters or digits. Nothing can start there. Earlier in a
/// word something can, since an escape such as `%3D` may have run into it.
fn is_deep_in_a_word(text: &str, at: usize) -> bool {
    at >= 3 && text.as_bytes().get(at - 3..=at).is_some_and(|bytes| bytes.iter().all(u8::is_ascii_alphanumeric))
}

/// Letters of other scripts each count as a start, since Chinese and Japanese put no spaces between words.
fn starts_a_word(before: &str, rest: &str) -> bool {
    // JSON and URLs write a line break or a symbol with letters and digits.
    let follows_an_escape = matches!(before.as_bytes(), [.., b'\\', b'n' | b'r' | b't'] | [.., b'%', b'2' | b'3', _]);
    let follows_a_letter = before.ends_with(|c: char| c.is_ascii_alphanumeric());
    rest.starts_with(|c: char| c.is_ascii_alphabetic() || !c.is_ascii()) && (!follows_a_letter || follows_an_escape)
}
