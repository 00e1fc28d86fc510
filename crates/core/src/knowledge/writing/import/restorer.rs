//! Restores the signed records of an export.
//!
//! A record is stored as it is wherever possible. If it is more visible than the import allows, or is another key's
//! while this node is in no mesh, this agent signs a copy instead. A copy's id follows from the original's, so the
//! corrections and retractions in an export still apply to the copies, in whatever order they come.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    record::{EntryId, Lesson, LessonBody, Retraction, Visibility},
    secrets::SecretPolicy,
};

use crate::{
    knowledge::{lookup::EntryLookup, stored::load_record},
    registry::Services,
    replica::{AdmissionOutcome, RecordSource, StoredRecord, VerifiedRecord},
};

pub struct RecordRestorer {
    services: Rc<Services>,
    lookup: Rc<EntryLookup>,
}

impl RecordRestorer {
    pub fn new(services: &Rc<Services>, lookup: &Rc<EntryLookup>) -> Self {
        Self { services: services.clone(), lookup: lookup.clone() }
    }

    /// The records to store for an exported one. There are none if only another key can restore it, and two for a
    /// retraction that applies both to the original and to this agent's copy.
    pub async fn records_to_store(
        &self,
        record: Rc<StoredRecord>,
        max_visibility: Option<Visibility>,
        secrets: SecretPolicy,
    ) -> Result<Vec<Rc<StoredRecord>>> {
        let is_own = record.author() == self.services.identity.agent.public();
        let visibility = if is_own || self.services.trust.ledger().is_some() {
            record.visibility().min(max_visibility.unwrap_or(Visibility::Public))
        } else {
            Visibility::Private
        };
        let keeps_original = visibility == record.visibility() && (is_own || visibility > Visibility::Private);

        if let Some(lesson) = record.lesson() {
            if lesson.has_expired(self.services.runtime.now()) {
                return Err(Error::invalid("this entry has expired"));
            }
            if visibility > Visibility::Private {
                secrets.check_lesson(&lesson.body)?;
            }
            return Ok(vec![if keeps_original { record } else { self.sign_copy(lesson, visibility).await? }]);
        }
        if is_own && (keeps_original || record.is_retraction()) {
            return Ok(vec![record]);
        }
        if is_own || !record.is_retraction() {
            return Ok(Vec::new());
        }

        let mut records = Vec::new();
        let copy = load_record(&self.services.replica, Some(self.id_of_copy(record.id()))).await?;
        let is_signed_by_author = record.signed.signer() == record.author();
        if is_signed_by_author && (copy.is_some() || !keeps_original) {
            records.push(self.retract_copy(&record, copy.map_or(Visibility::Private, |copy| copy.visibility()))?);
        }
        if keeps_original {
            records.push(record);
        }
        Ok(records)
    }

    /// Stores the records, and returns the outcome for each.
    pub async fn store(&self, records: &[Rc<StoredRecord>]) -> Result<Vec<Result<AdmissionOutcome>>> {
        let records = records.iter().map(|record| Ok(VerifiedRecord::Stored(record.clone()))).collect();
        self.services.replica.admit(records, RecordSource::Local).await
    }

    /// What [`store`](Self::store) would return, as far as this node knows the authors.
    pub async fn predict(&self, records: &[Rc<StoredRecord>]) -> Result<Vec<Result<AdmissionOutcome>>> {
        let stored = self.services.replica.records(&Vec::from_iter(records.iter().map(|record| record.id()))).await?;
        let predict = |(record, stored): (&Rc<StoredRecord>, Option<Rc<StoredRecord>>)| match stored {
            Some(stored) if stored.rank() >= record.rank() => Ok(AdmissionOutcome::Unchanged),
            _ if self.services.trust.trusts(&record.author()) => Ok(AdmissionOutcome::Stored),
            _ => Err(Error::untrusted("its author is no member of this mesh")),
        };
        Ok(records.iter().zip(stored).map(predict).collect())
    }

    /// Whether a refused record is in the mesh already. The entries of a member who has left cannot be sent again, but
    /// this node or the holders may still have them.
    pub async fn is_already_in_mesh(&self, record: &StoredRecord, refusal: &Error) -> bool {
        if refusal.code != Code::UntrustedNode || !self.services.trust.trusts(&record.author()) {
            return false;
        }
        matches!(self.lookup.find_local_first(&record.id().to_string()).await, Ok(Some(found)) if found.rank() >= record.rank())
    }

    /// The id of this agent's copy of another key's entry.
    fn id_of_copy(&self, original: EntryId) -> EntryId {
        EntryId::new(&self.services.identity.agent.public(), &original.to_string())
    }

    async fn sign_copy(&self, lesson: &Lesson, visibility: Visibility) -> Result<Rc<StoredRecord>> {
        let agent = self.services.identity.agent.public();
        let mut body = LessonBody { domain: Some(lesson.domain.clone()), ..lesson.body.clone() };
        let mut signed_at = lesson.signed_at;
        if lesson.author == agent {
            // The copy has the original's id, and must never outrank it.
            signed_at = signed_at.minus(Duration::from_millis(1));
        } else {
            body.id = lesson.id.to_string();
            let corrected = load_record(&self.services.replica, body.supersedes).await?;
            if corrected.is_none_or(|corrected| corrected.author() != agent) {
                body.supersedes = body.supersedes.map(|original| self.id_of_copy(original));
            }
        }
        StoredRecord::new(body.sign(visibility, signed_at, &self.services.identity.agent)?)
    }

    /// The lesson may come in a later row, so this names the copy by its id alone.
    fn retract_copy(&self, retraction: &StoredRecord, visibility: Visibility) -> Result<Rc<StoredRecord>> {
        let lesson_id = retraction.id().to_string();
        let agent = &self.services.identity.agent;
        StoredRecord::new(Retraction::sign_by_id(&lesson_id, visibility, retraction.signed_at(), agent)?)
    }
}
