//! One batch of an import, as a client sends it.

use nocturne_protocol::record::Visibility;
use serde::Deserialize;
use serde_json::value::RawValue;

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct Import {
    #[cfg_attr(feature = "typescript", ts(type = "unknown[]"))]
    pub entries: Vec<Box<RawValue>>,
    /// For the entries that name none, and the most for those that do.
    pub visibility: Option<Visibility>,
    pub dry_run: Option<bool>,
    /// The same for all batches of one import, so that a dry run can tell what an earlier batch had.
    pub run: Option<String>,
}

impl Import {
    pub(super) fn is_dry_run(&self) -> bool {
        self.dry_run == Some(true)
    }
}
