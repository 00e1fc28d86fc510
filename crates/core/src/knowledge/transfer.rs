//! Import and export, a batch at a time. An export is the signed records themselves, so it can be checked and imported.

use std::{rc::Rc, time::Duration};

use serde::{Deserialize, Serialize, de::IgnoredAny};
use serde_json::value::RawValue;

use super::{
    Knowledge, Token,
    writing::{Prepared, Retracted},
};
use crate::{
    Code, Error, Result, limits,
    record::{EntryId, Note, Signed, Visibility, json},
    replica::{Outcome, Record, Source, Version},
};

const EXPORT_PAGE: usize = 128;

#[derive(Debug, Default, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct ImportReport {
    pub imported: usize,
    pub duplicates: usize,
    pub rejected: Vec<Rejection>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct Rejection {
    /// The entry's place among those given, from 0.
    pub index: usize,
    pub code: Code,
    pub message: String,
}

#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct ExportPage {
    #[cfg_attr(test, ts(type = "object[]"))]
    pub records: Vec<Box<RawValue>>,
    /// Where the next page starts, if there is one.
    pub next: Option<EntryId>,
}

#[allow(clippy::large_enum_variant, reason = "nearly every row is a note")]
enum Row {
    Note(Prepared),
    Signed(Rc<Version>),
}

impl Knowledge {
    pub async fn import(&self, rows: &[Box<RawValue>], token: Token) -> Result<ImportReport> {
        limits::check_items("one batch of an import", rows, limits::IMPORT_BATCH)?;
        let (mut notes, mut signed) = ((Vec::new(), Vec::new()), (Vec::new(), Vec::new()));
        for (index, row) in rows.iter().enumerate() {
            match self.read_row(row, token, index) {
                Ok(Row::Signed(version)) => signed.extend([(index, version)]),
                Ok(Row::Note(note)) => notes.extend([(index, Ok(note))]),
                Err(error) => notes.extend([(index, Err(error))]),
            }
        }

        let mut report = ImportReport::default();
        let mut to_deliver = Vec::new();
        for (index, written) in notes.0.into_iter().zip(self.write(notes.1, Retracted::Skip).await?) {
            report.count(index, written.as_ref().map(|written| written.duplicate));
            to_deliver.extend(written.ok().filter(|written| written.fresh).map(|written| written.version));
        }
        let records = signed.1.iter().cloned().map(Record::Version).map(Ok).collect();
        for ((index, version), verdict) in
            signed.0.into_iter().zip(signed.1).zip(self.replica.admit(records, Source::Local).await?)
        {
            report.count(index, verdict.as_ref().map(|outcome| *outcome == Outcome::Unchanged));
            to_deliver.extend((verdict == Ok(Outcome::Stored)).then_some(version));
        }

        self.courier.deliver(to_deliver).await;
        // A timer, because in wasm nothing else lets the host's event loop run between batches.
        self.replica.runtime.sleep(Duration::ZERO).await;
        Ok(report)
    }

    fn read_row(&self, row: &RawValue, token: Token, index: usize) -> Result<Row> {
        #[derive(Deserialize)]
        #[serde(expecting = "an object with a domain and content")]
        struct Shape {
            lesson: Option<IgnoredAny>,
            signature: Option<IgnoredAny>,
        }

        let shape: Shape = json::parse(row.get())?;
        if shape.lesson.is_none() || shape.signature.is_none() {
            return self.prepare(json::parse(row.get())?, token, index).map(Row::Note);
        }
        let version = Version::new(Signed::verify(row.get())?)?;
        let lesson = version.lesson().ok_or_else(|| Error::invalid("this record is no lesson"))?;
        if lesson.has_expired(self.replica.runtime.now()) {
            return Err(Error::invalid("this entry has expired"));
        }
        // Another key's record cannot be kept as it is where no mesh vouches for it, so a private copy is made.
        let unvouched = lesson.visibility == Visibility::Private || self.replica.ledger().is_none();
        if unvouched && lesson.author != self.replica.agent() {
            let note = Note { id: lesson.id.to_string(), domain: Some(lesson.domain.clone()), ..lesson.note.clone() };
            let copy = note.sign(Visibility::Private, lesson.signed_at, &self.replica.identity.agent)?;
            return Version::new(copy).map(Row::Signed);
        }
        Ok(Row::Signed(version))
    }

    /// This agent's own entries, and the public ones that the node holds.
    pub async fn export(&self, from: Option<EntryId>) -> Result<ExportPage> {
        let mut versions =
            self.replica.scan_versions(&from.map(|id| id.0).unwrap_or_default(), EXPORT_PAGE + 1).await?;
        let next = versions.get(EXPORT_PAGE).map(|version| version.id());
        versions.truncate(EXPORT_PAGE);
        let now = self.replica.runtime.now();
        versions.retain(|version| {
            version.current(now).is_some_and(|it| {
                it.visibility == Visibility::Public && self.replica.trusts(&it.author)
                    || it.author == self.replica.agent()
            })
        });
        Ok(ExportPage { records: versions.iter().map(|version| version.signed.to_raw()).collect(), next })
    }
}

impl ImportReport {
    fn count(&mut self, index: usize, is_duplicate: Result<bool, &Error>) {
        match is_duplicate {
            Ok(true) => self.duplicates += 1,
            Ok(false) => self.imported += 1,
            Err(error) => self.rejected.push(Rejection { index, code: error.code, message: error.message.clone() }),
        }
    }
}
