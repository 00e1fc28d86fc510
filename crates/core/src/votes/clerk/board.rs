//! The triggers: which tasks follow from the entries and remarks that a holder has.

use std::{cell::OnceCell, time::Duration};

use nocturne_protocol::{
    hashing::HashSet,
    order::{sorted, sorted_by_key},
    ports::Timestamp,
    record::{Domain, EntryId, Hash, OperatorId, PublicKey, TaskType, Visibility},
    review::{Body, Topic, Verdict, Vote},
};

use crate::{
    knowledge::{Listing, Sketch},
    replica::{Filed, Judge, Sequel},
    votes::{Task, TaskFilter},
};

/// A task is raised past so many unmerged observations in a domain, and so many overlapping entries.
const UNMERGED: usize = 10;
const OVERLAPPING: usize = 5;
const ENTRIES_IN_A_TASK: usize = 20;

type Tasks<'a> = Box<dyn Iterator<Item = Task> + 'a>;
type Trigger<Board> = fn(&Board) -> Tasks<'_>;

pub struct Board<'a> {
    pub judge: &'a Judge<'a>,
    pub filter: &'a TaskFilter,
    /// An entry makes no `verify` task for this operator if it, or one that shares its vote, wrote it or voted on it.
    pub claimant: Option<OperatorId>,
    founded: Timestamp,
    /// By domain, and then the oldest first.
    listings: Vec<Listing<'a>>,
    /// Their ids.
    current: OnceCell<HashSet<EntryId>>,
}

impl<'a> Board<'a> {
    pub fn new(judge: &'a Judge<'a>, filter: &'a TaskFilter, listings: Vec<Listing<'a>>, founded: Timestamp) -> Self {
        let is_current = |it: &Listing| {
            !it.document.has_expired(judge.now)
                && judge.successor(it.document.id, &it.origin.author, Visibility::Public).is_none()
        };
        let listings = sorted_by_key(listings.into_iter().filter(is_current), |it| {
            (&it.origin.domain, it.document.created_at, it.document.id)
        });
        Self { judge, filter, claimant: None, founded, listings, current: OnceCell::new() }
    }

    /// The tasks of each trigger, the most pressing first. Each is worked out only when it is asked for.
    pub fn triggers(&self) -> impl Iterator<Item = Tasks<'_>> {
        let triggers: [(TaskType, Trigger<Self>); 7] = [
            (TaskType::Verify, |it| Box::new(it.results_to_review())),
            (TaskType::Consolidate, |it| Box::new(it.rivals())),
            (TaskType::Consolidate, |it| Box::new(it.overlaps())),
            (TaskType::FillGap, |it| Box::new(it.gaps())),
            (TaskType::Reflect, |it| Box::new(it.reflection().into_iter())),
            (TaskType::Synthesize, |it| Box::new(it.unmerged())),
            (TaskType::Verify, |it| Box::new(it.unverified())),
        ];
        let wanted = triggers.into_iter().filter(|(kind, _)| self.filter.has_type(*kind));
        wanted.map(|(_, raise)| Box::new(raise(self).filter(|it| self.filter.has_domain(it.domain.as_ref()))) as Tasks)
    }

    /// Each with its verdict, the latest first.
    pub fn results_of(&self, task: &Task) -> Vec<(&Filed, Verdict)> {
        let results =
            self.judge.sequels(Hash(task.id.0), Visibility::Public).map(|(it, sequel)| (it, self.verdict(it, sequel)));
        sorted(results, |a, b| b.0.signed_at.cmp(&a.0.signed_at))
    }

    fn verdict(&self, filed: &Filed, sequel: &Sequel) -> Verdict {
        self.judge.verdict(filed.id, sequel.text, &filed.author)
    }

    /// The oldest first.
    fn sequels(&self) -> impl Iterator<Item = (&Filed, &Sequel)> {
        let files = self
            .judge
            .files
            .all()
            .filter(|it| it.visibility == Visibility::Public && it.sequel.is_some() && self.judge.is_live(it));
        sorted_by_key(files, |it| (it.signed_at, it.id)).into_iter().filter_map(|it| Some((it, it.sequel.as_ref()?)))
    }

    /// The entries that accepted results of this type have dealt with, and those results.
    fn settled(&self, kind: TaskType) -> HashSet<EntryId> {
        let mut settled = HashSet::default();
        for (filed, sequel) in self.sequels() {
            if let Some(task) =
                sequel.task.as_ref().filter(|it| it.kind == kind && self.verdict(filed, sequel).is_accepted())
            {
                settled.extend(task.entries.iter().chain([&filed.id]));
            }
        }
        settled
    }

    /// One vote accepts a result, and it may take more for that to replace other operators' entries.
    fn awaits_review(&self, filed: &Filed, sequel: &Sequel) -> bool {
        let verdict = self.verdict(filed, sequel);
        let current = || self.current.get_or_init(|| self.listings.iter().map(|it| it.document.id).collect());
        let has_yet_to_replace =
            || !verdict.overrules(&self.judge.policy) && sequel.replaces.iter().any(|id| current().contains(id));
        sequel.task.is_some() && !verdict.is_disputed() && (!verdict.is_accepted() || has_yet_to_replace())
    }

    fn results_to_review(&self) -> impl Iterator<Item = Task> {
        let waiting = self.sequels().filter(|(filed, sequel)| self.awaits_review(filed, sequel));
        waiting.filter_map(|(filed, sequel)| self.verification(filed.id, sequel.text, &filed.author, &sequel.domain))
    }

    fn unverified(&self) -> impl Iterator<Item = Task> {
        let (judge, wait) = (self.judge, Duration::from_secs(self.judge.policy.verify_after.into()));
        let due = self.listings.iter().filter(move |it| it.document.created_at.plus(wait) <= judge.now);
        sorted_by_key(due, |it| (it.document.created_at, it.document.id)).into_iter().filter_map(move |listing| {
            let Listing { document, origin, .. } = listing;
            let verdict = judge.verdict(document.id, document.text, &origin.author);
            let is_in_review = |it: &Filed| it.sequel.as_ref().is_some_and(|sequel| self.awaits_review(it, sequel));
            let lacks_votes = verdict.supporters + verdict.opponents < verdict.voters_high(&judge.policy);
            (lacks_votes && !judge.files.get(&document.id).is_some_and(is_in_review))
                .then(|| self.verification(document.id, document.text, &origin.author, &origin.domain))?
        })
    }

    fn verification(&self, id: EntryId, text: Hash, author: &PublicKey, domain: &Domain) -> Option<Task> {
        let is_barred = self.claimant.is_some_and(|claimant| {
            let votes = self.judge.votes_on_entry(id, text, author);
            let has_voted = |vote: &Vote| {
                vote.operator == claimant || vote.weight > 0 && self.judge.share_a_vote(vote.operator, claimant)
            };
            votes.iter().any(has_voted)
                || self.judge.operator_of(author).is_some_and(|owner| self.judge.share_a_vote(owner, claimant))
        });
        (!is_barred).then(|| Task::new(TaskType::Verify, &[id.0, text.0].concat(), Some(domain), vec![id]))
    }

    /// The corrected entry comes first in the task.
    fn rivals(&self) -> impl Iterator<Item = Task> {
        let (settled, mut seen) = (self.settled(TaskType::Consolidate), HashSet::default());
        let is_rival = move |(filed, sequel): &(&Filed, &Sequel)| {
            sequel.task.is_none()
                && !settled.contains(&filed.id)
                && !self.verdict(filed, sequel).is_disputed()
                && self.judge.successor(filed.id, &filed.author, Visibility::Public).is_none()
        };
        let parents =
            self.sequels().filter_map(|(_, it)| it.replaces.first().copied()).filter(move |id| seen.insert(*id));
        parents.filter_map(move |parent| {
            let rivals = self.judge.sequels(Hash(parent.0), Visibility::Public).filter(&is_rival);
            let rivals = sorted_by_key(rivals, |(filed, _)| (filed.signed_at, filed.id));
            let [(first, sequel), _, ..] = rivals.as_slice() else { return None };
            let entries = [parent].into_iter().chain(rivals.iter().map(|(filed, _)| filed.id)).take(ENTRIES_IN_A_TASK);
            Some(Task::new(
                TaskType::Consolidate,
                &[parent.0, first.id.0].concat(),
                Some(&sequel.domain),
                entries.collect(),
            ))
        })
    }

    fn overlaps(&self) -> impl Iterator<Item = Task> {
        self.by_domain(TaskType::Consolidate).flat_map(|listings| {
            let groups =
                Sketch::group(listings.into_iter().filter(|it| !it.document.is_sequel).map(|it| (it, it.sketch())));
            groups.filter(|group| group.len() > OVERLAPPING).filter_map(|group| batch(TaskType::Consolidate, &group))
        })
    }

    fn unmerged(&self) -> impl Iterator<Item = Task> {
        self.by_domain(TaskType::Synthesize).filter_map(|mut listings| {
            listings.retain(|it| it.document.is_observation);
            batch(TaskType::Synthesize, &listings).filter(|_| listings.len() > UNMERGED)
        })
    }

    /// Without the entries that are disputed, or that a task of this type has settled.
    fn by_domain(&self, kind: TaskType) -> impl Iterator<Item = Vec<&Listing<'a>>> {
        let settled = self.settled(kind);
        let is_open = move |Listing { document, origin, .. }: &&Listing| {
            !settled.contains(&document.id)
                && !self.judge.verdict(document.id, document.text, &origin.author).is_disputed()
        };
        self.listings
            .chunk_by(|a, b| a.origin.domain == b.origin.domain)
            .map(move |all| all.iter().filter(&is_open).collect())
    }

    /// A gap that is noted again after it was filled is open again.
    fn gaps(&self) -> impl Iterator<Item = Task> {
        let remarks =
            sorted_by_key(self.judge.remarks(Topic::Gaps.subject()), |(_, it)| std::cmp::Reverse(it.published));
        remarks.into_iter().filter_map(|(_, remark)| {
            let Body::Gap(gap) = &remark.body else { return None };
            let task = Task::new(TaskType::FillGap, gap.domain.as_str().as_bytes(), Some(&gap.domain), Vec::new());
            let fills = |(filed, sequel): (&Filed, &Sequel)| {
                let votes = self.judge.votes_on_entry(filed.id, sequel.text, &filed.author);
                Verdict::of(&votes).is_accepted() && votes.iter().any(|vote| vote.tally.counted_at >= remark.published)
            };
            (!self.judge.sequels(Hash(task.id.0), Visibility::Public).any(fills)).then_some(task)
        })
    }

    fn reflection(&self) -> Option<Task> {
        let latest = self.judge.latest_snapshot().filter(|(_, it)| it.mesh.is_some());
        let last = latest.map_or(self.founded, |(_, it)| it.published);
        (last.plus(Duration::from_secs(self.judge.policy.reflect_after.into())) <= self.judge.now)
            .then(|| Task::new(TaskType::Reflect, &last.0.to_be_bytes(), None, Vec::new()))
    }
}

/// It is named by its oldest entry, so it keeps its id as newer ones come.
fn batch(kind: TaskType, listings: &[&Listing]) -> Option<Task> {
    let (oldest, entries) = (listings.first()?, listings.iter().take(ENTRIES_IN_A_TASK).map(|it| it.document.id));
    Some(Task::new(kind, &oldest.document.id.0, Some(&oldest.origin.domain), entries.collect()))
}
