//! Walks through a text once, and tries the rules at each place where a credential could be announced.
//!
//! A rule looks only a bounded way ahead unless it finds something, and the walk steps over what was found. So the
//! time is linear in the length of the text.

use std::ops::Range;

use super::{commands::CommandLine, formats, logins, names, tables};
use crate::order;

/// Where a credential's value is in the scanned text, and the words that describe it to its writer.
pub struct Finding {
    pub place: Range<usize>,
    pub kind: &'static str,
}

/// What a rule returns: a credential's value, which is a slice of the scanned text, and its kind.
pub type Match<'a> = Option<(&'a str, &'static str)>;

/// Returns the findings in the order of their starts. They may overlap.
pub fn find_all(text: &str) -> Vec<Finding> {
    let locate = |(value, kind): (&str, &'static str)| {
        let start = value.as_ptr().addr().saturating_sub(text.as_ptr().addr());
        Finding { place: start..start + value.len(), kind }
    };
    let mut findings: Vec<Finding> = tables::find_all(text).into_iter().map(locate).collect();
    let mut command_line = CommandLine::default();
    let mut last_found = 0..0;
    for (at, _) in text.char_indices() {
        // Nothing starts within a word, unless an escape has run into it.
        let is_within_a_word = matches!(text.as_bytes().get(at.saturating_sub(3)..=at), Some([.., a, b, c, d]) if [a, b, c, d].iter().all(|byte| byte.is_ascii_alphanumeric()));
        if is_within_a_word || last_found.contains(&at) {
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
            last_found = finding.place.clone();
            findings.push(finding);
        }
    }
    order::sorted_by_key(findings, |finding| finding.place.start)
}

/// Letters of other scripts each count as a start, since Chinese and Japanese put no spaces between words.
fn starts_a_word(before: &str, rest: &str) -> bool {
    // JSON and URLs write a line break or a sign with letters and digits.
    let follows_an_escape = matches!(before.as_bytes(), [.., b'\\', b'n' | b'r' | b't'] | [.., b'%', b'2' | b'3', _]);
    let follows_a_letter = before.ends_with(|c: char| c.is_ascii_alphanumeric());
    rest.starts_with(|c: char| c.is_ascii_alphabetic() || !c.is_ascii()) && (!follows_a_letter || follows_an_escape)
}

/// The start of a text, for as long as its characters pass the test, and up to about `most` bytes.
pub fn take_while(text: &str, most: usize, goes_on: impl Fn(char) -> bool) -> &str {
    let end = text.char_indices().find(|&(at, c)| at >= most || !goes_on(c));
    end.and_then(|(at, _)| text.get(..at)).unwrap_or(text)
}

/// The start of a text, for as long as it has ASCII letters, digits and these signs, and up to `most` bytes.
pub fn run<'a>(text: &'a str, signs: &str, most: usize) -> &'a str {
    let goes_on = |byte: &u8| byte.is_ascii_alphanumeric() || signs.bytes().any(|sign| sign == *byte);
    text.get(..text.bytes().take(most).take_while(goes_on).count()).unwrap_or_default()
}

/// What follows `start`, which is a prefix of `text`.
pub fn after<'a>(text: &'a str, start: &str) -> &'a str {
    text.get(start.len()..).unwrap_or_default()
}

/// The last word of a text and what comes before it, if no more than three spaces or signs follow the word.
pub fn last_word(text: &str) -> (&str, &str) {
    const LONGEST: usize = 1024;
    let signs = text.bytes().rev().take(3).take_while(|byte| b" \n-_.`'\"*".contains(byte)).count();
    let text = text.get(..text.len() - signs).unwrap_or_default();
    let is_in_word = |byte: &u8| byte.is_ascii_alphanumeric() || b"!@#$%^&+=/~".contains(byte);
    let length = text.bytes().rev().take(LONGEST).take_while(is_in_word).count();
    text.split_at_checked(text.len() - length).unwrap_or_default()
}

/// The last two letters of each word in some lists. Most words of a text end otherwise, and need not be looked up.
pub struct Endings([u32; 32]);

#[allow(clippy::indexing_slicing, reason = "the lists are read while compiling, and a letter's place is below 32")]
impl Endings {
    pub const NONE: Self = Self([0; 32]);

    /// Adds the words of a list that is separated by spaces.
    pub const fn with(mut self, list: &str) -> Self {
        let list = list.as_bytes();
        let mut end = 2;
        while end <= list.len() {
            if end == list.len() || list[end] == b' ' {
                self.0[(list[end - 2] % 32) as usize] |= 1 << (list[end - 1] % 32);
            }
            end += 1;
        }
        self
    }

    /// Whether a word ends as one of the listed words does, in either case.
    pub fn may_have(&self, word: &str) -> bool {
        matches!(word.as_bytes(), [.., one, last] if self.0[usize::from(one % 32)] >> (last % 32) & 1 == 1)
    }
}
