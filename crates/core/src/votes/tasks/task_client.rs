//! Lists tasks and claims one. A server picks the task and gathers the holders' signatures, and this node checks them.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    order::sorted_by_key,
    ports::PeerId,
    record::{Hash, PublicKey, json},
    review::Countersignature,
};

use super::{
    held_tasks::HeldTasks,
    messages::{Claim, ClaimProof, Lease, ListTasks, SignedLease},
    task::{Task, TaskFilter},
};
use crate::{
    knowledge::{QueryRouter, require_write_permission},
    registry::{Registry, RequestToken, Services},
    replica::HOLDERS,
    votes::review_servers,
};

const CLAIM_TIMEOUT: Duration = Duration::from_secs(12);

pub struct TaskClient {
    services: Rc<Services>,
    router: Rc<QueryRouter>,
    held_tasks: Rc<HeldTasks>,
}

impl TaskClient {
    pub fn new(services: &Rc<Services>, router: &Rc<QueryRouter>, held_tasks: &Rc<HeldTasks>) -> Self {
        Self { services: services.clone(), router: router.clone(), held_tasks: held_tasks.clone() }
    }

    pub fn register(self: &Rc<Self>, registry: &mut Registry) {
        registry.requests.add("tasks", self, async |client, filter, _| client.tasks(filter).await);
        registry
            .requests
            .add("claimTask", self, async |client, filter, context| client.claim_task(filter, context.token).await);
    }

    /// Lists the tasks. Where holders differ about one, the holder that has seen it go furthest is believed.
    pub async fn tasks(&self, filter: TaskFilter) -> Result<Vec<Task>> {
        let replies = self.ask_for_tasks(ListTasks { filter, token: None }).await?;
        let mut tasks = Vec::<Task>::new();
        for task in replies.into_iter().flat_map(|(_, tasks)| tasks) {
            match tasks.iter_mut().find(|known| known.id == task.id) {
                Some(known) if known.state < task.state => *known = task,
                Some(_) => {}
                None => tasks.push(task),
            }
        }
        Ok(tasks)
    }

    /// Claims the most pressing task that is free, if there is one. A repeat of the request gets the same task.
    pub async fn claim_task(&self, filter: TaskFilter, token: RequestToken) -> Result<Option<Task>> {
        if self.services.trust.ledger().is_some() {
            require_write_permission(&self.services.trust, &self.services.links)?;
        }
        let token = Hash::of(&[b"nocturne-claim:", &token.0.0]);
        let offers = self.ask_for_tasks(ListTasks { filter: filter.clone(), token: Some(token) }).await?;
        let claim = Claim {
            filter,
            proof: ClaimProof::sign(token, self.services.links.mesh_time(), &self.services.identity.agent),
            holders: self.services.links.holders().into_iter().take(HOLDERS).collect(),
        };
        let mut outcome = Ok(None);
        for (server, _) in offers.iter().filter(|(_, tasks)| !tasks.is_empty()) {
            outcome = self.claim_at(*server, &claim).await;
            if matches!(outcome, Ok(Some(_)) | Err(Error { code: Code::RateLimited, .. })) {
                break;
            }
        }
        outcome
    }

    /// Returns each server's reply, in an order that is the same for all members.
    async fn ask_for_tasks(&self, request: ListTasks) -> Result<Vec<(PeerId, Vec<Task>)>> {
        request.filter.check_size()?;
        self.services.connectivity.ready_after_redial().await;
        let targets = if self.services.links.is_small_mesh() {
            review_servers::targets(&self.services).await
        } else {
            self.services.links.including_self(self.router.targets_for(None).await)
        };
        let replies = self.services.rpc.ask(&targets, &request, |tasks| !tasks.is_empty()).await;
        review_servers::require_replies(&self.services, replies.len())?;
        Ok(sorted_by_key(replies, |(server, _)| *server))
    }

    async fn claim_at(&self, server: PeerId, claim: &Claim) -> Result<Option<Task>> {
        let reply = self.services.runtime.timeout(CLAIM_TIMEOUT, self.services.rpc.call(server, claim)).await;
        let reply = reply.ok_or_else(|| Code::Timeout.error("the server did not answer the claim"))?;
        let Some(signed_lease) = reply? else { return Ok(None) };
        let task = self.verify_lease(signed_lease, claim.proof.token).await?;
        self.held_tasks.add(task.clone()).await?;
        Ok(Some(task))
    }

    /// Returns the lease's task, if the lease answers this claim and a majority of the task's holders has signed it.
    async fn verify_lease(&self, signed_lease: SignedLease, token: Hash) -> Result<Task> {
        let message = Countersignature::message(self.services.trust.require_ledger()?.roster.mesh, &signed_lease.lease);
        let lease: Lease = json::parse(signed_lease.lease.get())?;
        let has_signed = |server: &PeerId| {
            let key = PublicKey::from_peer_id(server);
            let signed = signed_lease.signatures.iter().find(|signed| Some(signed.server) == key);
            signed.is_some_and(|signed| signed.server.verify(&message, &signed.signature).is_ok())
        };
        let holders = self.services.holders.holder_set(lease.task.placement_key()).await.exclusive();
        let answers_claim = lease.agent == self.services.identity.agent.public() && lease.proof.token == token;
        if !answers_claim || !holders.has_majority(&has_signed) {
            return Err(Code::Unreachable.error("no majority of the task's holders has granted the lease; try again"));
        }
        Ok(lease.task)
    }
}
