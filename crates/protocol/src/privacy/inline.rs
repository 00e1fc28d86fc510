//! Marks that can stand anywhere in a text: comments that are hidden from its readers, and tags.

use super::{Mark, fields::visibility_of_tag, letters_of, narrowest};
use crate::text::is_among;

/// Returns the narrowest such mark in a text whose code has been taken out.
pub fn find(prose: &str) -> Option<Mark> {
    hidden_comment(prose).or_else(|| private_element(prose)).or_else(|| hashtag(prose))
}

/// Obsidian shows nobody what stands between `%%` and `%%`. The same signs in `100%%`, `%%f` and `%%NAME%%` are code.
fn hidden_comment(prose: &str) -> Option<Mark> {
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
                let is_a_slot =
                    !inside.contains(char::is_whitespace) && !inside.contains(char::is_lowercase) && inside.is_ascii();
                closes && !is_a_slot && (starts_a_line || !inside.contains("\n\n"))
            }
            // One that is never closed hides the rest of the note.
            None => starts_a_line && inside.starts_with('\n'),
        };
        if opens && is_comment && inside.contains(char::is_alphanumeric) {
            return Some(Mark::private("it has a comment between %% and %%, which is hidden from a note's readers"));
        }
        before = inside;
    }
    None
}

/// Memory tools leave out what is within `<private>`. Alone in a sentence, it is rather a placeholder.
fn private_element(prose: &str) -> Option<Mark> {
    let lower = prose.to_ascii_lowercase();
    ["private", "confidential", "sensitive", "personal"].into_iter().find_map(|name| {
        let (before, after) = lower.split_once(&format!("<{name}>"))?;
        let is_element = after.contains(&format!("</{name}>")) || before.is_empty() || before.ends_with('\n');
        is_element.then(|| Mark::private(format!("it has a <{name}> tag")))
    })
}

/// Finds `#private` and Logseq's `[[private]]`, but not a sentence about JavaScript's `#private` fields or a channel.
fn hashtag(prose: &str) -> Option<Mark> {
    const BEFORE_A_NOUN: &str =
        "a an the use uses using with in to of and or than over prefer javascript js typescript";
    const NOUNS: &str =
        "field fields method methods member members property properties syntax class names channel is are";
    let marks = prose.lines().filter(|line| line.contains(['#', '['])).flat_map(|line| {
        let words: Vec<&str> = line.split_whitespace().collect();
        let word_at = |at: Option<usize>| at.and_then(|at| words.get(at)).copied().unwrap_or_default();
        let mark_at = |(at, word): (usize, &&str)| {
            let word = word.trim_start_matches('(').trim_end_matches(['.', ',', ')', '!', ':']);
            let tag = word
                .strip_prefix('#')
                .or_else(|| word.strip_prefix("[["))
                .filter(|tag| !tag.contains([';', '(', '=']))?;
            let next = word_at(Some(at + 1));
            let is_in_a_sentence = is_among(word_at(at.checked_sub(1)), BEFORE_A_NOUN) && !next.is_empty()
                || is_among(&letters_of(next), NOUNS) && !next.starts_with('#')
                || next == "=";
            let visibility = visibility_of_tag(tag).filter(|_| !is_in_a_sentence)?;
            Some(Mark { visibility, reason: format!("it has the tag {word:.40}") })
        };
        narrowest(words.iter().enumerate().filter_map(mark_at))
    });
    narrowest(marks)
}
