//! Names the tallies, corrections and other review records that concern some entries, operators or categories. The asker
//! fetches those that it lacks, and evaluates them itself.

use std::{cmp::Reverse, rc::Rc};

use nocturne_protocol::{
    Result,
    hashing::HashSet,
    limits,
    order::sorted_by_key,
    record::{EntryId, Hash, Visibility},
    review::ReviewBody,
};

use crate::{
    knowledge::MAX_HITS,
    peers::{ListReviews, RecordRef},
    registry::Services,
    replica::{IndexedRecord, ReviewEvaluator},
};

/// More than one snapshot is named, since the asker may not accept the latest.
const MAX_SNAPSHOTS: usize = 2;

pub async fn on_list_reviews(services: &Services, request: ListReviews) -> Result<Vec<RecordRef>> {
    limits::check_items("the list of subjects", &request.subjects, MAX_HITS)?;
    let ids: Vec<EntryId> = request.subjects.iter().map(|subject| EntryId(subject.0)).collect();
    let records = services.replica.records(&ids).await?;
    // Whoever has the id of an unlisted entry may learn of its unlisted corrections.
    let all_are_unlisted =
        records.iter().all(|record| record.as_ref().is_some_and(|record| record.visibility() == Visibility::Unlisted));
    let min_visibility = if all_are_unlisted { Visibility::Unlisted } else { Visibility::Public };
    Ok(list(services, request.subjects, min_visibility, ListReviews::MAX_RECORDS))
}

/// The records about the subjects, then those about their corrections, and so on. The tallies that have decided a
/// quarantine always come first, since they affect every author's weight.
pub fn list(services: &Services, mut subjects: Vec<Hash>, min_visibility: Visibility, limit: usize) -> Vec<RecordRef> {
    let evaluator = services.trust.evaluator();
    let mut listed = quarantine_tallies(services, &evaluator);
    let mut visited: HashSet<Hash> = subjects.iter().copied().collect();
    while !subjects.is_empty() && listed.len() < limit {
        for subject in std::mem::take(&mut subjects) {
            for record in relevant_records(subject, min_visibility, &evaluator) {
                listed.push((record.id, record.hash));
                if record.follow_up.is_some() && visited.insert(Hash(record.id.0)) {
                    subjects.push(Hash(record.id.0));
                }
            }
        }
    }
    listed.truncate(limit);
    listed
}

fn quarantine_tallies(services: &Services, evaluator: &ReviewEvaluator) -> Vec<RecordRef> {
    let mut tallies = Vec::new();
    for (operator, next_case) in services.trust.decided_cases().iter() {
        for record in evaluator.records.about(&Hash(operator.0)) {
            if record.tally().and_then(|tally| tally.target.case).is_some_and(|case| case < *next_case) {
                tallies.push((record.id, record.hash));
            }
        }
    }
    tallies
}

/// The records about a subject that still matter: tallies first, and then the newest first. A tally whose votes have all
/// been changed since does not.
fn relevant_records<'a>(
    subject: Hash,
    min_visibility: Visibility,
    evaluator: &'a ReviewEvaluator,
) -> Vec<&'a IndexedRecord> {
    let current_tallies: HashSet<EntryId> =
        evaluator.votes_by_target(subject).flatten().map(|vote| vote.record).collect();
    let is_relevant = |record: &&IndexedRecord| match record.tally() {
        Some(tally) => current_tallies.contains(&record.id) || tally.target.case.is_some(),
        None => record.visibility >= min_visibility && evaluator.is_live(record),
    };
    let records = evaluator.records.about(&subject).iter().map(Rc::as_ref).filter(is_relevant);
    let mut records = sorted_by_key(records, |record| (record.tally().is_none(), Reverse(record.signed_at)));
    let first_review = records.first().and_then(|record| record.review.as_ref());
    if first_review.is_some_and(|review| matches!(review.body, ReviewBody::Snapshot)) {
        records.truncate(MAX_SNAPSHOTS);
    }
    records
}
