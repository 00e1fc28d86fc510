//! A query as a client sends it.

use serde::{Deserialize, Serialize};

#[derive(Debug, Default, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct Query {
    /// Words, a question, or up to 256 KiB of a stack trace or a log. With none, the newest entries are listed.
    pub query: Option<String>,
    /// Includes the domains below it.
    pub domain: Option<String>,
    /// An entry must have all of them.
    pub tags: Option<Vec<String>>,
    pub min_confidence: Option<f64>,
    /// From 0 to 1: the lowest `relevance` to accept. It is 0 by default, and 0.5 leaves out most that would not help.
    pub min_relevance: Option<f64>,
    /// Shows entries that say nearly the same as one result, with the others as its `duplicates`.
    pub fold: Option<bool>,
    /// From 1 to 100; 20 by default.
    pub limit: Option<u32>,
    /// For searching as someone types: a last word that no entry has stands for the words that it begins.
    pub typing: Option<bool>,
    /// `fused` by default, which needs a model here or at a server.
    pub mode: Option<SearchMode>,
    /// Also asks the MESH nodes and directories that members have named, which then see the query.
    pub federated: Option<bool>,
    /// From the page before, with the same query.
    pub cursor: Option<String>,
}

/// By words alone, or by words and meaning.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum SearchMode {
    Keyword,
    Fused,
}
