//! Finds credentials in text that is about to be shared. An error says where one is and of what kind, and never quotes
//! it.
//!
//! Only the writer's own node checks, so the rules can change with no effect on what other nodes accept. `scan` walks
//! through the text. `formats`, `names`, `commands`, `logins` and `tables` each know one way in which a credential
//! shows itself, and `values` tells a real one from a placeholder.

mod commands;
mod formats;
mod logins;
mod names;
mod scan;
mod slices;
mod suffix_filter;
mod tables;
#[cfg(test)]
pub mod tests;
mod values;

use crate::{
    Code, Result,
    hashing::HashSet,
    record::LessonBody,
    text::{as_read, without_terminal_escapes},
};
use scan::Finding;

/// Whether text with a credential may be shared. Only a person can allow it, never an agent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SecretPolicy {
    Refuse,
    Allow,
}

impl SecretPolicy {
    /// Fails with `SECRET_FOUND`, naming `field`, if the text has a credential and that is not allowed.
    pub fn check(self, field: &str, text: &str) -> Result<()> {
        if self == Self::Allow {
            return Ok(());
        }
        let visible = as_read(text);
        let Some(Finding { range, kind }) = scan::find_all(&visible).into_iter().next() else { return Ok(()) };
        let line = visible.bytes().take(range.start).filter(|byte| *byte == b'\n').count() + 1;
        let place = if visible.trim_end().contains('\n') { format!(" on line {line}") } else { String::new() };
        Err(Code::SecretFound.error(format!(
            "{field} has what looks like {kind}{place}, so nothing was shared; take it out, or write a placeholder"
        )))
    }

    /// Checks every field of a lesson that others would see.
    pub fn check_lesson(self, lesson: &LessonBody) -> Result<()> {
        self.check("content", &lesson.content)?;
        self.check("title", lesson.title.as_deref().unwrap_or_default())?;
        self.check("domain", lesson.domain.as_ref().map_or("", |domain| domain.as_str()))?;
        self.check("tags", &lesson.tags.join(" "))?;
        self.check("sources", &lesson.sources.join(" "))
    }
}

/// Cuts every credential, and the terminal's escapes, from a text that is about to leave the node. The rest stays, so
/// that a query which quotes a failing command still finds the lesson about it.
pub fn redact(text: &str) -> String {
    // A cut can bring a name and a later value together, so the rest is scanned again.
    const MAX_PASSES: usize = 8;
    let mut text = without_terminal_escapes(text).into_owned();
    for _ in 0..MAX_PASSES {
        let visible = as_read(&text);
        let findings = scan::find_all(&visible);
        if findings.is_empty() {
            return text;
        }
        text = cut(&visible, &findings);
    }
    String::new()
}

/// Puts an ellipsis in the place of each finding, and of any repeat of one, such as an error message that echoes it.
fn cut(text: &str, findings: &[Finding]) -> String {
    const MIN_REPEAT_BYTES: usize = 6;
    let is_separator = |c: char| !c.is_ascii_alphanumeric();
    let values = findings.iter().filter_map(|finding| text.get(finding.range.clone()));
    let secret_words: HashSet<&str> =
        values.flat_map(|value| value.split(is_separator)).filter(|word| word.len() >= MIN_REPEAT_BYTES).collect();

    let mut kept = String::with_capacity(text.len());
    let mut end = 0;
    for Finding { range, .. } in findings {
        if let Some(between) = text.get(end..range.start) {
            kept.push_str(between);
            kept.push('…');
        }
        end = end.max(range.end);
    }
    kept.push_str(text.get(end..).unwrap_or_default());

    let mut redacted = String::with_capacity(kept.len());
    for piece in kept.split_inclusive(is_separator) {
        let word = piece.trim_end_matches(is_separator);
        redacted.push_str(if secret_words.contains(word) { "…" } else { word });
        redacted.push_str(piece.get(word.len()..).unwrap_or_default());
    }
    redacted
}
