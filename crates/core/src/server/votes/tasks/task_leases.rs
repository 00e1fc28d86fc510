//! Grants leases on tasks. A holder grants a task to one agent at a time, and has that on the disk before it signs.
//!
//! Any two majorities of the holders share a server, so no two agents hold one task.

use std::{rc::Rc, time::Duration};

use async_lock::Mutex;
use nocturne_protocol::{
    Error, Result, limits,
    ports::PeerId,
    record::{Hash, TaskId},
};

use super::{
    lease_store::{GrantedLease, LeaseStore},
    task_finder::{Claimant, TaskFinder},
};
use crate::{
    registry::Services,
    replica::RateClass,
    votes::{Lease, Task, TaskFilter},
};

pub struct TaskLeases {
    services: Rc<Services>,
    lease_store: Rc<LeaseStore>,
    finder: Rc<TaskFinder>,
    /// Held from finding that a task is free until its lease is stored.
    lock: Mutex<()>,
}

impl TaskLeases {
    pub fn new(services: &Rc<Services>, lease_store: &Rc<LeaseStore>, finder: &Rc<TaskFinder>) -> Self {
        Self {
            services: services.clone(),
            lease_store: lease_store.clone(),
            finder: finder.clone(),
            lock: Mutex::new(()),
        }
    }

    /// Stores the lease that a server asks for. Returns false instead if the task is not free.
    pub async fn grant(&self, lease: Lease, requested_by: PeerId) -> Result<bool> {
        let Services { links, rates, runtime, trust, .. } = &*self.services;
        let _guard = self.lock.lock().await;
        let now = runtime.now();
        let Lease { task, agent, proof } = &lease;
        proof.verify(agent)?;
        let claimant = Claimant::new(*agent, proof.token, trust)?;
        let max_duration = Duration::from_secs(trust.evaluator().policy.task_lease.into()) + limits::CLOCK_SKEW;
        let is_timely = proof.at.distance(now) < limits::CLOCK_SKEW && task.expires_at <= Some(now.plus(max_duration));
        if !is_timely || task.claimed_by != Some(claimant.operator) || task.entry_ids.len() > limits::LIST_ITEMS {
            return Err(Error::invalid("the lease does not fit the claim, or this server's clock"));
        }

        let filter =
            TaskFilter { types: Some(vec![task.kind]), domains: task.domain.clone().map(|domain| vec![domain]) };
        // This holder may know of more entries for the task than the other does.
        let is_same = |own: &Task| own.id == task.id && task.entry_ids.iter().all(|id| own.entry_ids.contains(id));
        if self.finder.claimable(&filter, &claimant, 1, &is_same)?.is_empty() {
            return Ok(false);
        }
        // The server that got the claim has charged for it already.
        if requested_by != links.own {
            rates.charge(&agent.peer_id(), RateClass::Claim)?;
        }
        self.lease_store.add(GrantedLease { lease, granted_at: now, requested_by }).await?;
        Ok(true)
    }

    /// Deletes the lease on the task, if the same server asked for it with the same token.
    pub async fn release(&self, task: TaskId, token: Hash, requested_by: PeerId) -> Result<()> {
        let _guard = self.lock.lock().await;
        if let Some(granted) = self.lease_store.get(&task)
            && granted.lease.proof.token == token
            && granted.requested_by == requested_by
        {
            self.lease_store.remove(task).await?;
        }
        Ok(())
    }
}
