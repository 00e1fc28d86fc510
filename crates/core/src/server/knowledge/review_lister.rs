//! Names the tallies, corrections and other review records that concern some entries, operators or categories. The asker
//! fetches those that it lacks, and evaluates them itself.

use std::{cmp::Reverse, rc::Rc};

use nocturne_protocol::{
    Result,
    hashing::HashSet,
    limits,
    order::sorted_by_key,
    record::{EntryId, Hash, Visibility},
    review::Body,
};

use crate::{
    knowledge::MAX_HITS,
    peers::{Dossier, Exhibit},
    registry::Services,
    replica::{Filed, Judge, Replica, TrustState},
};

/// More than one snapshot is named, since the asker may not accept the latest.
const MAX_SNAPSHOTS: usize = 2;

pub struct ReviewLister {
    replica: Rc<Replica>,
    trust: Rc<TrustState>,
}

impl ReviewLister {
    pub fn new(services: &Services) -> Self {
        Self { replica: services.replica.clone(), trust: services.trust.clone() }
    }

    pub async fn on_list_reviews(&self, request: Dossier) -> Result<Vec<Exhibit>> {
        limits::check_items("the list of subjects", &request.subjects, MAX_HITS)?;
        let ids: Vec<EntryId> = request.subjects.iter().map(|subject| EntryId(subject.0)).collect();
        let records = self.replica.versions(&ids).await?;
        // Whoever has the id of an unlisted entry may learn of its unlisted corrections.
        let all_are_unlisted = records
            .iter()
            .all(|record| record.as_ref().is_some_and(|record| record.visibility() == Visibility::Unlisted));
        let min_visibility = if all_are_unlisted { Visibility::Unlisted } else { Visibility::Public };
        Ok(self.list(request.subjects, min_visibility, Dossier::EXHIBITS))
    }

    /// The records about the subjects, then those about their corrections, and so on. The tallies that have decided a
    /// quarantine always come first, since they affect every author's weight.
    pub fn list(&self, mut subjects: Vec<Hash>, min_visibility: Visibility, limit: usize) -> Vec<Exhibit> {
        let evaluator = self.trust.evaluator();
        let mut listed = self.quarantine_tallies(&evaluator);
        let mut visited: HashSet<Hash> = subjects.iter().copied().collect();
        while !subjects.is_empty() && listed.len() < limit {
            for subject in std::mem::take(&mut subjects) {
                for record in relevant_records(subject, min_visibility, &evaluator) {
                    listed.push((record.id, record.hash));
                    if record.sequel.is_some() && visited.insert(Hash(record.id.0)) {
                        subjects.push(Hash(record.id.0));
                    }
                }
            }
        }
        listed.truncate(limit);
        listed
    }

    fn quarantine_tallies(&self, evaluator: &Judge) -> Vec<Exhibit> {
        let mut tallies = Vec::new();
        for (operator, next_case) in self.trust.decided_cases().iter() {
            for record in evaluator.files.about(&Hash(operator.0)) {
                if record.tally().and_then(|tally| tally.motion.case).is_some_and(|case| case < *next_case) {
                    tallies.push((record.id, record.hash));
                }
            }
        }
        tallies
    }
}

/// The records about a subject that still matter: tallies first, and then the newest first. A tally whose votes have all
/// been changed since does not.
fn relevant_records<'a>(subject: Hash, min_visibility: Visibility, evaluator: &'a Judge) -> Vec<&'a Filed> {
    let current_tallies: HashSet<EntryId> =
        evaluator.motions_under(subject).flatten().map(|vote| vote.record).collect();
    let is_relevant = |record: &&Filed| match record.tally() {
        Some(tally) => current_tallies.contains(&record.id) || tally.motion.case.is_some(),
        None => record.visibility >= min_visibility && evaluator.is_live(record),
    };
    let records = evaluator.files.about(&subject).iter().map(Rc::as_ref).filter(is_relevant);
    let mut records = sorted_by_key(records, |record| (record.tally().is_none(), Reverse(record.signed_at)));
    let first_review = records.first().and_then(|record| record.remark.as_ref());
    if first_review.is_some_and(|review| matches!(review.body, Body::Snapshot)) {
        records.truncate(MAX_SNAPSHOTS);
    }
    records
}
