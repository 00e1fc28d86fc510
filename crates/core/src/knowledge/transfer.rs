//! Import and export, a batch at a time. An export is the signed records themselves, so it can be checked and imported.

use std::{rc::Rc, time::Duration};

use serde::{Deserialize, Serialize, de::IgnoredAny};
use serde_json::value::RawValue;

use super::{
    Draft, Knowledge, Token, duplicates,
    writing::{Manner, Prepared},
};
use crate::{
    Code, Error, Result, limits,
    record::{EntryId, Hash, Note, Signed, Visibility, json},
    replica::{Outcome, Record, Source, Version},
    secrets::Secrets,
};

const EXPORT_PAGE: usize = 128;

#[derive(Debug, Deserialize)]
#[cfg_attr(test, derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct Import {
    #[cfg_attr(test, ts(type = "unknown[]"))]
    pub entries: Vec<Box<RawValue>>,
    /// For the entries that name none, and the most for those that do.
    pub visibility: Option<Visibility>,
    pub dry_run: Option<bool>,
}

#[derive(Debug, Default, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct BatchReport {
    pub imported: usize,
    pub duplicates: usize,
    pub rejected: Vec<Rejection>,
    /// In a dry run, what would be imported, so that the caller can tell the repeats in later batches.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(test, ts(optional))]
    pub fingerprints: Option<Vec<Hash>>,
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
    pub async fn import(&self, import: Import, token: Token, secrets: Secrets) -> Result<BatchReport> {
        limits::check_items("one batch of an import", &import.entries, limits::IMPORT_BATCH)?;
        let dry_run = import.dry_run.unwrap_or_default();
        let (mut notes, mut signed) = ((Vec::new(), Vec::new()), (Vec::new(), Vec::new()));
        for (index, row) in import.entries.iter().enumerate() {
            match self.read_row(row, token, index, import.visibility, secrets) {
                Ok(Row::Signed(version)) => signed.extend([(index, version)]),
                Ok(Row::Note(note)) => notes.extend([(index, Ok(note))]),
                Err(error) => notes.extend([(index, Err(error))]),
            }
        }

        let mut report = BatchReport { fingerprints: dry_run.then(Vec::new), ..BatchReport::default() };
        let mut to_deliver = Vec::new();
        let written = self.write(notes.1, Manner { secrets, skips_retracted: true, dry_run }).await?;
        for (index, written) in notes.0.into_iter().zip(written) {
            report.count(
                index,
                written.as_ref().map(|it| {
                    it.version.lesson().filter(|_| !it.duplicate).map(|it| duplicates::fingerprint(&it.note))
                }),
            );
            to_deliver.extend(written.ok().filter(|written| written.fresh).map(|written| written.version));
        }
        let verdicts = if dry_run {
            self.foresee(&signed.1).await?
        } else {
            self.replica.admit(signed.1.iter().cloned().map(Record::Version).map(Ok).collect(), Source::Local).await?
        };
        for ((index, version), verdict) in signed.0.into_iter().zip(signed.1).zip(verdicts) {
            report.count(
                index,
                verdict.as_ref().map(|outcome| (*outcome == Outcome::Stored).then(|| version.signed.hash())),
            );
            to_deliver.extend((verdict == Ok(Outcome::Stored)).then_some(version));
        }

        if !dry_run {
            self.courier.deliver(to_deliver).await;
        }
        // A timer, because in wasm nothing else lets the host's event loop run between batches.
        self.replica.runtime.sleep(Duration::ZERO).await;
        Ok(report)
    }

    /// What admission would say, as far as this node knows the authors.
    async fn foresee(&self, versions: &[Rc<Version>]) -> Result<Vec<Result<Outcome>>> {
        let stored = self.replica.versions(&Vec::from_iter(versions.iter().map(|version| version.id()))).await?;
        let verdict = |(version, stored): (&Rc<Version>, Option<Rc<Version>>)| match stored {
            Some(stored) if stored.rank() >= version.rank() => Ok(Outcome::Unchanged),
            _ if version.writer().is_some_and(|author| self.replica.trusts(&author)) => Ok(Outcome::Stored),
            _ => Err(Error::untrusted("its author is no member of this mesh")),
        };
        Ok(versions.iter().zip(stored).map(verdict).collect())
    }

    fn read_row(
        &self,
        row: &RawValue,
        token: Token,
        index: usize,
        reach: Option<Visibility>,
        secrets: Secrets,
    ) -> Result<Row> {
        #[derive(Deserialize)]
        #[serde(expecting = "an object with a domain and content")]
        struct Shape {
            lesson: Option<IgnoredAny>,
            signature: Option<IgnoredAny>,
        }

        let shape: Shape = json::parse(row.get())?;
        if shape.lesson.is_none() || shape.signature.is_none() {
            let mut draft: Draft = json::parse(row.get())?;
            draft.visibility = draft.visibility.into_iter().chain(reach).min();
            return self.prepare(draft, token, index).map(Row::Note);
        }
        let version = Version::new(Signed::verify(row.get())?)?;
        let lesson = version.lesson().ok_or_else(|| Error::invalid("this record is no lesson"))?;
        if lesson.has_expired(self.replica.runtime.now()) {
            return Err(Error::invalid("this entry has expired"));
        }
        // A record cannot be kept as it is if it would reach too far, or is another key's and no mesh vouches for it. A
        // copy is signed in its place.
        let is_own = lesson.author == self.replica.agent();
        let reach = if is_own || self.replica.ledger().is_some() { reach } else { Some(Visibility::Private) };
        let visibility = reach.map_or(lesson.visibility, |reach| reach.min(lesson.visibility));
        if visibility > Visibility::Private {
            secrets.check_note(&lesson.note)?;
        }
        if visibility == lesson.visibility && (is_own || visibility > Visibility::Private) {
            return Ok(Row::Signed(version));
        }
        let id = if is_own { lesson.note.id.clone() } else { lesson.id.to_string() };
        let note = Note { id, domain: Some(lesson.domain.clone()), ..lesson.note.clone() };
        // An earlier date, so that it never outranks the record itself.
        let signed_at = lesson.signed_at.minus(Duration::from_millis(u64::from(is_own)));
        Version::new(note.sign(visibility, signed_at, &self.replica.identity.agent)?).map(Row::Signed)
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

impl BatchReport {
    /// An entry that is new comes with its fingerprint.
    fn count(&mut self, index: usize, outcome: Result<Option<Hash>, &Error>) {
        match outcome {
            Ok(None) => self.duplicates += 1,
            Ok(Some(fingerprint)) => {
                self.imported += 1;
                self.fingerprints.iter_mut().for_each(|all| all.push(fingerprint));
            }
            Err(error) => self.rejected.push(Rejection { index, code: error.code, message: error.message.clone() }),
        }
    }
}
