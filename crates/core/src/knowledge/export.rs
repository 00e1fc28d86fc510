//! Exports entries a page at a time. An export is the signed records themselves, so it can be verified and imported.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    live_message::MessageBody,
    record::{EntryId, PublicKey, Visibility},
    review::ReviewBody,
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::entry::{Entry, EntryRenderer};
use crate::{registry::Services, replica::StoredRecord};

const PAGE_SIZE: usize = 128;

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

pub struct Exporter {
    services: Rc<Services>,
    agent: PublicKey,
    renderer: EntryRenderer,
}

impl Exporter {
    pub fn new(services: &Rc<Services>) -> Self {
        Self {
            services: services.clone(),
            agent: services.identity.agent.public(),
            renderer: EntryRenderer::new(services),
        }
    }

    /// Returns a page of the records from this id on, and the id at which the next page starts. Votes are stored apart,
    /// and are not among them.
    pub async fn export(&self, from: Option<EntryId>, form: ExportForm) -> Result<(ExportPage, Option<EntryId>)> {
        let records =
            self.services.replica.scan_records(&from.map(|id| id.0).unwrap_or_default(), PAGE_SIZE + 1).await?;
        let next = records.get(PAGE_SIZE).map(|record| record.id());
        let mut page = ExportPage::default();
        for record in records.iter().take(PAGE_SIZE).filter(|record| self.is_exported(record)) {
            match form {
                ExportForm::Records => page.records.push(record.signed.to_raw()),
                ExportForm::Entries => {
                    if let Some(entry) = record.lesson().and_then(|lesson| self.renderer.render(lesson)) {
                        page.entries.push(ExportedEntry { entry, record: record.signed.to_raw() });
                    }
                }
                ExportForm::Retracted if record.is_retraction() => page.retracted.push(record.id()),
                ExportForm::Retracted => {}
            }
        }
        Ok((page, next))
    }

    fn is_exported(&self, record: &StoredRecord) -> bool {
        if record.has_expired(self.services.runtime.now()) {
            return false;
        }
        let is_own = record.author() == self.agent;
        match record.entry_author() {
            Some(author) => is_own || record.visibility() == Visibility::Public && self.services.trust.trusts(&author),
            None => is_own && !is_regenerated(record),
        }
    }
}

/// Whether a node signs such a record by itself whenever one is needed, so that an export loses nothing without it.
fn is_regenerated(record: &StoredRecord) -> bool {
    let review = record.review().map(|review| &review.body);
    let message = record.message().map(|message| &message.body);
    matches!(review, Some(ReviewBody::Tally(_) | ReviewBody::Gap(_) | ReviewBody::Report(_)))
        || matches!(message, Some(MessageBody::Profile(_) | MessageBody::ForeignRecord(_)))
}
