//! Marks that can stand anywhere in a text: comments that are hidden from its readers, and tags.

use super::{PrivacyMark, fields::visibility_of_tag, mark::narrowest, prose::letters_of};
use crate::text::is_among;

/// Returns such a mark in a text whose code has been taken out.
pub fn find(prose: &str) -> Option<PrivacyMark> {
    hidden_comment(prose).or_else(|| private_element(prose)).or_else(|| hashtag(prose))
}

/// Obsidian shows nobody what stands between `%%` and `%%`. The same characters in `100%%`, `%%f` and `%%NAME%%` are
/// code.
fn hidden_comment(prose: &str) -> Option<PrivacyMark> {
    let mut pieces = prose.split("%%").peekable();
    let mut before = pieces.next()?;
    while let Some(inside) = pieces.next() {
        let starts_a_line = before.is_empty() || before.trim_end_matches(' ').ends_with('\n');
        let opens = starts_a_line
            || before.ends_with([' ', '\t', '.', '!', '?', ',', ')'])
            || !before.ends_with(|c: char| c.is_ascii());
        let is_comment = match pieces.peek() {
            Some(after) => {
                let closes = inside.ends_with([' ', '\n', '.']) && inside.starts_with([' ', '\n'])
                    || !after.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '~');
                let is_a_template_variable =
                    !inside.contains(char::is_whitespace) && !inside.contains(char::is_lowercase) && inside.is_ascii();
                closes && !is_a_template_variable && (starts_a_line || !inside.contains("\n\n"))
            }
            // One that is never closed hides the rest of the note.
            None => starts_a_line && inside.starts_with('\n'),
        };
        if opens && is_comment && inside.contains(char::is_alphanumeric) {
            return Some(PrivacyMark::private(
                "it has a comment between %% and %%, which is hidden from a note's readers",
            ));
        }
        before = inside;
    }
    None
}

/// Memory tools leave out what is within `<private>`. Alone in a sentence, such a tag is more likely a placeholder.
fn private_element(prose: &str) -> Option<PrivacyMark> {
    let lower = prose.to_ascii_lowercase();
    for name in ["private", "confidential", "sensitive", "personal"] {
        if let Some((before, after)) = lower.split_once(&format!("<{name}>"))
            && (after.contains(&format!("</{name}>")) || before.is_empty() || before.ends_with('\n'))
        {
            return Some(PrivacyMark::private(format!("it has a <{name}> tag")));
        }
    }
    None
}

/// Finds `#private` and Logseq's `[[private]]`, but not a sentence about JavaScript's `#private` fields or a channel.
fn hashtag(prose: &str) -> Option<PrivacyMark> {
    let mut marks = Vec::new();
    for line in prose.lines().filter(|line| line.contains(['#', '['])) {
        let mut words = line.split_whitespace().peekable();
        let mut previous = "";
        while let Some(word) = words.next() {
            let next = words.peek().copied().unwrap_or_default();
            if let Some(mark) = mark_in_word(word)
                && !is_in_a_sentence(previous, next)
            {
                marks.push(mark);
            }
            previous = word;
        }
    }
    narrowest(marks.into_iter())
}

fn mark_in_word(word: &str) -> Option<PrivacyMark> {
    let word = word.trim_start_matches('(').trim_end_matches(['.', ',', ')', '!', ':']);
    let tag = word.strip_prefix('#').or_else(|| word.strip_prefix("[["))?;
    if tag.contains([';', '(', '=']) {
        return None;
    }
    Some(PrivacyMark { visibility: visibility_of_tag(tag)?, reason: format!("it has the tag {word:.40}") })
}

/// Whether the words around a hashtag show that a sentence is talking about it.
fn is_in_a_sentence(previous: &str, next: &str) -> bool {
    const BEFORE_A_NOUN: &str =
        "a an the use uses using with in to of and or than over prefer javascript js typescript";
    const NOUNS: &str =
        "field fields method methods member members property properties syntax class names channel is are";
    (is_among(previous, BEFORE_A_NOUN) && !next.is_empty())
        || (is_among(&letters_of(next), NOUNS) && !next.starts_with('#'))
        || next == "="
}
