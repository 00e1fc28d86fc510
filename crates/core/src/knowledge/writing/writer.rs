//! The path of one write, from a draft to the answer.

use std::rc::Rc;

use futures::future::join;
use nocturne_protocol::{
    Result,
    record::{EntryId, PublicKey, TaskReference, Visibility},
    secrets::SecretPolicy,
};

use super::{
    contribution::Contribution,
    corrections::CorrectionResolver,
    draft::Draft,
    draft_signer::{DraftOutcome, DraftSigner, WriteEffect},
    paste_resolver::PasteResolver,
    prepared_draft::{PreparedDraft, derive_lesson_id},
    store::EntryStore,
};
use crate::{
    knowledge::{lookup::EntryLookup, similar::SimilarEntries},
    registry::{RequestToken, Services},
    replica::StoredRecord,
};

pub struct EntryWriter {
    agent: PublicKey,
    corrections: CorrectionResolver,
    pastes: PasteResolver,
    signer: Rc<DraftSigner>,
    store: Rc<EntryStore>,
    lookup: Rc<EntryLookup>,
    similar: Rc<SimilarEntries>,
}

impl EntryWriter {
    pub fn new(
        services: &Rc<Services>,
        store: &Rc<EntryStore>,
        lookup: &Rc<EntryLookup>,
        similar: &Rc<SimilarEntries>,
    ) -> Self {
        let signer = Rc::new(DraftSigner::new(services, lookup));
        Self {
            agent: services.identity.agent.public(),
            corrections: CorrectionResolver::new(services, lookup),
            pastes: PasteResolver::new(services, lookup, similar, &signer),
            signer,
            store: store.clone(),
            lookup: lookup.clone(),
            similar: similar.clone(),
        }
    }

    /// Records a draft, and sends it to its holders unless it is private. `task` is the task that it is the result of,
    /// whose lease the caller has checked.
    pub async fn contribute(
        &self,
        draft: Draft,
        task: Option<TaskReference>,
        token: RequestToken,
        secrets: SecretPolicy,
    ) -> Result<Contribution> {
        let ignored = draft.fields_ignored_outside_imports();
        let mut prepared = self.prepare(draft, task, token, secrets).await?;
        if let Some(pasted) = self.pastes.resolve(&mut prepared).await? {
            return Ok(Contribution { duplicate: true, ignored, ..self.report_existing(pasted).await? });
        }

        let outcome = self.sign_and_save(&prepared).await?;
        let (delivery, similar) =
            join(self.store.send_and_report(outcome.record.clone()), self.find_similar(&outcome)).await;

        Ok(Contribution {
            duplicate: matches!(outcome.effect, WriteEffect::Duplicate | WriteEffect::Widened),
            notices: self.collect_notices(&prepared, &outcome),
            published: outcome.published,
            similar,
            ignored,
            ..delivery?
        })
    }

    /// Looks up the entries that affect who may read the draft. That can take a round trip, so no lock is held yet.
    async fn prepare(
        &self,
        draft: Draft,
        task: Option<TaskReference>,
        token: RequestToken,
        secrets: SecretPolicy,
    ) -> Result<PreparedDraft> {
        let quotes_private_entry = self.similar.contains_private_entry(&draft.content).await?;
        let corrected = self.corrections.find_corrected(&draft).await?;
        Ok(PreparedDraft {
            draft,
            lesson_id: derive_lesson_id(token, 0),
            corrected,
            task,
            copied_from: if quotes_private_entry { Some(Visibility::Private) } else { None },
            earlier_import: None,
            is_import: false,
            secrets,
        })
    }

    /// Signs the draft and writes it to disk, while the batch holds the write lock.
    async fn sign_and_save(&self, prepared: &PreparedDraft) -> Result<DraftOutcome> {
        let mut batch = self.store.begin_batch().await;
        let outcome = self.signer.sign(prepared, &mut batch).await?;
        self.store.save(batch.records()).await?;
        Ok(outcome)
    }

    /// The entries that say nearly the same as a newly created one.
    async fn find_similar(&self, outcome: &DraftOutcome) -> Vec<EntryId> {
        match outcome.record.lesson() {
            Some(lesson) if outcome.effect == WriteEffect::Created => self.similar.similar_to(lesson).await,
            _ => Vec::new(),
        }
    }

    /// The sentences that tell the writer what went otherwise than they may expect.
    fn collect_notices(&self, prepared: &PreparedDraft, outcome: &DraftOutcome) -> Vec<String> {
        let mut notices = Vec::new();
        if let Some(reason) = &outcome.narrowed_because {
            notices.push(format!("It is {}, because {reason}.", outcome.record.visibility()));
        }
        notices.extend_from_slice(&outcome.notices);
        if let Some(correction) = outcome.record.lesson()
            && let Some(corrected) = prepared.corrected_lesson()
        {
            notices.extend(self.corrections.notice_if_not_replaced(correction, corrected));
            notices.extend(self.corrections.notice_if_waiting(correction, corrected));
        }
        notices
    }

    /// Reports how far an entry has got that this request did not write.
    async fn report_existing(&self, record: Rc<StoredRecord>) -> Result<Contribution> {
        if record.author() == self.agent {
            return self.store.send_and_report(record).await;
        }
        let replicas = self.lookup.count_replicas(record.id()).await;
        Ok(Contribution::new(record.id(), record.visibility(), replicas, false))
    }
}
