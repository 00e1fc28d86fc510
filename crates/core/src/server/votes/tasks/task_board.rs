//! Works out which tasks follow from the entries and review records that a holder has. Each kind of cause is a
//! _trigger_.
//!
//! A _follow-up_ is an entry that corrects others, or is the result of a task.

use std::{cell::OnceCell, cmp::Reverse, time::Duration};

use nocturne_protocol::{
    hashing::HashSet,
    order::sorted_by_key,
    ports::Timestamp,
    record::{Domain, EntryId, Hash, OperatorId, PublicKey, TaskType, Visibility},
    review::{ReviewBody, ReviewCategory, Verdict},
};
use nocturne_search::{DocumentRef, MinHash};

use crate::{
    replica::{FollowUp, IndexedRecord, ReviewEvaluator, successor},
    votes::{Task, TaskFilter},
};

/// A task is raised when a domain has more observations than this that no synthesis covers.
const MAX_UNMERGED_OBSERVATIONS: usize = 10;
/// A task is raised when more entries than this have nearly the same words.
const MAX_OVERLAPPING_ENTRIES: usize = 5;
const MAX_ENTRIES_IN_A_TASK: usize = 20;

type Tasks<'a> = Box<dyn Iterator<Item = Task> + 'a>;
type Trigger<Board> = fn(&Board) -> Tasks<'_>;

pub struct TaskBoard<'a> {
    evaluator: &'a ReviewEvaluator<'a>,
    filter: &'a TaskFilter,
    /// An entry makes no `verify` task for this operator if it, or one that shares its vote, wrote it or voted on it.
    claimant: Option<OperatorId>,
    founded_at: Timestamp,
    /// The entries that have neither expired nor been replaced, by domain and then the oldest first.
    entries: Vec<DocumentRef<'a>>,
    entry_ids: OnceCell<HashSet<EntryId>>,
}

impl<'a> TaskBoard<'a> {
    pub fn new(
        evaluator: &'a ReviewEvaluator<'a>,
        filter: &'a TaskFilter,
        claimant: Option<OperatorId>,
        mut entries: Vec<DocumentRef<'a>>,
        founded_at: Timestamp,
    ) -> Self {
        entries.retain(|entry| {
            !entry.document.has_expired(evaluator.now)
                && successor(evaluator, entry.document.id, &entry.group.author, Visibility::Public).is_none()
        });
        let entries =
            sorted_by_key(entries, |entry| (&entry.group.domain, entry.document.created_at, entry.document.id));
        Self { evaluator, filter, claimant, founded_at, entries, entry_ids: OnceCell::new() }
    }

    pub fn evaluator(&self) -> &ReviewEvaluator<'a> {
        self.evaluator
    }

    /// Returns the tasks of each trigger, the most pressing trigger first. Each is worked out only when it is asked
    /// for.
    pub fn tasks_by_trigger(&self) -> impl Iterator<Item = Tasks<'_>> {
        let triggers: [(TaskType, Trigger<Self>); 7] = [
            (TaskType::Verify, |board| Box::new(board.results_to_review())),
            (TaskType::Consolidate, |board| Box::new(board.rival_corrections())),
            (TaskType::Consolidate, |board| Box::new(board.overlapping_entries())),
            (TaskType::FillGap, |board| Box::new(board.open_gaps())),
            (TaskType::Reflect, |board| Box::new(board.overdue_snapshot().into_iter())),
            (TaskType::Synthesize, |board| Box::new(board.unmerged_observations())),
            (TaskType::Verify, |board| Box::new(board.unverified_entries())),
        ];
        let wanted = triggers.into_iter().filter(|(kind, _)| self.filter.allows_type(*kind));
        wanted.map(|(_, trigger)| {
            Box::new(trigger(self).filter(|task| self.filter.allows_domain(task.domain.as_ref()))) as Tasks
        })
    }

    /// Returns the entries that were written as results of the task, each with its verdict, the latest first.
    pub fn results_of(&self, task: &Task) -> Vec<(&IndexedRecord, Verdict)> {
        let results = self.evaluator.follow_ups(Hash(task.id.0), Visibility::Public);
        let with_verdicts = results.map(|(record, follow_up)| (record, self.verdict(record, follow_up)));
        sorted_by_key(with_verdicts, |(record, _)| Reverse(record.signed_at))
    }

    fn results_to_review(&self) -> impl Iterator<Item = Task> {
        let waiting = self.follow_ups().filter(|(record, follow_up)| self.awaits_review(record, follow_up));
        waiting.filter_map(|(record, follow_up)| {
            self.verify_task(record.id, follow_up.text_hash, &record.author, &follow_up.domain)
        })
    }

    /// Raises a task for each entry that has several corrections. The corrected entry comes first in the task.
    fn rival_corrections(&self) -> impl Iterator<Item = Task> {
        let settled = self.settled_entries(TaskType::Consolidate);
        let is_rival = move |(record, follow_up): &(&IndexedRecord, &FollowUp)| {
            follow_up.task.is_none()
                && !settled.contains(&record.id)
                && !self.verdict(record, follow_up).is_disputed()
                && successor(self.evaluator, record.id, &record.author, Visibility::Public).is_none()
        };
        let mut seen = HashSet::default();
        let corrected_ids = self.follow_ups().filter_map(|(_, follow_up)| follow_up.replaces.first().copied());
        corrected_ids.filter(move |id| seen.insert(*id)).filter_map(move |corrected| {
            let rivals = self.evaluator.follow_ups(Hash(corrected.0), Visibility::Public).filter(&is_rival);
            let rivals = sorted_by_key(rivals, |(record, _)| (record.signed_at, record.id));
            let [(oldest, follow_up), _, ..] = rivals.as_slice() else { return None };
            let mut entry_ids = vec![corrected];
            entry_ids.extend(rivals.iter().map(|(record, _)| record.id));
            entry_ids.truncate(MAX_ENTRIES_IN_A_TASK);
            let subject = [corrected.0, oldest.id.0].concat();
            Some(Task::new(TaskType::Consolidate, &subject, Some(&follow_up.domain), entry_ids))
        })
    }

    fn overlapping_entries(&self) -> impl Iterator<Item = Task> {
        self.open_entries_by_domain(TaskType::Consolidate).flat_map(|entries| {
            let originals = entries.into_iter().filter(|entry| !entry.document.is_follow_up);
            let groups = MinHash::group(originals.map(|entry| (entry, entry.min_hash())));
            let large_groups = groups.filter(|group| group.len() > MAX_OVERLAPPING_ENTRIES);
            large_groups.filter_map(|group| task_for_entries(TaskType::Consolidate, &group))
        })
    }

    /// Raises a task for each gap, the latest first. A gap that is noted again after it was filled is open again.
    fn open_gaps(&self) -> impl Iterator<Item = Task> {
        let gaps = sorted_by_key(self.evaluator.reviews(ReviewCategory::Gaps.subject()), |(_, noted)| {
            Reverse(noted.published)
        });
        gaps.into_iter().filter_map(|(_, noted)| {
            let ReviewBody::Gap(gap) = &noted.body else { return None };
            let task = Task::new(TaskType::FillGap, gap.domain.as_str().as_bytes(), Some(&gap.domain), Vec::new());
            let is_filled =
                self.evaluator.follow_ups(Hash(task.id.0), Visibility::Public).any(|(record, follow_up)| {
                    let votes = self.evaluator.votes_on_entry(record.id, follow_up.text_hash, &record.author);
                    Verdict::from_votes(&votes).is_accepted()
                        && votes.iter().any(|vote| vote.tally.counted_at >= noted.published)
                });
            if is_filled { None } else { Some(task) }
        })
    }

    fn overdue_snapshot(&self) -> Option<Task> {
        let last_written = match self.evaluator.latest_snapshot() {
            Some((_, snapshot)) if snapshot.mesh.is_some() => snapshot.published,
            _ => self.founded_at,
        };
        if self.evaluator.now < last_written.plus(Duration::from_secs(self.evaluator.policy.reflect_after.into())) {
            return None;
        }
        Some(Task::new(TaskType::Reflect, &last_written.0.to_be_bytes(), None, Vec::new()))
    }

    fn unmerged_observations(&self) -> impl Iterator<Item = Task> {
        self.open_entries_by_domain(TaskType::Synthesize).filter_map(|mut entries| {
            entries.retain(|entry| entry.document.is_observation);
            if entries.len() > MAX_UNMERGED_OBSERVATIONS {
                task_for_entries(TaskType::Synthesize, &entries)
            } else {
                None
            }
        })
    }

    /// Raises a task for each entry that is old enough and has fewer votes than the level `high` takes, the oldest
    /// first.
    fn unverified_entries(&self) -> impl Iterator<Item = Task> {
        let evaluator = self.evaluator;
        let min_age = Duration::from_secs(evaluator.policy.verify_after.into());
        let old_enough =
            self.entries.iter().filter(move |entry| entry.document.created_at.plus(min_age) <= evaluator.now);
        let oldest_first = sorted_by_key(old_enough, |entry| (entry.document.created_at, entry.document.id));
        oldest_first.into_iter().filter_map(move |DocumentRef { document, group: origin, .. }| {
            let verdict = evaluator.verdict(document.id, document.text_hash, &origin.author);
            let has_enough_votes = verdict.supporters + verdict.opponents >= verdict.voters_high(&evaluator.policy);
            // A result that awaits its review has a task from another trigger already.
            let is_in_review = |record: &IndexedRecord| {
                record.follow_up.as_ref().is_some_and(|follow_up| self.awaits_review(record, follow_up))
            };
            if has_enough_votes || evaluator.records.get(&document.id).is_some_and(is_in_review) {
                return None;
            }
            self.verify_task(document.id, document.text_hash, &origin.author, &origin.domain)
        })
    }

    /// Returns the task of verifying one text of an entry, unless the claimant's vote would add nothing.
    fn verify_task(&self, id: EntryId, text_hash: Hash, author: &PublicKey, domain: &Domain) -> Option<Task> {
        if let Some(claimant) = self.claimant {
            let shares_vote = |operator| self.evaluator.share_a_vote(operator, claimant);
            let votes = self.evaluator.votes_on_entry(id, text_hash, author);
            let has_voted =
                votes.iter().any(|vote| vote.operator == claimant || vote.weight > 0 && shares_vote(vote.operator));
            if has_voted || self.evaluator.operator_of(author).is_some_and(shares_vote) {
                return None;
            }
        }
        Some(Task::new(TaskType::Verify, &[id.0, text_hash.0].concat(), Some(domain), vec![id]))
    }

    fn verdict(&self, record: &IndexedRecord, follow_up: &FollowUp) -> Verdict {
        self.evaluator.verdict(record.id, follow_up.text_hash, &record.author)
    }

    /// Returns the public follow-ups that are live, the oldest first.
    fn follow_ups(&self) -> impl Iterator<Item = (&IndexedRecord, &FollowUp)> {
        let records = self.evaluator.records.all().filter(|record| {
            record.visibility == Visibility::Public && record.follow_up.is_some() && self.evaluator.is_live(record)
        });
        let oldest_first = sorted_by_key(records, |record| (record.signed_at, record.id));
        oldest_first.into_iter().filter_map(|record| Some((record, record.follow_up.as_ref()?)))
    }

    /// Says whether a follow-up is a task's result that needs more votes. One vote accepts a result, and it may take
    /// more for that to replace other operators' entries.
    fn awaits_review(&self, record: &IndexedRecord, follow_up: &FollowUp) -> bool {
        let verdict = self.verdict(record, follow_up);
        if follow_up.task.is_none() || verdict.is_disputed() {
            return false;
        }
        let is_current = |id: &EntryId| {
            self.entry_ids.get_or_init(|| self.entries.iter().map(|entry| entry.document.id).collect()).contains(id)
        };
        !verdict.is_accepted()
            || !verdict.overrules(&self.evaluator.policy) && follow_up.replaces.iter().any(is_current)
    }

    /// Returns the accepted results of tasks of this type, and the entries that they have dealt with.
    fn settled_entries(&self, kind: TaskType) -> HashSet<EntryId> {
        let mut settled = HashSet::default();
        for (record, follow_up) in self.follow_ups() {
            if let Some(task) = &follow_up.task
                && task.kind == kind
                && self.verdict(record, follow_up).is_accepted()
            {
                settled.insert(record.id);
                settled.extend(&task.entries);
            }
        }
        settled
    }

    /// Returns each domain's entries, without those that are disputed or that a task of this type has settled.
    fn open_entries_by_domain(&self, kind: TaskType) -> impl Iterator<Item = Vec<&DocumentRef<'a>>> {
        let settled = self.settled_entries(kind);
        let is_open = move |DocumentRef { document, group: origin, .. }: &&DocumentRef| {
            !settled.contains(&document.id)
                && !self.evaluator.verdict(document.id, document.text_hash, &origin.author).is_disputed()
        };
        let domains = self.entries.chunk_by(|one, next| one.group.domain == next.group.domain);
        domains.map(move |entries| entries.iter().filter(&is_open).collect())
    }
}

/// Returns a task about the first of these entries. It is named by the oldest, so that it keeps its id as newer ones
/// come.
fn task_for_entries(kind: TaskType, entries: &[&DocumentRef]) -> Option<Task> {
    let oldest = entries.first()?;
    let entry_ids = entries.iter().take(MAX_ENTRIES_IN_A_TASK).map(|entry| entry.document.id).collect();
    Some(Task::new(kind, &oldest.document.id.0, Some(&oldest.group.domain), entry_ids))
}
