//! Deletes the tallies that later ones have replaced, so that changing a vote takes no more room or time than casting it.
//!
//! Every node does this by itself, and no verdict changes by it. Repair may bring a deleted tally back from a node that
//! has not seen the later one yet, and it is then deleted again.

use std::time::Duration;

use nocturne_protocol::{
    Result,
    hashing::{HashMap, HashSet},
    order::sorted_by_key,
    record::{EntryId, Hash},
    review::{Ballot, Motion},
};

use crate::replica::{Filed, Judge, Replica};

/// After so many subjects or tallies, other tasks get a turn.
const PAGE: usize = 256;

pub(super) async fn run_pruning(replica: &Replica) {
    loop {
        replica.changed.until(|| replica.docket.has_recounts()).await;
        let subjects = Vec::from_iter(replica.docket.take_recounts());
        for page in subjects.chunks(PAGE) {
            if let Err(error) = prune(page, replica).await {
                tracing::debug!("could not delete replaced tallies: {error}");
            }
            replica.runtime.sleep(Duration::ZERO).await;
        }
    }
}

async fn prune(subjects: &[Hash], replica: &Replica) -> Result<()> {
    let replaced: Vec<_> = subjects.iter().flat_map(|subject| replaced_tallies(*subject, &replica.judge())).collect();
    delete_tallies(&replaced, replica).await
}

pub(super) async fn delete_tallies(ids: &[EntryId], replica: &Replica) -> Result<()> {
    for page in ids.chunks(PAGE) {
        let versions: Vec<_> = replica.versions(page).await?.into_iter().flatten().collect();
        replica.release(&versions).await?;
    }
    Ok(())
}

/// The tallies about an entry or an operator in which each ballot has a later one from the same operator.
///
/// A device whose votes are hidden belongs to no operator, so its ballots replace only its own.
fn replaced_tallies(subject: Hash, judge: &Judge) -> Vec<EntryId> {
    let files = judge.files.about(&subject);
    let voter_and_motion = |ballot: &Ballot| {
        (judge.operator_of(&ballot.public_key).unwrap_or(ballot.public_key.as_operator()), ballot.motion)
    };
    let mut latest = HashMap::default();
    for ballot in files.iter().flat_map(|filed| filed.ballots()) {
        let published = latest.entry(voter_and_motion(ballot)).or_insert(ballot.published);
        *published = ballot.published.max(*published);
    }
    let is_replaced = |ballot: &Ballot| latest.get(&voter_and_motion(ballot)) > Some(&ballot.published);

    let mut by_motion = HashMap::<Motion, Vec<&Filed>>::default();
    for filed in files {
        if let Some(tally) = filed.tally().filter(|_| filed.ballots().all(is_replaced)) {
            by_motion.entry(tally.motion).or_default().push(filed);
        }
    }
    let dispensable = by_motion.into_iter().flat_map(|(motion, tallies)| match motion.case {
        Some(_) => dispensable_in_a_case(&motion, tallies, judge),
        None => tallies.iter().map(|filed| filed.id).collect(),
    });
    dispensable.collect()
}

/// A case has passed if it had enough votes at any moment, so a replaced vote stays while the outcome depends on it.
fn dispensable_in_a_case(motion: &Motion, replaced: Vec<&Filed>, judge: &Judge) -> HashSet<EntryId> {
    let votes = judge.votes_under(motion.subject, &|other| other == motion);
    let passes_without = |tallies: &HashSet<EntryId>| {
        let rest: Vec<_> = votes.iter().filter(|vote| !tallies.contains(&vote.record)).copied().collect();
        judge.passes(motion.owner, &rest)
    };
    let outcome = judge.passes(motion.owner, &votes);
    let all = replaced.iter().map(|filed| filed.id).collect();
    if passes_without(&all) == outcome {
        return all;
    }
    let mut dispensable = HashSet::default();
    for filed in sorted_by_key(replaced, |filed| (filed.signed_at, filed.id)) {
        dispensable.insert(filed.id);
        if passes_without(&dispensable) != outcome {
            dispensable.remove(&filed.id);
        }
    }
    dispensable
}
