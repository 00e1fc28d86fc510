//! Deletes the tallies that later ones have replaced, so that changing a vote takes no more room or time than casting
//! it.
//!
//! Every node does this by itself, and no verdict changes by it. Repair may bring a deleted tally back from a node that
//! has not seen the later one yet, and it is then deleted again.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Result,
    hashing::{HashMap, HashSet},
    order::sorted_by_key,
    record::{EntryId, Hash},
    review::{Ballot, VoteTarget},
};

use crate::{
    registry::Services,
    replica::{IndexedRecord, ReviewEvaluator},
};

/// After so many subjects or tallies, other tasks get to run.
const PAGE_SIZE: usize = 256;

pub async fn run(services: Rc<Services>) {
    loop {
        services.reviews.changed().until(|| services.reviews.has_recounts()).await;
        let subjects: Vec<Hash> = services.reviews.take_recounts().into_iter().collect();
        for page in subjects.chunks(PAGE_SIZE) {
            let replaced: Vec<EntryId> =
                page.iter().flat_map(|subject| replaced_tallies(*subject, &services.trust.evaluator())).collect();
            if let Err(error) = delete_tallies(&services, &replaced).await {
                tracing::debug!("could not delete replaced tallies: {error}");
            }
            services.runtime.sleep(Duration::ZERO).await;
        }
    }
}

pub async fn delete_tallies(services: &Services, ids: &[EntryId]) -> Result<()> {
    for page in ids.chunks(PAGE_SIZE) {
        services.replica.delete_unchanged(&services.replica.existing_records(page).await?).await?;
    }
    Ok(())
}

/// Returns the tallies about an entry or an operator in which each ballot has a later one from the same operator.
///
/// A device whose votes are hidden belongs to no operator, so its ballots replace only its own.
fn replaced_tallies(subject: Hash, evaluator: &ReviewEvaluator) -> Vec<EntryId> {
    let records = evaluator.records.about(&subject);
    let operator_and_target = |ballot: &Ballot| {
        (evaluator.operator_of(&ballot.public_key).unwrap_or(ballot.public_key.as_operator()), ballot.target)
    };
    let mut latest = HashMap::default();
    for ballot in records.iter().flat_map(|record| record.ballots()) {
        let published = latest.entry(operator_and_target(ballot)).or_insert(ballot.published);
        *published = ballot.published.max(*published);
    }
    let is_replaced = |ballot: &Ballot| latest.get(&operator_and_target(ballot)) > Some(&ballot.published);

    let mut deletable = Vec::new();
    let mut by_case = HashMap::<VoteTarget, Vec<&IndexedRecord>>::default();
    for record in records {
        if let Some(tally) = record.tally()
            && record.ballots().all(is_replaced)
        {
            match tally.target.case {
                Some(_) => by_case.entry(tally.target).or_default().push(record),
                None => deletable.push(record.id),
            }
        }
    }
    for (case, replaced) in by_case {
        deletable.extend(deletable_in_case(&case, replaced, evaluator));
    }
    deletable
}

/// Returns those of the replaced tallies in a case of quarantine that its outcome does not depend on. A case has passed
/// if it had enough votes at any moment, so a replaced vote can still matter.
fn deletable_in_case(
    case: &VoteTarget,
    replaced: Vec<&IndexedRecord>,
    evaluator: &ReviewEvaluator,
) -> HashSet<EntryId> {
    let votes = evaluator.votes_about(case.subject, &|target| target == case);
    let passes_without = |tallies: &HashSet<EntryId>| {
        let rest: Vec<_> = votes.iter().filter(|vote| !tallies.contains(&vote.record)).copied().collect();
        evaluator.passes(case.owner, &rest)
    };
    let passes = evaluator.passes(case.owner, &votes);
    let all = replaced.iter().map(|record| record.id).collect();
    if passes_without(&all) == passes {
        return all;
    }
    let mut deletable = HashSet::default();
    for record in sorted_by_key(replaced, |record| (record.signed_at, record.id)) {
        deletable.insert(record.id);
        if passes_without(&deletable) != passes {
            deletable.remove(&record.id);
        }
    }
    deletable
}
