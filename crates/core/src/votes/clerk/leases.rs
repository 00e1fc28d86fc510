//! Leases on tasks. A holder grants a task to one agent at a time, and has that on the disk before it signs. Two majorities
//! share a server, so no two agents hold one task.

use std::{cell::RefCell, time::Duration};

use async_lock::Mutex;
use nocturne_protocol::{
    Code, Error, Result,
    hashing::{HashMap, HashSet},
    limits,
    ports::{Backoff, PeerId, Standing, Timestamp},
    record::{Domain, Hash, OperatorId, PublicKey, TaskId, TaskType},
    trust::Genesis,
};
use serde::{Deserialize, Serialize};

use super::{Clerk, Countersign, board::Board, key_of};
use crate::{
    peers::{HOLDERS, Key},
    replica::{Batch, Class, Storage, Table},
    votes::{
        Claim, ListTasks, Task, TaskFilter,
        claiming::SignedLease,
        task::{Bid, Lease, TaskState},
    },
};

/// For each trigger.
const LISTED: usize = 20;
const TRIES: usize = 4;
/// For so long after it ends, a lease shows that a result which waits for its review was asked for.
const REMEMBERED: Duration = Duration::from_secs(30 * 24 * 3600);
const LEASES: usize = 20_000;
const LINK_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone, Serialize, Deserialize)]
struct Granted {
    lease: Lease,
    at: Timestamp,
    /// The server that asked, which alone can take it back.
    through: PeerId,
}

#[derive(Default)]
pub struct Leases {
    granted: RefCell<HashMap<TaskId, Granted>>,
    granting: Mutex<()>,
    /// Claims through this server go one at a time, so those that race do not split the holders among them.
    claiming: Mutex<()>,
}

impl Leases {
    pub async fn load(storage: &Storage) -> Result<Self> {
        let leases = Self::default();
        let add = |it: Granted| _ = leases.granted.borrow_mut().insert(it.lease.task.id, it);
        storage.for_each(Table::Lease, 1000, |(_, row)| Storage::read_json(&row).map(add)).await?;
        Ok(leases)
    }
}

/// Who wants a task.
struct Claimant {
    agent: PublicKey,
    operator: OperatorId,
    token: Hash,
    /// The entries that it has a vote under way on.
    voting_on: HashSet<Hash>,
}

impl Clerk {
    pub fn on_list_tasks(&self, from: PeerId, ListTasks { filter, token }: ListTasks) -> Result<Vec<Task>> {
        let claimant = token.map(|token| self.claimant(key_of(&from)?, token)).transpose()?;
        self.with_board(&filter, claimant.as_ref(), |board| match &claimant {
            Some(claimant) => self.claimable(board, claimant).take(1).collect(),
            None => {
                board.triggers().flat_map(|tasks| tasks.take(LISTED)).map(|task| self.with_state(task, board)).collect()
            }
        })
    }

    pub async fn on_claim(&self, from: PeerId, Claim { filter, bid, holders }: Claim) -> Result<Option<SignedLease>> {
        self.link_up_with(holders).await?;
        let (_turn, runtime) = (self.leases.claiming.lock().await, &self.replica.runtime);
        let (claimant, mut refused) = (self.claimant(key_of(&from)?, bid.token)?, Vec::new());
        for _ in 0..TRIES {
            let pick = |board: &Board| {
                let mut first = Vec::from_iter(self.claimable(board, &claimant).take(TRIES));
                first.sort_by_key(|task| refused.contains(&task.id));
                first.into_iter().next()
            };
            let Some(mut task) = self.with_board(&filter, Some(&claimant), pick)? else { break };
            if refused.contains(&task.id) {
                // Another server may have been asking for the same, and has let go too.
                runtime.sleep(Backoff::default().next(Duration::MAX, runtime)).await;
            }
            let end = runtime.now().plus(Duration::from_secs(self.replica.judge().policy.task_lease.into()));
            (task.state, task.claimed_by, task.expires_at) = (TaskState::Claimed, Some(claimant.operator), Some(end));
            let (id, jury) = (task.id, self.peers.jury(task.key()).await.exclusive());
            let lease = serde_json::value::to_raw_value(&Lease { task, agent: claimant.agent, bid })
                .map_err(Error::internal)?;
            let outcome = self.gather(&jury, &Countersign::Lease(lease.clone())).await;
            if let Ok(Some(signatures)) = outcome {
                return Ok(Some(SignedLease { lease, signatures }));
            }
            self.peers.ask_jury(&jury, &Countersign::Release(id, bid.token), |_, _| true).await;
            outcome?;
            refused.push(id);
        }
        Ok(None)
    }

    /// Links the holders that a claimant sees. Just after a restart the claimant may be ahead of this server, and would
    /// then refuse a lease that too few of them have signed.
    async fn link_up_with(&self, mut holders: Vec<PeerId>) -> Result<()> {
        limits::check_items("the list of holders", &holders, HOLDERS)?;
        let is_missing = |server: &PeerId| *server != self.peers.own && !self.peers.is_linked(server);
        holders.retain(|server| is_missing(server) && self.replica.standing(server) == Standing::Server);
        if !holders.is_empty() {
            let runtime = &self.replica.runtime;
            runtime.spawn(self.peers.clone().reach(holders.clone()));
            runtime.timeout(LINK_TIMEOUT, self.replica.changed.until(|| !holders.iter().any(is_missing))).await;
        }
        Ok(())
    }

    /// Stores the lease, and returns false instead if the task is not free.
    pub(super) async fn grant(&self, lease: Lease, through: PeerId) -> Result<bool> {
        let (_turn, now) = (self.leases.granting.lock().await, self.replica.runtime.now());
        let Lease { task, agent, bid } = &lease;
        agent.verify(&Bid::message(bid.token, bid.at), &bid.signature)?;
        let claimant = self.claimant(*agent, bid.token)?;
        // This holder may know of entries that the other does not.
        let is_same = |own: Task| own.id == task.id && task.entry_ids.iter().all(|id| own.entry_ids.contains(id));
        let filter = TaskFilter { types: Some(vec![task.kind]), domains: task.domain.clone().map(|it| vec![it]) };
        let is_free = self.with_board(&filter, Some(&claimant), |it| self.claimable(it, &claimant).any(is_same))?;
        let longest = Duration::from_secs(self.replica.judge().policy.task_lease.into()) + limits::CLOCK_SKEW;
        let is_timely = bid.at.distance(now) < limits::CLOCK_SKEW && task.expires_at <= Some(now.plus(longest));
        if !is_timely || task.claimed_by != Some(claimant.operator) || task.entry_ids.len() > limits::LIST_ITEMS {
            return Err(Error::invalid("the lease does not fit the claim, or this server's clock"));
        }
        if !is_free {
            return Ok(false);
        }
        if through != self.peers.own {
            self.replica.charge(&agent.peer_id(), Class::Claim)?;
        }

        let (id, mut batch) = (task.id, Batch::default());
        let is_crowded = self.leases.granted.borrow().len() >= LEASES;
        let horizon = if is_crowded { now } else { now.minus(REMEMBERED) };
        for (id, _) in self.leases.granted.borrow_mut().extract_if(|_, it| it.lease.task.expires_at < Some(horizon)) {
            batch.delete(Table::Lease, id.0);
        }
        if self.leases.granted.borrow().len() >= LEASES {
            return Err(Code::TooLarge.error(format!("the server has granted {LEASES} leases, which is the limit")));
        }
        let granted = Granted { lease, at: now, through };
        batch.put_json(Table::Lease, id.0, &granted)?;
        self.replica.storage.write(batch).await?;
        self.leases.granted.borrow_mut().insert(id, granted);
        Ok(true)
    }

    pub(super) async fn release(&self, task: TaskId, token: Hash, through: PeerId) -> Result<()> {
        let (_turn, mut batch) = (self.leases.granting.lock().await, Batch::default());
        if self
            .leases
            .granted
            .borrow()
            .get(&task)
            .is_some_and(|it| it.lease.bid.token == token && it.through == through)
        {
            self.leases.granted.borrow_mut().remove(&task);
            batch.delete(Table::Lease, task.0);
        }
        self.replica.storage.write(batch).await
    }

    fn claimant(&self, agent: PublicKey, token: Hash) -> Result<Claimant> {
        let operator = self.voter(&agent)?;
        Ok(Claimant { agent, operator, token, voting_on: self.urn.subjects_of(&operator).collect() })
    }

    fn with_board<T>(
        &self,
        filter: &TaskFilter,
        claimant: Option<&Claimant>,
        read: impl FnOnce(&Board) -> T,
    ) -> Result<T> {
        filter.check()?;
        let founded = Genesis::read(&self.replica.require_ledger()?.genesis)?.published;
        let (survey, placement, judge) = (self.knowledge.survey(), self.peers.placement(), self.replica.judge());
        let is_held = placement.is_held_by(&self.peers.own);
        let is_wanted = |author: &PublicKey, domain: &Domain| {
            filter.has_domain(Some(domain)) && self.replica.trusts(author) && is_held(Key::domain(domain))
        };
        let mut board = Board::new(&judge, filter, survey.listings(&is_wanted), founded);
        board.claimant = claimant.map(|claimant| claimant.operator);
        Ok(read(&board))
    }

    /// A request that is repeated gets the task that it got before, and no other.
    fn claimable<'a>(&'a self, board: &'a Board, claimant: &'a Claimant) -> impl Iterator<Item = Task> {
        let is_its_own = |it: &&Granted| (it.lease.agent, it.lease.bid.token) == (claimant.agent, claimant.token);
        let is_live = |it: &&Granted| it.lease.task.expires_at > Some(board.judge.now);
        let own = self.leases.granted.borrow().values().filter(is_live).find(is_its_own).map(|it| it.lease.task.id);
        let is_voting = |task: &Task| task.entry_ids.iter().any(|id| claimant.voting_on.contains(&Hash(id.0)));
        board.triggers().flatten().map(|task| self.with_state(task, board)).filter(move |task| match own {
            Some(own) => task.id == own,
            None => task.state == TaskState::Open && !(task.kind == TaskType::Verify && is_voting(task)),
        })
    }

    fn with_state(&self, task: Task, board: &Board) -> Task {
        let granted = self.leases.granted.borrow();
        let Some(Granted { lease, at, .. }) = granted.get(&task.id) else { return task };
        let (claimed_by, expires_at) = (lease.task.claimed_by, lease.task.expires_at);
        let mut results = board.results_of(&task);
        results.retain(|(filed, _)| filed.author == lease.agent);
        if let Some((filed, _)) = results.iter().find(|(_, verdict)| !verdict.is_disputed() && !verdict.is_accepted()) {
            return Task { state: TaskState::Review, claimed_by, result_id: Some(filed.id), ..task };
        }
        let has_voted = |entry: Hash, operator: OperatorId| {
            board.judge.votes_under(entry, &|_| true).iter().any(|vote| vote.operator == operator)
                || self.urn.subjects_of(&operator).any(|subject| subject == entry)
        };
        let is_done = match (task.kind, task.entry_ids.first().zip(claimed_by)) {
            (TaskType::Verify, Some((entry, operator))) => has_voted(Hash(entry.0), operator),
            _ => results.iter().any(|(filed, _)| filed.signed_at >= *at),
        };
        if is_done || expires_at <= Some(board.judge.now) {
            return task;
        }
        Task { state: TaskState::Claimed, claimed_by, expires_at, ..task }
    }
}
