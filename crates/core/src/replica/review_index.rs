//! An index in memory of the records that say something about others: review records, corrections, the results of
//! tasks, and the retractions of those. They are found by their subjects, which are entries, operators, tasks and
//! categories.

use std::{
    cell::{Cell, Ref, RefCell},
    rc::Rc,
};

use nocturne_protocol::{
    Result,
    hashing::{HashMap, HashSet},
    ports::{Signal, Timestamp},
    record::{Domain, EntryId, Hash, PublicKey, TaskReference, Visibility},
    review::{Ballot, ReviewRecord, Tally},
};

use super::{
    record::StoredRecord,
    storage::Storage,
    table::{Batch, Table},
    view::{Commit, RecordChange, View},
};

/// Roughly what one indexed record takes in memory.
const BYTES_PER_RECORD: usize = 1024;

/// What the index keeps of a record. A retraction has neither `review` nor `follow_up`.
pub struct IndexedRecord {
    pub id: EntryId,
    pub hash: Hash,
    pub author: PublicKey,
    pub visibility: Visibility,
    pub signed_at: Timestamp,
    pub expires_at: Option<Timestamp>,
    pub review: Option<Rc<ReviewRecord>>,
    pub follow_up: Option<FollowUp>,
}

/// A lesson that corrects others, or is the result of a task.
pub struct FollowUp {
    pub text_hash: Hash,
    pub domain: Domain,
    pub confidence: f64,
    pub replaces: Vec<EntryId>,
    pub task: Option<TaskReference>,
}

impl IndexedRecord {
    fn new(record: &StoredRecord) -> Self {
        let follow_up = record.lesson().map(|lesson| FollowUp {
            text_hash: lesson.text_hash,
            domain: lesson.domain.clone(),
            confidence: lesson.body.confidence,
            replaces: lesson.body.replaces(),
            task: lesson.body.task.clone(),
        });
        Self {
            id: record.id(),
            hash: record.signed.hash(),
            author: record.author(),
            visibility: record.visibility(),
            signed_at: record.signed_at(),
            expires_at: record.expires_at(),
            review: record.review().cloned(),
            follow_up,
        }
    }

    pub fn tally(&self) -> Option<&Tally> {
        self.review.as_ref()?.as_tally()
    }

    /// Returns the ballots of a tally. Any other record has none.
    pub fn ballots(&self) -> impl Iterator<Item = &Ballot> {
        let ballots = self.tally().map_or(&[][..], |tally| &tally.ballots);
        ballots.iter().map(|(ballot, _)| ballot)
    }
}

/// The contents of the index.
#[derive(Default)]
pub struct IndexedRecords {
    by_subject: HashMap<Hash, Vec<Rc<IndexedRecord>>>,
    by_id: HashMap<EntryId, Rc<IndexedRecord>>,
    /// For each agent, the ids of the tallies that have one of its ballots.
    by_voter: HashMap<PublicKey, HashSet<EntryId>>,
}

impl IndexedRecords {
    pub fn about(&self, subject: &Hash) -> &[Rc<IndexedRecord>] {
        self.by_subject.get(subject).map_or(&[], Vec::as_slice)
    }

    pub fn get(&self, id: &EntryId) -> Option<&IndexedRecord> {
        self.by_id.get(id).map(Rc::as_ref)
    }

    pub fn all(&self) -> impl Iterator<Item = &IndexedRecord> {
        self.by_id.values().map(Rc::as_ref)
    }

    /// Returns every counted ballot that the agent has signed.
    pub fn ballots_of(&self, agent: PublicKey) -> impl Iterator<Item = &Ballot> {
        let tallies = self.by_voter.get(&agent).into_iter().flatten().filter_map(|id| self.get(id));
        tallies.flat_map(IndexedRecord::ballots).filter(move |ballot| ballot.public_key == agent)
    }
}

#[derive(Default)]
pub struct ReviewIndex {
    records: RefCell<IndexedRecords>,
    revision: Cell<u64>,
    case_revision: Cell<u64>,
    /// The entries and operators that have gained a further tally, which may have replaced an earlier one.
    recounted: RefCell<HashSet<Hash>>,
    changed: Signal,
}

impl ReviewIndex {
    pub(super) async fn load(storage: &Storage) -> Result<Self> {
        let index = Self::default();
        let mut pages = storage.pages(Table::ReviewIndex, &[], 256);
        while let Some(rows) = pages.next().await? {
            for stored in storage.get_all(Table::Record, rows.iter().map(|(id, _)| id)).await?.iter().flatten() {
                index.insert(&*StoredRecord::from_stored(stored)?);
            }
        }
        Ok(index)
    }

    /// Fires when a record enters or leaves the index.
    pub fn changed(&self) -> &Signal {
        &self.changed
    }

    pub fn records(&self) -> Ref<'_, IndexedRecords> {
        self.records.borrow()
    }

    /// Returns a number that goes up with each change.
    pub fn revision(&self) -> u64 {
        self.revision.get()
    }

    /// Returns a number that goes up with each change to the tallies on quarantine. It is 0 if there have been none.
    pub(super) fn case_revision(&self) -> u64 {
        self.case_revision.get()
    }

    pub fn has_recounts(&self) -> bool {
        !self.recounted.borrow().is_empty()
    }

    /// Returns the subjects that have gained a further tally since the last call.
    pub fn take_recounts(&self) -> HashSet<Hash> {
        self.recounted.take()
    }

    fn insert(&self, record: &StoredRecord) {
        let indexed = Rc::new(IndexedRecord::new(record));
        let mut records = self.records.borrow_mut();
        for ballot in indexed.ballots() {
            records.by_voter.entry(ballot.public_key).or_default().insert(indexed.id);
            if !records.about(&ballot.target.subject).is_empty() {
                self.recounted.borrow_mut().insert(ballot.target.subject);
            }
        }
        for subject in record.subjects() {
            let about = records.by_subject.entry(subject).or_default();
            // A record may name one subject twice.
            if !about.last().is_some_and(|last| Rc::ptr_eq(last, &indexed)) {
                about.push(indexed.clone());
            }
        }
        records.by_id.insert(indexed.id, indexed);
        self.note_change(record);
    }

    fn remove(&self, record: &StoredRecord) {
        let mut records = self.records.borrow_mut();
        for subject in record.subjects() {
            let mut about = records.by_subject.remove(&subject).unwrap_or_default();
            about.retain(|indexed| indexed.id != record.id());
            if !about.is_empty() {
                records.by_subject.insert(subject, about);
            }
        }
        if let Some(indexed) = records.by_id.remove(&record.id()) {
            for ballot in indexed.ballots() {
                if let Some(tallies) = records.by_voter.get_mut(&ballot.public_key) {
                    tallies.remove(&indexed.id);
                }
            }
        }
        self.note_change(record);
    }

    fn note_change(&self, record: &StoredRecord) {
        self.revision.update(|revision| revision + 1);
        if record.is_quarantine_tally() {
            self.case_revision.update(|revision| revision + 1);
        }
        self.changed.notify();
    }
}

impl View for ReviewIndex {
    fn stage<'a>(&'a self, changes: &'a [RecordChange], batch: &mut Batch) -> Result<Commit<'a>> {
        let has_subjects = |record: &&StoredRecord| !record.subjects().is_empty();
        let removed: Vec<_> =
            changes.iter().filter_map(|change| change.before.as_deref()).filter(has_subjects).collect();
        let added: Vec<_> = changes.iter().filter_map(|change| change.after.as_deref()).filter(has_subjects).collect();
        for record in &removed {
            batch.delete(Table::ReviewIndex, record.id().0);
        }
        for record in &added {
            batch.put(Table::ReviewIndex, record.id().0, Vec::new());
        }
        Ok(Box::new(move || {
            for record in removed {
                self.remove(record);
            }
            for record in added {
                self.insert(record);
            }
        }))
    }

    fn bytes(&self) -> usize {
        BYTES_PER_RECORD * self.records.borrow().by_id.len()
    }
}
