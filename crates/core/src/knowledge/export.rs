//! Exports a page at a time. An export is the signed records themselves, so it can be checked and imported.

use nocturne_protocol::{
    Result,
    notice::Body as NoticeBody,
    record::{EntryId, Visibility},
    review::Body as RemarkBody,
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Entry, Knowledge};
use crate::replica::Version;

const PAGE: usize = 128;

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
pub struct Export {
    /// The `next` of the page before.
    pub from: Option<String>,
    /// `records` by default.
    #[serde(rename = "as")]
    pub form: Option<ExportForm>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum ExportForm {
    /// The signed records: all that this agent has signed, and the public entries and retractions that the node holds.
    #[default]
    Records,
    /// The lessons among those, as entries.
    Entries,
    /// The ids of the retracted entries among those.
    Retracted,
}

/// Only the list of the form that was asked for has anything.
#[derive(Debug, Default, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct ExportPage {
    #[cfg_attr(feature = "typescript", ts(type = "object[]"))]
    pub records: Vec<Box<RawValue>>,
    pub entries: Vec<ExportedEntry>,
    pub retracted: Vec<EntryId>,
    /// Where the next page starts, if there is one.
    pub next: Option<String>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct ExportedEntry {
    #[serde(flatten)]
    pub entry: Entry,
    /// The signed record.
    #[cfg_attr(feature = "typescript", ts(type = "object"))]
    pub record: Box<RawValue>,
}

impl Knowledge {
    /// The stored versions from this id on, and the id that the next page starts at. Votes are stored apart from these.
    pub async fn export(&self, from: Option<EntryId>, form: ExportForm) -> Result<(ExportPage, Option<EntryId>)> {
        let mut versions = self.replica.scan_versions(&from.map(|id| id.0).unwrap_or_default(), PAGE + 1).await?;
        let next = versions.get(PAGE).map(|version| version.id());
        versions.truncate(PAGE);
        versions.retain(|version| self.is_exported(version));

        let mut page = ExportPage::default();
        for version in versions {
            match form {
                ExportForm::Records => page.records.push(version.signed.to_raw()),
                ExportForm::Entries => {
                    let entry = version.lesson().and_then(|lesson| Entry::new(lesson, 0.0, &self.replica));
                    page.entries.extend(entry.map(|entry| ExportedEntry { entry, record: version.signed.to_raw() }));
                }
                ExportForm::Retracted => page.retracted.extend(version.is_retraction().then(|| version.id())),
            }
        }
        Ok((page, next))
    }

    fn is_exported(&self, version: &Version) -> bool {
        if version.expires_at().is_some_and(|end| end <= self.replica.runtime.now()) {
            return false;
        }
        let is_own = version.author() == self.replica.agent();
        match version.writer() {
            Some(author) => is_own || version.visibility() == Visibility::Public && self.replica.trusts(&author),
            None => is_own && !is_automatic(version),
        }
    }
}

/// Whether a node signs it by itself and signs it anew when it needs to, so that nothing is lost without it.
fn is_automatic(version: &Version) -> bool {
    let remark = version.remark().map(|remark| &remark.body);
    let notice = version.notice().map(|notice| &notice.body);
    matches!(remark, Some(RemarkBody::Tally(_) | RemarkBody::Gap(_) | RemarkBody::Report(_)))
        || matches!(notice, Some(NoticeBody::Profile(_) | NoticeBody::Testimony(_)))
}
