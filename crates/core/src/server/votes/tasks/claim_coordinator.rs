//! Answers an agent's claim: it picks a task, and asks that task's holders to grant the lease.

use std::{rc::Rc, time::Duration};

use async_lock::Mutex;
use nocturne_protocol::{
    Error, Result, limits,
    ports::{Backoff, PeerId, Standing},
};
use serde_json::value::to_raw_value;

use super::task_finder::{Claimant, TaskFinder};
use crate::{
    registry::Services,
    replica::HOLDERS,
    server::votes::{
        signature_collector::{Countersign, collect_signatures, release_lease},
        voters::agent_key_of,
    },
    votes::{Claim, ClaimProof, Lease, SignedLease, Task, TaskState},
};

const MAX_TRIES: usize = 4;
const LINK_TIMEOUT: Duration = Duration::from_secs(2);

pub struct ClaimCoordinator {
    services: Rc<Services>,
    finder: Rc<TaskFinder>,
    /// Claims through this server go one at a time, so that those that race do not split the holders among them.
    lock: Mutex<()>,
}

impl ClaimCoordinator {
    pub fn new(services: &Rc<Services>, finder: &Rc<TaskFinder>) -> Self {
        Self { services: services.clone(), finder: finder.clone(), lock: Mutex::new(()) }
    }

    pub async fn on_claim(&self, from: PeerId, claim: Claim) -> Result<Option<SignedLease>> {
        self.link_to(claim.holders).await?;
        let _guard = self.lock.lock().await;
        let claimant = Claimant::new(agent_key_of(&from)?, claim.proof.token, &self.services.trust)?;
        let mut refused = Vec::new();
        for _ in 0..MAX_TRIES {
            let candidates = self.finder.claimable(&claim.filter, &claimant, MAX_TRIES, &|_| true)?;
            let untried = candidates.iter().find(|task| !refused.contains(&task.id));
            let Some(task) = untried.or(candidates.first()) else { break };
            if untried.is_none() {
                // Another server may have been asking for the same task, and released it too. A random pause parts the
                // two.
                self.services.runtime.sleep(Backoff::default().next(Duration::MAX, &self.services.runtime)).await;
            }
            if let Some(lease) = self.request_lease(task.clone(), &claimant, claim.proof).await? {
                return Ok(Some(lease));
            }
            refused.push(task.id);
        }
        Ok(None)
    }

    /// Returns the signed lease, or `None` if too few of the holders grant it.
    async fn request_lease(
        &self,
        mut task: Task,
        claimant: &Claimant,
        proof: ClaimProof,
    ) -> Result<Option<SignedLease>> {
        let duration = Duration::from_secs(self.services.trust.evaluator().policy.task_lease.into());
        task.state = TaskState::Claimed;
        task.claimed_by = Some(claimant.operator);
        task.expires_at = Some(self.services.runtime.now().plus(duration));
        let id = task.id;
        let holders = self.services.holders.holder_set(task.placement_key()).await.exclusive();
        let lease = to_raw_value(&Lease { task, agent: claimant.agent, proof }).map_err(Error::internal)?;
        let outcome = collect_signatures(&self.services, &holders, &Countersign::Lease(lease.clone())).await;
        if !matches!(outcome, Ok(Some(_))) {
            release_lease(&self.services, &holders, id, proof.token).await;
        }
        Ok(outcome?.map(|signatures| SignedLease { lease, signatures }))
    }

    /// Links to the holders that the claimant sees. Just after a restart the claimant may be ahead of this server, and
    /// would then refuse a lease that too few of them have signed.
    async fn link_to(&self, mut servers: Vec<PeerId>) -> Result<()> {
        let Services { holders, links, runtime, trust, .. } = &*self.services;
        limits::check_items("the list of holders", &servers, HOLDERS)?;
        let is_missing = |server: &PeerId| *server != links.own && !links.is_linked(server);
        servers.retain(|server| is_missing(server) && trust.standing(server) == Standing::Server);
        if !servers.is_empty() {
            holders.link_in_background(servers.clone());
            runtime.timeout(LINK_TIMEOUT, links.changed().until(|| !servers.iter().any(is_missing))).await;
        }
        Ok(())
    }
}
