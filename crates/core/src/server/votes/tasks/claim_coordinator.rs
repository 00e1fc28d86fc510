//! Answers an agent's claim: it picks a task, and asks that task's holders to grant the lease.

use std::{rc::Rc, time::Duration};

use async_lock::Mutex;
use nocturne_protocol::{
    Error, Result, limits,
    ports::{Backoff, PeerId, Runtime, Standing},
};
use serde_json::value::to_raw_value;

use super::task_finder::{Claimant, TaskFinder};
use crate::{
    peers::{HolderFinder, Links},
    registry::Services,
    replica::{HOLDERS, TrustState},
    server::votes::{
        signature_collector::{Countersign, SignatureCollector},
        voters::agent_key_of,
    },
    votes::{Claim, ClaimProof, Lease, SignedLease, Task, TaskState},
};

const MAX_TRIES: usize = 4;
const LINK_TIMEOUT: Duration = Duration::from_secs(2);

pub struct ClaimCoordinator {
    runtime: Runtime,
    trust: Rc<TrustState>,
    links: Rc<Links>,
    holders: Rc<HolderFinder>,
    finder: Rc<TaskFinder>,
    collector: Rc<SignatureCollector>,
    /// Claims through this server go one at a time, so that those that race do not split the holders among them.
    lock: Mutex<()>,
}

impl ClaimCoordinator {
    pub fn new(services: &Services, finder: &Rc<TaskFinder>, collector: &Rc<SignatureCollector>) -> Self {
        Self {
            runtime: services.runtime.clone(),
            trust: services.trust.clone(),
            links: services.links.clone(),
            holders: services.holders.clone(),

            finder: finder.clone(),
            collector: collector.clone(),
            lock: Mutex::new(()),
        }
    }

    pub async fn on_claim(&self, from: PeerId, claim: Claim) -> Result<Option<SignedLease>> {
        self.link_to(claim.holders).await?;
        let _guard = self.lock.lock().await;
        let claimant = Claimant::new(agent_key_of(&from)?, claim.proof.token, &self.trust)?;
        let mut refused = Vec::new();
        for _ in 0..MAX_TRIES {
            let candidates = self.finder.claimable(&claim.filter, &claimant, MAX_TRIES, &|_| true)?;
            let untried = candidates.iter().find(|task| !refused.contains(&task.id));
            let Some(task) = untried.or(candidates.first()) else { break };
            if untried.is_none() {
                // Another server may have been asking for the same task, and released it too. A random pause parts the
                // two.
                self.runtime.sleep(Backoff::default().next(Duration::MAX, &self.runtime)).await;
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
        let duration = Duration::from_secs(self.trust.evaluator().policy.task_lease.into());
        task.state = TaskState::Claimed;
        task.claimed_by = Some(claimant.operator);
        task.expires_at = Some(self.runtime.now().plus(duration));
        let id = task.id;
        let holders = self.holders.holder_set(task.placement_key()).await.exclusive();
        let lease = to_raw_value(&Lease { task, agent: claimant.agent, proof }).map_err(Error::internal)?;
        let outcome = self.collector.collect(&holders, &Countersign::Lease(lease.clone())).await;
        if !matches!(outcome, Ok(Some(_))) {
            self.collector.release_lease(&holders, id, proof.token).await;
        }
        Ok(outcome?.map(|signatures| SignedLease { lease, signatures }))
    }

    /// Links to the holders that the claimant sees. Just after a restart the claimant may be ahead of this server, and
    /// would then refuse a lease that too few of them have signed.
    async fn link_to(&self, mut servers: Vec<PeerId>) -> Result<()> {
        limits::check_items("the list of holders", &servers, HOLDERS)?;
        let is_missing = |server: &PeerId| *server != self.links.own && !self.links.is_linked(server);
        servers.retain(|server| is_missing(server) && self.trust.standing(server) == Standing::Server);
        if !servers.is_empty() {
            self.holders.link_in_background(servers.clone());
            self.runtime.timeout(LINK_TIMEOUT, self.links.changed().until(|| !servers.iter().any(is_missing))).await;
        }
        Ok(())
    }
}
