//! The stored versions that say something about others, in memory and filed by subject: remarks, corrections, the results
//! of tasks, and the retractions of those.

use std::{
    cell::{Cell, Ref, RefCell},
    rc::Rc,
};

use nocturne_protocol::{
    Result,
    hashing::{HashMap, HashSet},
    ports::{Signal, Timestamp},
    record::{Assignment, Domain, EntryId, Hash, PublicKey, Visibility},
    review::{Ballot, Electorate, Remark, Tally},
};

use super::{Batch, Change, Commit, Storage, Table, Version, View};

/// Roughly what one takes in memory.
const FILED_BYTES: usize = 1024;

#[derive(Default)]
// RENAME: ReviewIndex
pub struct Docket {
    files: RefCell<Files>,
    changed: Signal,
    /// Goes up with each change.
    revision: Cell<u64>,
    /// Goes up with each tally of a case about an operator.
    case_revision: Cell<u64>,
    /// The entries and operators that have gained a further tally, which may have replaced an earlier one.
    recounted: RefCell<HashSet<Hash>>,
    /// The voters, with the revisions of the ledger and of the cases at which they were worked out.
    pub(super) electorate: RefCell<((usize, u64), Rc<Electorate>)>,
}

#[derive(Default)]
// RENAME: IndexedRecords
pub struct Files {
    by_subject: HashMap<Hash, Vec<Rc<Filed>>>,
    by_id: HashMap<EntryId, Rc<Filed>>,
    /// For each agent, the tallies that have a ballot of its.
    by_voter: HashMap<PublicKey, HashSet<EntryId>>,
}

// RENAME: IndexedRecord
pub struct Filed {
    pub id: EntryId,
    pub hash: Hash,
    pub author: PublicKey,
    pub visibility: Visibility,
    pub signed_at: Timestamp,
    pub expires_at: Option<Timestamp>,
    /// A retraction has neither.
    pub remark: Option<Rc<Remark>>,
    pub sequel: Option<Sequel>,
}

/// A lesson that corrects others, or is the result of a task.
// RENAME: FollowUp
pub struct Sequel {
    pub text: Hash,
    pub domain: Domain,
    pub confidence: f64,
    pub replaces: Vec<EntryId>,
    pub task: Option<Assignment>,
}

impl Filed {
    pub fn tally(&self) -> Option<&Tally> {
        self.remark.as_ref()?.as_tally()
    }

    /// The ballots of a tally. Any other record has none.
    pub fn ballots(&self) -> impl Iterator<Item = &Ballot> {
        self.tally().into_iter().flat_map(|tally| &tally.ballots).map(|(ballot, _)| ballot)
    }
}

impl Files {
    pub fn about(&self, subject: &Hash) -> &[Rc<Filed>] {
        self.by_subject.get(subject).map_or(&[], Vec::as_slice)
    }

    pub fn get(&self, id: &EntryId) -> Option<&Filed> {
        self.by_id.get(id).map(Rc::as_ref)
    }

    pub fn all(&self) -> impl Iterator<Item = &Filed> {
        self.by_id.values().map(Rc::as_ref)
    }

    /// Every counted ballot that the agent has signed.
    pub fn ballots_of(&self, agent: PublicKey) -> impl Iterator<Item = &Ballot> {
        let tallies = self.by_voter.get(&agent).into_iter().flatten().filter_map(|id| self.get(id));
        tallies.flat_map(Filed::ballots).filter(move |ballot| ballot.public_key == agent)
    }
}

impl Docket {
    pub(super) async fn load(storage: &Storage) -> Result<Self> {
        let (docket, mut ids) = (Self::default(), Vec::new());
        let list = |(id, _)| {
            ids.push(id);
            Ok(())
        };
        storage.for_each(Table::Docket, 4096, list).await?;
        for ids in ids.chunks(256) {
            for stored in storage.get_all(Table::Entry, ids).await?.iter().flatten() {
                docket.file(&*Version::from_stored(stored)?);
            }
        }
        Ok(docket)
    }

    #[allow(dead_code, reason = "its users are still moving over")]
    pub fn changed(&self) -> &Signal {
        &self.changed
    }

    pub fn files(&self) -> Ref<'_, Files> {
        self.files.borrow()
    }

    pub fn revision(&self) -> u64 {
        self.revision.get()
    }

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

    fn file(&self, version: &Version) {
        let sequel = version.lesson().map(|lesson| Sequel {
            text: lesson.text,
            domain: lesson.domain.clone(),
            confidence: lesson.note.confidence,
            replaces: lesson.note.replaces(),
            task: lesson.note.task.clone(),
        });
        let filed = Rc::new(Filed {
            id: version.id(),
            hash: version.signed.hash(),
            author: version.author(),
            visibility: version.visibility(),
            signed_at: version.signed_at(),
            expires_at: version.expires_at(),
            remark: version.remark().cloned(),
            sequel,
        });
        let mut files = self.files.borrow_mut();
        for ballot in filed.ballots() {
            files.by_voter.entry(ballot.public_key).or_default().insert(filed.id);
            if !files.about(&ballot.motion.subject).is_empty() {
                self.recounted.borrow_mut().insert(ballot.motion.subject);
            }
        }
        for subject in version.subjects() {
            let file = files.by_subject.entry(subject).or_default();
            if !file.last().is_some_and(|last| Rc::ptr_eq(last, &filed)) {
                file.push(filed.clone());
            }
        }
        files.by_id.insert(filed.id, filed);
        self.note_change(version);
    }

    fn unfile(&self, version: &Version) {
        let mut files = self.files.borrow_mut();
        for subject in version.subjects() {
            let mut file = files.by_subject.remove(&subject).unwrap_or_default();
            file.retain(|filed| filed.id != version.id());
            if !file.is_empty() {
                files.by_subject.insert(subject, file);
            }
        }
        if let Some(filed) = files.by_id.remove(&version.id()) {
            for ballot in filed.ballots() {
                if let Some(tallies) = files.by_voter.get_mut(&ballot.public_key) {
                    tallies.remove(&filed.id);
                }
            }
        }
        self.note_change(version);
    }

    fn note_change(&self, version: &Version) {
        self.revision.update(|revision| revision + 1);
        self.changed.notify();
        let is_case = version.remark().and_then(|remark| remark.as_tally()?.motion.case).is_some();
        self.case_revision.update(|revision| revision + u64::from(is_case));
    }
}

impl View for Docket {
    fn stage<'a>(&'a self, changes: &'a [Change], batch: &mut Batch) -> Result<Commit<'a>> {
        let belongs = |version: &&Rc<Version>| !version.subjects().is_empty();
        let before: Vec<_> = changes.iter().flat_map(|change| &change.before).filter(belongs).collect();
        let after: Vec<_> = changes.iter().flat_map(|change| &change.after).filter(belongs).collect();
        before.iter().for_each(|version| batch.delete(Table::Docket, version.id().0));
        after.iter().for_each(|version| batch.put(Table::Docket, version.id().0, Vec::new()));
        Ok(Box::new(move || {
            before.iter().for_each(|version| self.unfile(version));
            after.iter().for_each(|version| self.file(version));
        }))
    }

    fn bytes(&self) -> usize {
        FILED_BYTES * self.files.borrow().by_id.len()
    }
}
