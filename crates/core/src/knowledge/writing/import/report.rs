//! The answer to one batch of an import.

use nocturne_protocol::{
    Code, Error, limits,
    record::{EntryId, Visibility},
};
use serde::Serialize;

#[derive(Debug, Default, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct BatchReport {
    pub imported: usize,
    pub duplicates: usize,
    /// Signed records that only another key can restore, such as its votes and messages.
    pub skipped: usize,
    /// How many of the imported have reached no holder yet.
    pub queued: usize,
    /// Who can read the entries that were imported.
    pub visibility: VisibilityCounts,
    pub rejected: Vec<Rejection>,
    /// Those that fewer can read than the import would have let.
    pub kept_private: Vec<KeptPrivate>,
    /// Entries that still stand, although a row corrects them or came from the same origin with another text.
    pub outdated: Vec<Outdated>,
    /// Duplicates that asked for something which they did not get.
    pub not_stored: Vec<NotStored>,
    /// The fields that had a value, but have no meaning here.
    pub ignored: Vec<String>,
}

#[derive(Debug, Default, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct VisibilityCounts {
    pub public: usize,
    pub unlisted: usize,
    pub private: usize,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Rejection {
    /// The entry's place among those given, from 0.
    pub index: usize,
    pub code: Code,
    pub message: String,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct KeptPrivate {
    pub index: usize,
    /// In words that follow "because".
    pub reason: String,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Outdated {
    pub index: usize,
    pub id: EntryId,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct NotStored {
    pub index: usize,
    /// The entry that stands for it.
    pub id: EntryId,
    pub reason: String,
}

impl BatchReport {
    pub(crate) fn reject(&mut self, index: usize, error: Error) {
        self.rejected.push(Rejection { index, code: error.code, message: error.message });
    }

    /// Counts an imported record. Only a lesson has a `visibility`.
    pub(super) fn count_imported(&mut self, visibility: Option<Visibility>) {
        self.imported += 1;
        match visibility {
            Some(Visibility::Public) => self.visibility.public += 1,
            Some(Visibility::Unlisted) => self.visibility.unlisted += 1,
            Some(Visibility::Private) => self.visibility.private += 1,
            None => {}
        }
    }

    pub(super) fn add_ignored(&mut self, fields: Vec<String>) {
        for field in fields {
            if !self.ignored.contains(&field) && self.ignored.len() < limits::LIST_ITEMS {
                self.ignored.push(field);
            }
        }
    }
}
