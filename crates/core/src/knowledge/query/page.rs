//! The answer to a query.

use nocturne_protocol::record::Domain;
use serde::Serialize;

use super::request::SearchMode;
use crate::knowledge::entry::Entry;

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Page {
    pub results: Vec<Entry>,
    /// True if part of the mesh could not be asked.
    pub partial: bool,
    /// False if this node is in a mesh and no server answered.
    pub reached: bool,
    /// Present if a credential was cut from the query before it was sent.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[cfg_attr(feature = "typescript", ts(as = "Option<bool>", optional))]
    pub redacted: bool,
    /// How it was searched: `keyword` too where no model was at hand, or none could read the query.
    pub mode: SearchMode,
    /// Present if the query's domain has no entries, and this one has nearly the same name.
    #[serde(skip_serializing_if = "Option::is_none", rename = "suggestedDomain")]
    #[cfg_attr(feature = "typescript", ts(optional))]
    pub suggested_domain: Option<Domain>,
    /// Present if there are more results.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(optional))]
    pub cursor: Option<String>,
}
