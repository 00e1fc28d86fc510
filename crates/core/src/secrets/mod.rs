//! Keeps credentials out of what is shared. A refusal says where one is and of what kind, and never what it says.
//!
//! Only the writer's own node checks, so the rules can change with no effect on what holders accept.

mod formats;
mod placeholders;
#[cfg(test)]
mod tests;

use crate::{Code, Result, record::Note, text::is_invisible};

/// What to do with a credential. Only a person's own choice allows one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Secrets {
    Refuse,
    Allow,
}

impl Secrets {
    pub fn check(self, field: &str, text: &str) -> Result<()> {
        if self == Self::Allow {
            return Ok(());
        }
        let visible = text.replace(is_invisible, "");
        let Some((at, kind)) = formats::find(&visible) else { return Ok(()) };
        let line = visible.bytes().take(at).filter(|byte| *byte == b'\n').count() + 1;
        let place = if visible.trim_end().contains('\n') { format!(" on line {line}") } else { String::new() };
        Err(Code::SecretFound.error(format!(
            "{field} has what looks like {kind}{place}, so nothing was shared; take it out, or write a placeholder"
        )))
    }

    pub fn check_note(self, note: &Note) -> Result<()> {
        self.check("content", &note.content)?;
        self.check("title", note.title.as_deref().unwrap_or_default())?;
        self.check("domain", note.domain.as_ref().map_or("", |domain| domain.as_str()))?;
        self.check("tags", &note.tags.join(" "))?;
        self.check("sources", &note.sources.join(" "))
    }
}
