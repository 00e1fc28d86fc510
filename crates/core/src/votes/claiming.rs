//! Listing tasks and claiming one. A server picks the task and gathers the holders' signatures, and the claimant checks them.

use std::time::Duration;

use nocturne_protocol::{
    Code, Error, Result,
    order::sorted_by_key,
    ports::{PeerId, Standing},
    record::{Assignment, Domain, Hash, PublicKey, TaskType, Visibility, json},
    review::Countersignature,
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{
    Task, TaskFilter, Verifier,
    task::{Bid, Lease},
};
use crate::{
    knowledge::Token,
    peers::{HOLDERS, Rpc},
    replica::{Class, Rate, Table},
};

const LEASES_KEY: &str = "leases";
/// Of this agent's leases, the latest so many are remembered.
const LEASES: usize = 256;
const CLAIM_TIMEOUT: Duration = Duration::from_secs(12);

/// The reply has the first few of each type, the most pressing first.
#[derive(Serialize, Deserialize)]
pub struct ListTasks {
    pub(super) filter: TaskFilter,
    /// If so, only those that the asker could claim with this token.
    pub(super) token: Option<Hash>,
}

impl Rpc for ListTasks {
    const OP: &str = "tasks";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Query);
    type Reply = Vec<Task>;
}

#[derive(Serialize, Deserialize)]
pub struct Claim {
    pub(super) filter: TaskFilter,
    pub(super) bid: Bid,
    /// The holders that the claimant is linked to, and whose signatures it will therefore look for.
    pub(super) holders: Vec<PeerId>,
}

#[derive(Serialize, Deserialize)]
pub struct SignedLease {
    pub(super) lease: Box<RawValue>,
    pub(super) signatures: Vec<Countersignature>,
}

impl Rpc for Claim {
    const OP: &str = "claim";
    const CALLER: Standing = Standing::Member;
    const RATE: Rate = Rate::PerRequest(Class::Claim);
    type Reply = Option<SignedLease>;
}

impl Verifier {
    /// Where holders differ about a task, the one that has seen it go furthest is believed.
    pub async fn tasks(&self, filter: TaskFilter) -> Result<Vec<Task>> {
        let mut tasks = Vec::<Task>::new();
        for task in self.ask_for_tasks(filter, None).await?.into_iter().flat_map(|(_, tasks)| tasks) {
            match tasks.iter_mut().find(|other| other.id == task.id) {
                Some(other) if other.state < task.state => *other = task,
                Some(_) => {}
                None => tasks.push(task),
            }
        }
        Ok(tasks)
    }

    async fn ask_for_tasks(&self, filter: TaskFilter, token: Option<Hash>) -> Result<Vec<(PeerId, Vec<Task>)>> {
        filter.check()?;
        self.peers.ready_after_a_fresh_dial().await;
        let panel = match self.peers.is_small_mesh() {
            true => self.common_panel().await,
            false => self.with_own(self.knowledge.panel(None).await),
        };
        let replies = self.peers.ask(&panel, &ListTasks { filter, token }, |tasks| !tasks.is_empty()).await;
        self.require_replies(!replies.is_empty()).map(|()| sorted_by_key(replies, |(server, _)| *server))
    }

    /// Outside a mesh there is nobody to ask.
    pub(super) fn require_replies(&self, has_replies: bool) -> Result<()> {
        if has_replies || self.replica.ledger().is_none() {
            return Ok(());
        }
        self.peers.check_pace(Class::Query)?;
        Err(self.peers.problem().unwrap_or_else(|| Code::Unreachable.error("no server answered; try again")))
    }

    pub async fn claim_task(&self, filter: TaskFilter, token: Token) -> Result<Option<Task>> {
        if self.replica.ledger().is_some() {
            self.knowledge.require_writer()?;
        }
        let token = Hash::of(&[b"nocturne-claim:", &token.0.0]);
        let (offers, at) = (self.ask_for_tasks(filter.clone(), Some(token)).await?, self.peers.mesh_time());
        let claim = Claim {
            filter,
            holders: self.peers.holders().into_iter().take(HOLDERS).collect(),
            bid: Bid { token, at, signature: self.replica.identity.agent.sign(&Bid::message(token, at)) },
        };
        let mut outcome = Ok(None);
        for (server, _) in offers.iter().filter(|it| !it.1.is_empty()) {
            let reply = self.replica.runtime.timeout(CLAIM_TIMEOUT, self.peers.call(*server, &claim)).await;
            outcome = match reply.unwrap_or_else(|| Err(Code::Timeout.error("the server did not answer the claim"))) {
                Ok(Some(granted)) => self.take_lease(granted, token).await.map(Some),
                other => other.map(|_| None),
            };
            if matches!(outcome, Ok(Some(_)) | Err(Error { code: Code::RateLimited, .. })) {
                break;
            }
        }
        outcome
    }

    async fn take_lease(&self, SignedLease { lease, signatures }: SignedLease, token: Hash) -> Result<Task> {
        let message = Countersignature::message(self.replica.require_ledger()?.roster.mesh, &lease);
        let lease: Lease = json::parse(lease.get())?;
        let has_signed = |server: &PeerId| {
            let signature = signatures.iter().find(|it| Some(it.server) == PublicKey::from_peer_id(server));
            signature.is_some_and(|it| it.server.verify(&message, &it.signature).is_ok())
        };
        let jury = self.peers.jury(lease.task.key()).await.exclusive();
        if lease.agent != self.replica.agent() || lease.bid.token != token || !jury.has_majority(&has_signed) {
            return Err(Code::Unreachable.error("no majority of the task's holders has granted the lease; try again"));
        }
        let _turn = self.leases.lock().await;
        let mut held = self.held_tasks().await?;
        held.insert(0, lease.task.clone());
        held.truncate(LEASES);
        self.replica.storage.put_json(Table::Meta, LEASES_KEY, &held).await.map(|()| lease.task)
    }

    async fn held_tasks(&self) -> Result<Vec<Task>> {
        Ok(self.replica.storage.get_json(Table::Meta, LEASES_KEY).await?.unwrap_or_default())
    }

    /// Checks that an entry may be the result of a task, and returns what the entry must say about that task.
    ///
    /// `visibility` is what the caller asked for, if anything. With `repeat`, an earlier try of the same request may have
    /// written the result in time, so a lease that has ended since is no obstacle.
    pub async fn assignment(
        &self,
        id: &str,
        domain: Option<&Domain>,
        visibility: Option<Visibility>,
        repeat: bool,
    ) -> Result<Assignment> {
        let refusal = |cause| Err(Error::invalid(format!("{cause}; nothing was recorded")));
        let prefix = id.to_ascii_lowercase();
        let mut held = self.held_tasks().await?.into_iter().filter(|task| task.id.to_string().starts_with(&prefix));
        let Some(task) = held.next() else { return refusal("this agent has not claimed that task") };
        if held.any(|other| other.id != task.id) {
            return refusal("several of this agent's tasks have ids that start so; give more of the id");
        }
        if matches!(task.kind, TaskType::Verify | TaskType::Reflect) {
            return refusal("a vote completes a verify task, and a snapshot a reflect task");
        }
        if task.expires_at < Some(self.peers.mesh_time()) && !repeat {
            return refusal("the lease has ended, so claim the task again or leave its id out");
        }
        if visibility.is_some_and(|visibility| visibility != Visibility::Public) {
            return refusal("the result of a task must be public");
        }
        if task.domain.as_ref().is_some_and(|wanted| !domain.is_some_and(|domain| wanted.includes(domain.as_str()))) {
            return refusal("the result must be in the task's domain, or in one below it");
        }
        Ok(Assignment { id: task.id, kind: task.kind, entries: task.entry_ids })
    }
}
