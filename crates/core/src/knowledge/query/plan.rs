//! Checks a query, and cleans it. Whatever leaves this node for a query comes from the plan's `filter`.

use nocturne_protocol::{
    Code, Error, Result, limits,
    record::Domain,
    secrets::{self, Secrets},
};

use super::{Query, SearchMode, cursor::Cursor};
use crate::knowledge::{
    index::Filter,
    writing::{without_blank, without_blanks},
};

const DEFAULT_LIMIT: u32 = 20;

#[derive(Clone)]
pub struct QueryPlan {
    /// The query without its credentials. It is all that holders and outside nodes see.
    pub(super) filter: Filter,
    /// The query as it was typed, if a credential was cut from it. Only private entries are searched with it.
    pub(super) uncut: Option<Filter>,
    /// False if nothing is left of the query that holders could answer.
    pub(super) asks_holders: bool,
    pub(super) limit: usize,
    pub(super) cursor: Option<Cursor>,
    pub(super) by_keyword: bool,
    is_federated: bool,
}

impl QueryPlan {
    pub fn new(query: Query) -> Result<Self> {
        let limit = query.limit.unwrap_or(DEFAULT_LIMIT) as usize;
        if !(1..=limits::RESULTS).contains(&limit) {
            let code = if limit == 0 { Code::InvalidRequest } else { Code::TooLarge };
            return Err(code.error(format!("limit must be from 1 to {}; a cursor leads to more", limits::RESULTS)));
        }
        let min_confidence = query.min_confidence.unwrap_or_default();
        if !(0.0..=1.0).contains(&min_confidence) {
            return Err(Error::invalid(format!("minConfidence must be from 0 to 1, not {min_confidence}")));
        }
        let domain = without_blank(query.domain.as_deref());
        let typed = Filter {
            text: query.query.unwrap_or_default(),
            typing: query.typing.unwrap_or_default(),
            domain: domain.map(Domain::parse).transpose()?,
            tags: without_blanks(query.tags.as_ref()),
            min_confidence,
        };
        typed.check()?;

        let text = secrets::redact(&typed.text);
        let is_text_cut = has_credential(&typed.text);
        // A domain or a tag must match as a whole, so without its credential it would select other entries.
        let is_unsendable = domain.is_some_and(has_credential)
            || typed.tags.iter().any(|tag| has_credential(tag))
            || is_text_cut && !text.contains(char::is_alphanumeric);
        let filter = if is_unsendable { typed.clone() } else { Filter { text, ..typed.clone() } };

        let cursor = without_blank(query.cursor.as_deref()).map(Cursor::decode).transpose()?;
        let mode = cursor.as_ref().map(|cursor| cursor.mode).or(query.mode);
        Ok(Self {
            by_keyword: filter.text.trim().is_empty() || mode == Some(SearchMode::Keyword),
            is_federated: query.federated == Some(true) && cursor.is_none(),
            uncut: (is_text_cut || is_unsendable).then_some(typed),
            asks_holders: !is_unsendable,
            filter,
            limit,
            cursor,
        })
    }

    /// The text and the domain to ask outside nodes about, if the query asks for that.
    pub fn for_outside_nodes(&self) -> Option<(&str, Option<&str>)> {
        let domain = self.filter.domain.as_ref().map(Domain::as_str);
        (self.is_federated && self.asks_holders).then_some((&self.filter.text, domain))
    }

    pub(super) fn private_filter(&self) -> &Filter {
        self.uncut.as_ref().unwrap_or(&self.filter)
    }
}

fn has_credential(text: &str) -> bool {
    Secrets::Refuse.check("query", text).is_err()
}
