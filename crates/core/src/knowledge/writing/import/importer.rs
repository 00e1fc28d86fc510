//! Imports one batch of rows, and reports what became of each. A bad row is rejected alone.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Result,
    hashing::HashSet,
    limits,
    record::{EntryId, Hash, Signed, json},
    secrets::SecretPolicy,
};
use serde::{Deserialize, de::IgnoredAny};
use serde_json::value::RawValue;

use super::{
    dry_runs::DryRuns,
    origins::{OriginKey, Origins},
    preparer::{ImportPreparer, RowContext},
    report::{BatchReport, KeptPrivate, NotStored, Outdated},
    request::Import,
    restorer::RecordRestorer,
};
use crate::{
    knowledge::{
        lookup::EntryLookup,
        non_blank::non_blank,
        writing::{
            batch::WriteBatch,
            draft_signer::{DraftOutcome, DraftSigner, WriteEffect},
            own_texts::fingerprint,
            prepared_draft::PreparedDraft,
            store::EntryStore,
        },
    },
    registry::{RequestToken, Services},
    replica::{AdmissionOutcome, StoredRecord, successor},
};

pub struct Importer {
    services: Rc<Services>,
    preparer: ImportPreparer,
    signer: DraftSigner,
    restorer: RecordRestorer,
    store: Rc<EntryStore>,
    dry_runs: DryRuns,
}

/// The state of one batch while it is being imported. Each `usize` is the index of a row.
struct ImportState<'a> {
    request: &'a Import,
    token: RequestToken,
    secrets: SecretPolicy,
    /// The records that were signed for drafts.
    batch: WriteBatch<'a>,
    origins: Origins<'a>,
    /// The signed records that have yet to be stored.
    to_restore: Vec<(usize, Rc<StoredRecord>)>,
    /// The entries that a row has made outdated, which are reported if they still stand.
    maybe_outdated: Vec<(usize, EntryId)>,
    to_send: Vec<Rc<StoredRecord>>,
    report: BatchReport,
}

impl Importer {
    pub fn new(services: &Rc<Services>, store: &Rc<EntryStore>, lookup: &Rc<EntryLookup>) -> Self {
        Self {
            services: services.clone(),
            preparer: ImportPreparer::new(services, lookup),
            signer: DraftSigner::new(services, lookup),
            restorer: RecordRestorer::new(services, lookup),
            store: store.clone(),
            dry_runs: DryRuns::default(),
        }
    }

    /// Imports the request's rows, except those that `is_skipped` picks, which the caller imports itself.
    pub async fn import(
        &self,
        request: &Import,
        is_skipped: &dyn Fn(&RawValue) -> bool,
        token: RequestToken,
        secrets: SecretPolicy,
    ) -> Result<BatchReport> {
        limits::check_items("one batch of an import", &request.entries, limits::IMPORT_BATCH)?;
        let mut state = ImportState {
            request,
            token,
            secrets,
            batch: self.store.begin_batch().await,
            origins: Origins::new(&self.services.storage),
            to_restore: Vec::new(),
            maybe_outdated: Vec::new(),
            to_send: Vec::new(),
            report: BatchReport::default(),
        };
        for (index, row) in request.entries.iter().enumerate().filter(|(_, row)| !is_skipped(row)) {
            if let Err(error) = self.import_row(&mut state, index, row).await {
                state.report.reject(index, error);
            }
        }
        self.restore_records(&mut state).await?;
        self.report_outdated(&mut state).await?;
        let report = self.save_and_send(state).await?;
        // In wasm only a timer lets the host's event loop run between batches.
        self.services.runtime.sleep(Duration::ZERO).await;
        Ok(report)
    }

    async fn import_row(&self, state: &mut ImportState<'_>, index: usize, row: &RawValue) -> Result<()> {
        if !is_signed_record(row)? {
            return self.import_draft(state, index, row).await;
        }
        let exported = StoredRecord::new(Signed::verify(row.get())?)?;
        let records = self.restorer.records_to_store(exported, state.request.visibility, state.secrets).await?;
        if records.is_empty() {
            state.report.skipped += 1;
        }
        state.to_restore.extend(records.into_iter().map(|record| (index, record)));
        Ok(())
    }

    async fn import_draft(&self, state: &mut ImportState<'_>, index: usize, row: &RawValue) -> Result<()> {
        let context = RowContext {
            index,
            token: state.token,
            secrets: state.secrets,
            visibility: state.request.visibility,
            origins: &state.origins,
            batch: &state.batch,
        };
        let prepared = self.preparer.prepare(json::parse(row.get())?, &context).await?;
        let outcome = self.signer.sign(&prepared, &mut state.batch).await?;

        let id = outcome.record.id();
        if let Some(corrected) = unreplaced_entry(&prepared, &outcome) {
            state.maybe_outdated.push((index, corrected));
        }
        if let Some(reference) = non_blank(prepared.draft.reference.as_deref()) {
            state.origins.insert(OriginKey::of_reference(reference), id).await?;
        }
        if let Some(origin) = OriginKey::of_origin(&prepared.draft) {
            let earlier = state.origins.insert(origin, id).await?;
            state.maybe_outdated.extend(earlier.into_iter().map(|earlier| (index, earlier)));
        }
        state.report.add_ignored(prepared.draft.ignored_fields());
        self.report_draft(state, index, outcome);
        Ok(())
    }

    fn report_draft(&self, state: &mut ImportState, index: usize, outcome: DraftOutcome) {
        let DraftOutcome { record, effect, narrowed_because, notices, .. } = outcome;
        if let Some(reason) = narrowed_because {
            state.report.kept_private.push(KeptPrivate { index, reason });
        }
        if effect == WriteEffect::Duplicate {
            state.report.not_stored.extend(notices.into_iter().map(|reason| NotStored {
                index,
                id: record.id(),
                reason,
            }));
            state.report.duplicates += 1;
        } else {
            let row_hash = record.lesson().map_or(record.signed.hash(), |lesson| fingerprint(&lesson.body));
            self.report_imported(state, record, row_hash);
        }
    }

    /// `row_hash` is the same for any row that repeats this one, which is how a dry run recognises duplicates.
    fn report_imported(&self, state: &mut ImportState, record: Rc<StoredRecord>, row_hash: Hash) {
        if state.request.is_dry_run()
            && let Some(run) = &state.request.run
            && !self.dry_runs.insert(run, row_hash)
        {
            state.report.duplicates += 1;
            return;
        }
        state.report.count_imported(record.lesson().map(|lesson| lesson.visibility));
        state.to_send.push(record);
    }

    /// Stores the signed records, or in a dry run predicts the outcome.
    async fn restore_records(&self, state: &mut ImportState<'_>) -> Result<()> {
        let (indices, records): (Vec<usize>, Vec<Rc<StoredRecord>>) =
            std::mem::take(&mut state.to_restore).into_iter().unzip();
        let outcomes = if state.request.is_dry_run() {
            self.restorer.predict(&records).await?
        } else {
            self.restorer.store(&records).await?
        };
        let mut rows = indices.into_iter().zip(records).zip(outcomes).peekable();
        while let Some(((index, record), outcome)) = rows.next() {
            // A row that gave two records is counted once, by the outcome of the second.
            if rows.peek().is_some_and(|((next_index, _), _)| *next_index == index) {
                state.to_send.push(record);
                continue;
            }
            match outcome {
                Ok(AdmissionOutcome::Stored) => self.report_imported(state, record.clone(), record.signed.hash()),
                Ok(AdmissionOutcome::Unchanged) => state.report.duplicates += 1,
                Err(error) if self.restorer.is_already_in_mesh(&record, &error).await => state.report.duplicates += 1,
                Err(error) => state.report.reject(index, error),
            }
        }
        Ok(())
    }

    /// An import withdraws no entry, so it names the outdated ones that are still in force.
    async fn report_outdated(&self, state: &mut ImportState<'_>) -> Result<()> {
        let ids: Vec<EntryId> = state.maybe_outdated.iter().map(|(_, id)| *id).collect();
        let records = self.services.replica.records(&ids).await?;
        let evaluator = self.services.trust.evaluator();
        for (&(index, id), record) in state.maybe_outdated.iter().zip(&records) {
            if let Some(lesson) = record.as_ref().and_then(|record| record.unexpired_lesson(evaluator.now))
                && successor(&evaluator, id, &lesson.author, lesson.visibility).is_none()
            {
                state.report.outdated.push(Outdated { index, id });
            }
        }
        Ok(())
    }

    async fn save_and_send(&self, state: ImportState<'_>) -> Result<BatchReport> {
        let ImportState { request, batch, origins, to_send, mut report, .. } = state;
        if request.is_dry_run() {
            return Ok(report);
        }
        self.store.save(batch.records()).await?;
        origins.save().await?;
        // This releases the write lock, so that other writes need not wait for the holders.
        drop(batch);

        let ids: HashSet<EntryId> = to_send.iter().map(|record| record.id()).collect();
        self.store.send(to_send).await;
        report.queued = ids.into_iter().filter(|id| self.store.is_queued(*id)).count();
        Ok(report)
    }
}

/// The entry that a draft corrects, if the draft's record is less visible than that entry or does not name it.
fn unreplaced_entry(prepared: &PreparedDraft, outcome: &DraftOutcome) -> Option<EntryId> {
    let corrected = prepared.corrected_lesson()?;
    let correction = outcome.record.lesson()?;
    let replaces_it = correction.visibility >= corrected.visibility && correction.body.supersedes.is_some();
    if replaces_it || correction.id == corrected.id { None } else { Some(corrected.id) }
}

/// Tells a signed record from a draft by the names of its fields. The signature is checked afterwards.
fn is_signed_record(row: &RawValue) -> Result<bool> {
    #[derive(Deserialize)]
    #[serde(expecting = "an object with a domain and content", rename_all = "camelCase")]
    struct Fields {
        signature: Option<IgnoredAny>,
        lesson: Option<IgnoredAny>,
        lesson_id: Option<IgnoredAny>,
        public_key: Option<IgnoredAny>,
    }

    let fields: Fields = json::parse(row.get())?;
    Ok(fields.signature.is_some() && fields.lesson.or(fields.lesson_id).or(fields.public_key).is_some())
}
