//! Decides which correction of an entry is in force, and which still wait for votes.

use std::cmp::Reverse;

use nocturne_protocol::{
    hashing::HashSet,
    order::sorted_by_key,
    record::{EntryId, Hash, Lesson, PublicKey, Visibility},
    review::{Choice, Verdict, WeightedVote},
};

use super::{
    evaluator::ReviewEvaluator,
    review_index::{FollowUp, IndexedRecord},
};

/// What a correction is judged by, whether or not it is in the index.
struct Correction<'a> {
    id: EntryId,
    text_hash: Hash,
    author: &'a PublicKey,
    is_task_result: bool,
}

impl<'a> Correction<'a> {
    fn of(record: &'a IndexedRecord, follow_up: &FollowUp) -> Self {
        let is_task_result = follow_up.task.is_some();
        Self { id: record.id, text_hash: follow_up.text_hash, author: &record.author, is_task_result }
    }
}

struct Assessment {
    verdict: Verdict,
    /// How many more votes in favour the correction needs to be in force.
    votes_missing: u32,
}

/// Returns the live corrections of an entry that have at least this visibility.
fn corrections<'a>(
    evaluator: &'a ReviewEvaluator,
    id: EntryId,
    visibility: Visibility,
) -> impl Iterator<Item = (&'a IndexedRecord, &'a FollowUp)> {
    let follow_ups = evaluator.follow_ups(Hash(id.0), visibility);
    follow_ups.filter(move |(record, follow_up)| record.id != id && follow_up.replaces.contains(&id))
}

/// Judges a correction of an entry by `corrected_author`.
///
/// The author's own needs no votes unless it is disputed, but as the result of a task it has to be accepted.
/// Between two who share a vote nobody else's counts, so there the author's vote in favour makes it as good as its
/// own.
fn assess(evaluator: &ReviewEvaluator, correction: Correction, corrected_author: &PublicKey) -> Assessment {
    let Some(owner) = evaluator.owner_of(correction.author) else {
        return Assessment { verdict: Verdict::from_votes(&[]), votes_missing: u32::MAX };
    };
    let votes = evaluator.votes_on_entry(correction.id, correction.text_hash, correction.author);
    let corrected_owner = evaluator.owner_of(corrected_author);
    let is_own = Some(owner) == corrected_owner;
    if is_own && votes.is_empty() {
        return Assessment { verdict: Verdict::from_votes(&[]), votes_missing: u32::from(correction.is_task_result) };
    }
    let verdict = evaluator.verdict_for(owner, &votes, corrected_owner);
    let stands = if correction.is_task_result { verdict.is_accepted() } else { !verdict.is_disputed() };
    let mut votes_missing = verdict.votes_to_overrule(&evaluator.policy);
    if stands && corrected_owner.is_some_and(|corrected| evaluator.share_a_vote(owner, corrected)) {
        let consents = |vote: &WeightedVote| Some(vote.operator) == corrected_owner && vote.ballot.vote == Choice::Up;
        let has_consent = is_own || votes.iter().any(consents);
        votes_missing = if has_consent { 0 } else { votes_missing.min(1) };
    }
    Assessment { verdict, votes_missing }
}

/// Returns how many more votes in favour a correction needs to replace an entry by `corrected_author`.
pub fn votes_missing(evaluator: &ReviewEvaluator, lesson: &Lesson, corrected_author: &PublicKey) -> u32 {
    let is_task_result = lesson.body.task.is_some();
    let correction = Correction { id: lesson.id, text_hash: lesson.text_hash, author: &lesson.author, is_task_result };
    assess(evaluator, correction, corrected_author).votes_missing
}

/// Returns the corrections of an entry that need more votes and are not disputed, the latest first.
pub fn waiting_corrections(
    evaluator: &ReviewEvaluator,
    id: EntryId,
    author: &PublicKey,
    visibility: Visibility,
) -> Vec<EntryId> {
    let waiting = corrections(evaluator, id, visibility).filter(|(record, follow_up)| {
        let assessment = assess(evaluator, Correction::of(record, follow_up), author);
        assessment.votes_missing > 0 && !assessment.verdict.is_disputed()
    });
    let waiting = sorted_by_key(waiting, |(record, _)| Reverse((record.signed_at, record.id)));
    waiting.into_iter().map(|(record, _)| record.id).collect()
}

/// Returns the correction that is in force: of those that need no more votes, the best supported, and then the
/// latest. One with less than the given visibility does not count.
pub fn successor<'a>(
    evaluator: &'a ReviewEvaluator,
    id: EntryId,
    author: &PublicKey,
    visibility: Visibility,
) -> Option<&'a IndexedRecord> {
    let in_force = corrections(evaluator, id, visibility).filter_map(|(record, follow_up)| {
        let assessment = assess(evaluator, Correction::of(record, follow_up), author);
        if assessment.votes_missing > 0 {
            return None;
        }
        let support = (follow_up.task.is_some(), assessment.verdict.level(&evaluator.policy));
        Some((record, support))
    });
    in_force.max_by_key(|(record, support)| (*support, record.signed_at, record.id)).map(|(record, _)| record)
}

/// Returns the end of the chain of successors, or `None` if the entry itself stands. A chain that runs in a circle
/// ends at the latest entry of that circle.
///
/// Each successor must be the first author's or be confirmed by votes. Otherwise whoever had one correction voted
/// in could swap it for any text.
pub fn last_successor<'a>(
    evaluator: &'a ReviewEvaluator,
    id: EntryId,
    author: &PublicKey,
    visibility: Visibility,
) -> Option<&'a IndexedRecord> {
    let mut current = successor(evaluator, id, author, visibility)?;
    let owner = evaluator.owner_of(author);
    let link = |record: &IndexedRecord| (record.id, owner, visibility as u8);
    let mut chain = Vec::<&IndexedRecord>::new();
    let mut visited = HashSet::default();
    let end = loop {
        if let Some(end) = evaluator.chain_ends.borrow().get(&link(current)) {
            break *end;
        }
        if !visited.insert(current.id) {
            let circle = chain.iter().skip_while(|record| record.id != current.id);
            break circle.max_by_key(|record| (record.signed_at, record.id))?.id;
        }
        chain.push(current);
        match successor(evaluator, current.id, author, visibility) {
            Some(next) => current = next,
            None => break current.id,
        }
    };
    evaluator.chain_ends.borrow_mut().extend(chain.iter().map(|record| (link(record), end)));
    if end == id { None } else { evaluator.records.get(&end) }
}
