//! Lists a holder's tasks with their states, and finds those that an agent could claim.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    ports::PeerId,
    record::{Hash, OperatorId, PublicKey, TaskType},
    trust::Genesis,
};

use super::{
    lease_store::{GrantedLease, LeaseStore},
    task_board::TaskBoard,
};
use crate::{
    knowledge::KeywordIndex,
    peers::Links,
    registry::Services,
    replica::{PlacementKey, ReviewEvaluator, TrustState},
    server::votes::{
        counting::ballot_store::BallotStore,
        voters::{agent_key_of, require_voter},
    },
    votes::{ListTasks, Task, TaskFilter, TaskState},
};

const MAX_LISTED_PER_TRIGGER: usize = 20;

/// An agent that asks for a task.
pub struct Claimant {
    pub agent: PublicKey,
    pub operator: OperatorId,
    /// Identifies the request, so that a repeat gets the same task.
    pub token: Hash,
}

impl Claimant {
    /// Fails if the agent may not claim tasks.
    pub fn new(agent: PublicKey, token: Hash, trust: &TrustState) -> Result<Self> {
        Ok(Self { agent, operator: require_voter(trust, &agent)?, token })
    }
}

pub struct TaskFinder {
    trust: Rc<TrustState>,
    links: Rc<Links>,
    index: Rc<KeywordIndex>,
    ballots: Rc<BallotStore>,
    lease_store: Rc<LeaseStore>,
}

impl TaskFinder {
    pub fn new(
        services: &Services,
        index: &Rc<KeywordIndex>,
        ballots: &Rc<BallotStore>,
        lease_store: &Rc<LeaseStore>,
    ) -> Self {
        Self {
            trust: services.trust.clone(),
            links: services.links.clone(),
            index: index.clone(),
            ballots: ballots.clone(),
            lease_store: lease_store.clone(),
        }
    }

    pub fn on_list_tasks(&self, from: PeerId, request: ListTasks) -> Result<Vec<Task>> {
        if let Some(token) = request.token {
            let claimant = Claimant::new(agent_key_of(&from)?, token, &self.trust)?;
            return self.claimable(&request.filter, &claimant, 1, &|_| true);
        }
        self.with_board(&request.filter, None, &|board| {
            let tasks = board.tasks_by_trigger().flat_map(|tasks| tasks.take(MAX_LISTED_PER_TRIGGER));
            tasks.map(|task| self.with_state(task, board)).collect()
        })
    }

    /// Returns up to `limit` of the tasks that the claimant could get and that `is_wanted` picks, the most pressing
    /// first. A repeated request could get only the task that it got before.
    pub fn claimable(
        &self,
        filter: &TaskFilter,
        claimant: &Claimant,
        limit: usize,
        is_wanted: &dyn Fn(&Task) -> bool,
    ) -> Result<Vec<Task>> {
        let voting_on = self.ballots.subjects_voted_on_by(&claimant.operator);
        let is_being_verified = |task: &Task| {
            task.kind == TaskType::Verify && task.entry_ids.iter().any(|id| voting_on.contains(&Hash(id.0)))
        };
        self.with_board(filter, Some(claimant.operator), &|board| {
            let claimed_before =
                self.lease_store.task_claimed_with(claimant.agent, claimant.token, board.evaluator().now);
            let is_claimable = |task: &Task| match claimed_before {
                Some(id) => task.id == id,
                None => task.state == TaskState::Open && !is_being_verified(task),
            };
            let tasks = board.tasks_by_trigger().flatten().map(|task| self.with_state(task, board));
            tasks.filter(|task| is_claimable(task) && is_wanted(task)).take(limit).collect()
        })
    }

    /// Builds the board for the domains that this node holds, and reads tasks from it.
    fn with_board(
        &self,
        filter: &TaskFilter,
        claimant: Option<OperatorId>,
        read: &dyn Fn(&TaskBoard) -> Vec<Task>,
    ) -> Result<Vec<Task>> {
        filter.check_size()?;
        let founded_at = Genesis::read(&self.trust.require_ledger()?.genesis)?.published;
        let placement = self.links.placement();
        let is_held = placement.is_held_by(&self.links.own);
        let segments = self.index.public_segments();
        let entries = segments.documents_where(&|author, domain| {
            filter.allows_domain(Some(domain)) && self.trust.trusts(author) && is_held(PlacementKey::domain(domain))
        });
        let evaluator = self.trust.evaluator();
        Ok(read(&TaskBoard::new(&evaluator, filter, claimant, entries, founded_at)))
    }

    /// Takes an open task from the board, and marks it as claimed or in review if its lease makes it so.
    fn with_state(&self, task: Task, board: &TaskBoard) -> Task {
        let Some(GrantedLease { lease, granted_at, .. }) = self.lease_store.get(&task.id) else { return task };
        let Task { claimed_by, expires_at, .. } = lease.task;
        let mut results = board.results_of(&task);
        results.retain(|(result, _)| result.author == lease.agent);
        if let Some((result, _)) = results.iter().find(|(_, verdict)| !verdict.is_disputed() && !verdict.is_accepted())
        {
            return Task { state: TaskState::Review, claimed_by, result_id: Some(result.id), ..task };
        }
        let is_done = match (task.kind, task.entry_ids.first(), claimed_by) {
            (TaskType::Verify, Some(entry), Some(operator)) => {
                self.has_voted(operator, Hash(entry.0), board.evaluator())
            }
            _ => results.iter().any(|(result, _)| result.signed_at >= granted_at),
        };
        if is_done || expires_at <= Some(board.evaluator().now) {
            return task;
        }
        Task { state: TaskState::Claimed, claimed_by, expires_at, ..task }
    }

    /// Says whether the operator has a vote on the entry, counted or not.
    fn has_voted(&self, operator: OperatorId, entry: Hash, evaluator: &ReviewEvaluator) -> bool {
        evaluator.votes_about(entry, &|_| true).iter().any(|vote| vote.operator == operator)
            || self.ballots.subjects_voted_on_by(&operator).contains(&entry)
    }
}
