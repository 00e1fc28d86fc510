//! What a query looks for.

use nocturne_protocol::{
    Result, limits,
    record::{Domain, Lesson},
};
use serde::{Deserialize, Serialize};

use crate::{
    distil::{Distilled, MAX_OTHER_LINES, distil},
    terms::tag_term,
};

/// The words to look for, and the conditions that a match must meet.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SearchFilter {
    /// If it is blank, every entry that meets the conditions matches, and the newest come first.
    pub text: String,
    /// Further lines of a trace or a log. An entry is scored by the line that it matches best.
    pub other_lines: Vec<String>,
    /// Whether the last word may be unfinished.
    pub typing: bool,
    /// It includes the domains below it.
    pub domain: Option<Domain>,
    /// An entry must have all of them.
    pub tags: Vec<String>,
    pub min_confidence: f64,
    /// It does not apply to a blank text.
    pub min_relevance: f64,
}

impl SearchFilter {
    /// Sets the words to look for. If the query is a trace or a log, those are only the lines that say what went wrong.
    pub fn with_query(self, query: &str) -> Self {
        let Distilled { text, other_lines } = distil(query);
        Self { text, other_lines, ..self }
    }

    /// Whether it has no words to look for, and so lists the newest entries.
    pub fn is_listing(&self) -> bool {
        self.text.trim().is_empty()
    }

    /// Fails if the text or the tags exceed their limits.
    pub fn check(&self) -> Result<()> {
        limits::check_bytes("query", &[self.text.as_str(), &self.other_lines.concat()].concat(), limits::QUERY_BYTES)?;
        limits::check_items("lines", &self.other_lines, MAX_OTHER_LINES)?;
        limits::check_items("tags", &self.tags, limits::LIST_ITEMS)?;
        for tag in &self.tags {
            limits::check_bytes("one of the tags", tag, limits::NAME_BYTES)?;
        }
        Ok(())
    }

    /// Whether a lesson is in the domain and has the tags.
    pub fn allows(&self, lesson: &Lesson) -> bool {
        let has_tag = |wanted: &String| lesson.body.tags.iter().any(|tag| tag_term(tag) == tag_term(wanted));
        self.includes_domain(&lesson.domain) && self.tags.iter().all(has_tag)
    }

    pub(crate) fn includes_domain(&self, domain: &Domain) -> bool {
        self.domain.as_ref().is_none_or(|wanted| wanted.includes(domain.as_str()))
    }
}
