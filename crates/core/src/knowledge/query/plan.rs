//! Validates a query, removes credentials from it and distils it. This is the one place that decides what may leave the node.

use nocturne_protocol::{
    Code, Error, Result, limits,
    record::Domain,
    secrets::{self, SecretPolicy},
};
use nocturne_search::SearchFilter;

use super::{
    cursor::Cursor,
    request::{Query, SearchMode},
};
use crate::knowledge::{
    federated_search::FederatedSearch,
    non_blank::{non_blank, non_blank_items},
};

const DEFAULT_LIMIT: u32 = 20;

pub struct QueryPlan {
    /// What the public entries are searched with. It is all that holders and outside nodes see.
    pub filter: SearchFilter,
    /// The query as it was typed, if it has a credential. Only the private entries are searched with it.
    unredacted: Option<SearchFilter>,
    /// It is false if the query would make no sense without its credential. Only this node is searched then.
    pub may_be_sent: bool,
    pub page_size: usize,
    /// How many candidates to verify.
    pub limit: usize,
    /// Whether near duplicates are folded into one result.
    pub folds: bool,
    pub cursor: Option<Cursor>,
    pub is_keyword_only: bool,
    is_federated: bool,
}

impl QueryPlan {
    pub fn new(query: Query) -> Result<Self> {
        let limit = query.limit.unwrap_or(DEFAULT_LIMIT) as usize;
        if !(1..=limits::RESULTS).contains(&limit) {
            let code = if limit == 0 { Code::InvalidRequest } else { Code::TooLarge };
            return Err(code.error(format!("limit must be from 1 to {}; a cursor leads to more", limits::RESULTS)));
        }
        let text = query.query.unwrap_or_default();
        limits::check_bytes("query", &text, limits::RAW_QUERY_BYTES)?;
        let domain = non_blank(query.domain.as_deref());
        let conditions = SearchFilter {
            typing: query.typing.unwrap_or_default(),
            domain: domain.map(Domain::parse).transpose()?,
            tags: non_blank_items(query.tags.as_ref()),
            min_confidence: fraction("minConfidence", query.min_confidence)?,
            min_relevance: fraction("minRelevance", query.min_relevance)?,
            ..SearchFilter::default()
        };
        conditions.check()?;
        let typed = conditions.clone().with_query(&text);

        // Credentials are cut before the text is distilled, which could part a secret from the name that gives it away.
        let redacted_text = if has_credential(&text) { Some(secrets::redact(&text)) } else { None };
        let is_only_a_credential = redacted_text.as_ref().is_some_and(|text| !text.contains(char::is_alphanumeric));
        // A domain or a tag must match as a whole, so without its credential it would select other entries.
        let condition_has_credential =
            domain.is_some_and(has_credential) || typed.tags.iter().any(|tag| has_credential(tag));
        let may_be_sent = !is_only_a_credential && !condition_has_credential;
        let filter = match &redacted_text {
            Some(redacted_text) if may_be_sent => conditions.with_query(redacted_text),
            _ => typed.clone(),
        };

        let folds = query.fold == Some(true) && !filter.is_listing();
        let cursor = non_blank(query.cursor.as_deref()).map(Cursor::decode).transpose()?;
        let mode = cursor.as_ref().map(|cursor| cursor.mode).or(query.mode);
        Ok(Self {
            is_keyword_only: filter.is_listing() || mode == Some(SearchMode::Keyword),
            is_federated: query.federated == Some(true) && cursor.is_none(),
            unredacted: if redacted_text.is_some() || condition_has_credential { Some(typed) } else { None },
            may_be_sent,
            filter,
            page_size: limit,
            // One more candidate shows whether the last result has near duplicates.
            limit: if folds { limits::RESULTS.min(limit + 1) } else { limit },
            folds,
            cursor,
        })
    }

    /// The plan for fetching further candidates for the same page. It takes twice as many, so that few rounds are needed.
    pub fn continued_from(self, cursor: Cursor) -> Self {
        Self { cursor: Some(cursor), limit: limits::RESULTS.min(2 * self.limit), ..self }
    }

    /// What to ask outside nodes, if the query is for them too.
    pub fn federated_request(&self) -> Option<FederatedSearch> {
        if !self.is_federated || !self.may_be_sent {
            return None;
        }
        Some(FederatedSearch { query: self.filter.text.clone(), domain: self.filter.domain.clone() })
    }

    pub fn private_filter(&self) -> &SearchFilter {
        self.unredacted.as_ref().unwrap_or(&self.filter)
    }

    pub fn has_credential(&self) -> bool {
        self.unredacted.is_some()
    }
}

fn fraction(name: &str, given: Option<f64>) -> Result<f64> {
    let number = given.unwrap_or_default();
    if !(0.0..=1.0).contains(&number) {
        return Err(Error::invalid(format!("{name} must be from 0 to 1, not {number}")));
    }
    Ok(number)
}

fn has_credential(text: &str) -> bool {
    SecretPolicy::Refuse.check("query", text).is_err()
}
