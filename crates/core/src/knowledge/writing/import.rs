//! Imports one batch of drafts and signed records. Each draft takes the same step as a contribution does.

use std::{cell::RefCell, collections::VecDeque, rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashSet,
    limits,
    record::{EntryId, Hash, Hex, Signed, Visibility, json},
    secrets::Secrets,
};
use serde::{Deserialize, Serialize, de::IgnoredAny};
use serde_json::value::RawValue;

use super::{
    Draft, EntryWriter, Token,
    origins::{Origins, SourceName},
    own_texts::fingerprint,
    signing::{Corrected, Proposal, WriteBatch, WriteEffect, Written},
    without_blank,
};
use crate::replica::{Outcome, Record, Source, Version};

/// So many dry runs can go on side by side.
const DRY_RUNS: usize = 4;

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
    /// Entries that were imported earlier from the same origin with another text, and still stand.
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

/// What each of the latest dry runs would have stored so far.
#[derive(Default)]
pub(super) struct DryRuns(RefCell<VecDeque<(String, HashSet<Hash>)>>);

/// One batch, while it is being imported.
struct Importing<'a> {
    import: &'a Import,
    token: Token,
    secrets: Secrets,
    batch: WriteBatch,
    origins: Origins<'a>,
    /// Each signed record to store, with the place of the row that it came from.
    records: Vec<(usize, Rc<Version>)>,
    /// For each row with an origin, the other entries that came from there.
    same_origin: Vec<(usize, EntryId)>,
    to_deliver: Vec<Rc<Version>>,
    report: BatchReport,
}

impl EntryWriter {
    /// `is_handled` tells the rows that the caller imports itself.
    pub async fn import(
        &self,
        import: &Import,
        is_handled: &dyn Fn(&RawValue) -> bool,
        token: Token,
        secrets: Secrets,
    ) -> Result<BatchReport> {
        limits::check_items("one batch of an import", &import.entries, limits::IMPORT_BATCH)?;
        let is_dry_run = import.dry_run == Some(true);
        let mut state = Importing {
            import,
            token,
            secrets,
            batch: WriteBatch::new(secrets, true),
            origins: Origins::new(&self.replica.storage),
            records: Vec::new(),
            same_origin: Vec::new(),
            to_deliver: Vec::new(),
            report: BatchReport::default(),
        };

        let lock = self.write_lock.lock().await;
        for (index, row) in import.entries.iter().enumerate().filter(|(_, row)| !is_handled(row)) {
            if let Err(error) = self.import_row(&mut state, index, row).await {
                state.report.reject(index, error);
            }
        }
        self.restore_records(&mut state).await?;
        self.report_outdated(&mut state).await?;
        let Importing { batch, origins, to_deliver, mut report, .. } = state;
        if !is_dry_run {
            self.store(batch).await?;
            origins.save().await?;
        }
        drop(lock);

        if !is_dry_run {
            let ids: HashSet<EntryId> = to_deliver.iter().map(|version| version.id()).collect();
            self.knowledge.courier.deliver(to_deliver).await;
            report.queued = ids.iter().filter(|id| self.replica.outbox.contains(id)).count();
        }
        // A timer, because in wasm nothing else lets the host's event loop run between batches.
        self.replica.runtime.sleep(Duration::ZERO).await;
        Ok(report)
    }

    async fn import_row(&self, state: &mut Importing<'_>, index: usize, row: &RawValue) -> Result<()> {
        if is_signed_record(row)? {
            let version = Version::new(Signed::verify(row.get())?)?;
            let versions = self.versions_to_restore(version, state.import.visibility, state.secrets).await?;
            state.report.skipped += usize::from(versions.is_empty());
            state.records.extend(versions.into_iter().map(|version| (index, version)));
            return Ok(());
        }

        let mut draft: Draft = json::parse(row.get())?;
        let is_named_by_the_row = draft.visibility.is_some();
        draft.visibility = draft.visibility.into_iter().chain(state.import.visibility).min();
        let corrected = self.find_imported(state, &draft).await?;
        // The visibility of a whole import is no request to share the correction of an entry that is kept back.
        let inherited = corrected.as_ref().and_then(|corrected| Some(corrected.version.as_ref()?.visibility()));
        if !is_named_by_the_row && inherited.is_some() && inherited < draft.visibility {
            draft.visibility = None;
        }
        let earlier_import = self.visibility_of_earlier_import(state, &draft).await?;
        let lesson_id = self.lesson_id_for(state, &draft, index).await?;
        let proposal = Proposal { draft, lesson_id, corrected, task: None, taken_from: None, earlier_import };
        let written = self.write_draft(&proposal, &mut state.batch).await?;

        let id = written.version.id();
        // An import changes no other entry, so it only names one that a correction has failed to replace.
        if let Some(corrected) = proposal.corrected.as_ref().and_then(|corrected| corrected.version.as_ref())
            && corrected.id() != id
            && let Some(lesson) = written.version.lesson()
            && (lesson.visibility < corrected.visibility() || lesson.note.supersedes.is_none())
        {
            state.same_origin.push((index, corrected.id()));
        }
        if let Some(reference) = without_blank(proposal.draft.reference.as_deref()) {
            state.origins.note(SourceName::of_reference(reference), id).await?;
        }
        if let Some(origin) = without_blank(proposal.draft.origin.as_deref()) {
            let earlier = state.origins.note(SourceName::of_origin(origin), id).await?;
            state.same_origin.extend(earlier.into_iter().map(|earlier| (index, earlier)));
        }
        for field in proposal.draft.ignored_fields() {
            if !state.report.ignored.contains(field) && state.report.ignored.len() < limits::LIST_ITEMS {
                state.report.ignored.push(field.clone());
            }
        }
        self.report_draft(state, index, written);
        Ok(())
    }

    /// The entry that a draft corrects: one that was imported under that name, one with that id, or else the one that
    /// a later draft with that `ref` will become.
    async fn find_imported(&self, state: &Importing<'_>, draft: &Draft) -> Result<Option<Corrected>> {
        let Some(given) = draft.corrects() else { return Ok(None) };
        let mut id = state.origins.entries_of(SourceName::of_reference(given)).await?.first().copied();
        if id.is_none() && given.len() <= 2 * size_of::<EntryId>() && given.chars().all(|c| c.is_ascii_hexdigit()) {
            match self.knowledge.find_nearby(given).await {
                Ok(Some(version)) => return Ok(Some(Corrected { id: version.id(), version: Some(version) })),
                Ok(None) => {}
                Err(error) if error.code == Code::Unreachable && draft.visibility == Some(Visibility::Private) => {}
                Err(error) => return Err(Error { message: format!("supersedes: {error}"), ..error }),
            }
        }
        let id = *id.get_or_insert_with(|| EntryId::new(&self.replica.agent(), &self.lesson_id_of_reference(given)));
        Ok(Some(Corrected { id, version: self.version_in(&state.batch, id).await? }))
    }

    async fn visibility_of_earlier_import(&self, state: &Importing<'_>, draft: &Draft) -> Result<Option<Visibility>> {
        let Some(origin) = without_blank(draft.origin.as_deref()).filter(|_| draft.visibility.is_none()) else {
            return Ok(None);
        };
        let Some(id) = state.origins.entries_of(SourceName::of_origin(origin)).await?.first().copied() else {
            return Ok(None);
        };
        Ok(self.version_in(&state.batch, id).await?.map(|version| version.visibility()))
    }

    /// The first draft with a `ref` gets an id that follows from it, so that a correction can name it beforehand.
    async fn lesson_id_for(&self, state: &Importing<'_>, draft: &Draft, index: usize) -> Result<String> {
        if let Some(reference) = without_blank(draft.reference.as_deref()) {
            let lesson_id = self.lesson_id_of_reference(reference);
            let id = EntryId::new(&self.replica.agent(), &lesson_id);
            if self.version_in(&state.batch, id).await?.is_none() {
                return Ok(lesson_id);
            }
        }
        Ok(state.token.lesson_id(index))
    }

    /// It is keyed with this agent's secret, since a lesson's id is published and a `ref` may be a path.
    fn lesson_id_of_reference(&self, reference: &str) -> String {
        let reference = Hex::<32>::decode(reference.as_bytes()).map_or(reference.as_bytes().to_vec(), Vec::from);
        Token(Hash::of(&[b"nocturne-ref:", &self.replica.identity.agent.seed(), &reference])).lesson_id(0)
    }

    async fn version_in(&self, batch: &WriteBatch, id: EntryId) -> Result<Option<Rc<Version>>> {
        match batch.get(id) {
            Some(version) => Ok(Some(version)),
            None => Ok(self.replica.versions(&[id]).await?.pop().flatten()),
        }
    }

    fn report_draft(&self, state: &mut Importing, index: usize, written: Written) {
        let Written { version, effect, narrowed_because, notices, .. } = written;
        state.report.kept_private.extend(narrowed_because.map(|reason| KeptPrivate { index, reason }));
        if effect == WriteEffect::Duplicate {
            let id = version.id();
            state.report.not_stored.extend(notices.into_iter().map(|reason| NotStored { index, id, reason }));
            state.report.duplicates += 1;
        } else {
            let name = version.lesson().map_or(version.signed.hash(), |lesson| fingerprint(&lesson.note));
            self.report_stored(state, version, name);
        }
    }

    /// `name` is the same for a row that repeats this one.
    fn report_stored(&self, state: &mut Importing, version: Rc<Version>, name: Hash) {
        let dry_run = state.import.run.as_deref().filter(|_| state.import.dry_run == Some(true));
        if dry_run.is_some_and(|run| !self.dry_runs.is_first_sight(run, name)) {
            state.report.duplicates += 1;
            return;
        }
        state.report.imported += 1;
        match version.lesson().map(|lesson| lesson.visibility) {
            Some(Visibility::Public) => state.report.visibility.public += 1,
            Some(Visibility::Unlisted) => state.report.visibility.unlisted += 1,
            Some(Visibility::Private) => state.report.visibility.private += 1,
            None => {}
        }
        state.to_deliver.push(version);
    }

    /// Admits the signed records. A row may have given two, and counts once, by the last.
    async fn restore_records(&self, state: &mut Importing<'_>) -> Result<()> {
        let records = std::mem::take(&mut state.records);
        let versions: Vec<Rc<Version>> = records.iter().map(|(_, version)| version.clone()).collect();
        let verdicts = if state.import.dry_run == Some(true) {
            self.foresee(&versions).await?
        } else {
            self.replica.admit(versions.into_iter().map(Record::Version).map(Ok).collect(), Source::Local).await?
        };
        let mut outcomes = records.into_iter().zip(verdicts).peekable();
        while let Some(((index, version), verdict)) = outcomes.next() {
            match verdict {
                _ if outcomes.peek().is_some_and(|((next, _), _)| *next == index) => state.to_deliver.push(version),
                Ok(Outcome::Stored) => self.report_stored(state, version.clone(), version.signed.hash()),
                Ok(Outcome::Unchanged) => state.report.duplicates += 1,
                Err(error) if error.code == Code::UntrustedNode && self.is_in_the_mesh(&version).await => {
                    state.report.duplicates += 1;
                }
                Err(error) => state.report.reject(index, error),
            }
        }
        Ok(())
    }

    /// The entries of a member who has left cannot be sent again, but this node or the holders may still have them.
    async fn is_in_the_mesh(&self, version: &Version) -> bool {
        self.replica.trusts(&version.author())
            && (self.knowledge.find_nearby(&version.id().to_string()).await)
                .is_ok_and(|found| found.is_some_and(|found| found.rank() >= version.rank()))
    }

    /// What admission would say, as far as this node knows the authors.
    async fn foresee(&self, versions: &[Rc<Version>]) -> Result<Vec<Result<Outcome>>> {
        let stored = self.replica.versions(&Vec::from_iter(versions.iter().map(|version| version.id()))).await?;
        let verdict = |(version, stored): (&Rc<Version>, Option<Rc<Version>>)| match stored {
            Some(stored) if stored.rank() >= version.rank() => Ok(Outcome::Unchanged),
            _ if self.replica.trusts(&version.author()) => Ok(Outcome::Stored),
            _ => Err(Error::untrusted("its author is no member of this mesh")),
        };
        Ok(versions.iter().zip(stored).map(verdict).collect())
    }

    async fn report_outdated(&self, state: &mut Importing<'_>) -> Result<()> {
        let ids: Vec<EntryId> = state.same_origin.iter().map(|(_, id)| *id).collect();
        let versions = self.replica.versions(&ids).await?;
        let judge = self.replica.judge();
        for (&(index, id), version) in state.same_origin.iter().zip(&versions) {
            let lesson = version.as_ref().and_then(|version| version.current(judge.now));
            if lesson.is_some_and(|lesson| judge.successor(id, &lesson.author, lesson.visibility).is_none()) {
                state.report.outdated.push(Outdated { index, id });
            }
        }
        Ok(())
    }
}

impl BatchReport {
    pub(crate) fn reject(&mut self, index: usize, error: Error) {
        self.rejected.push(Rejection { index, code: error.code, message: error.message });
    }
}

impl DryRuns {
    fn is_first_sight(&self, run: &str, name: Hash) -> bool {
        let mut runs = self.0.borrow_mut();
        if let Some((_, seen)) = runs.iter_mut().find(|(known, _)| known == run) {
            return seen.insert(name);
        }
        runs.truncate(DRY_RUNS - 1);
        runs.push_front((run.to_owned(), HashSet::from_iter([name])));
        true
    }
}

/// A record is told by its outline. Whether it is well signed is checked afterwards.
fn is_signed_record(row: &RawValue) -> Result<bool> {
    #[derive(Deserialize)]
    #[serde(expecting = "an object with a domain and content", rename_all = "camelCase")]
    struct Outline {
        signature: Option<IgnoredAny>,
        lesson: Option<IgnoredAny>,
        lesson_id: Option<IgnoredAny>,
        public_key: Option<IgnoredAny>,
    }

    let outline: Outline = json::parse(row.get())?;
    Ok(outline.signature.is_some() && outline.lesson.or(outline.lesson_id).or(outline.public_key).is_some())
}
