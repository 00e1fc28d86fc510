//! Keeps the latest lease that this holder has granted on each task, in memory and on the disk.

use std::{cell::RefCell, rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Result,
    hashing::HashMap,
    ports::{PeerId, Timestamp},
    record::{Hash, PublicKey, TaskId},
};
use serde::{Deserialize, Serialize};

use crate::{
    registry::Services,
    replica::{Batch, Storage, Table},
    votes::Lease,
};

/// For so long after it ends, a lease shows that a result which waits for its review was asked for.
const RETENTION: Duration = Duration::from_secs(30 * 24 * 3600);
const MAX_LEASES: usize = 20_000;

#[derive(Clone, Serialize, Deserialize)]
pub struct GrantedLease {
    pub lease: Lease,
    #[serde(rename = "at")]
    pub granted_at: Timestamp,
    /// The server that asked for it, which alone can release it.
    #[serde(rename = "through")]
    pub requested_by: PeerId,
}

pub struct LeaseStore {
    storage: Rc<Storage>,
    leases: RefCell<HashMap<TaskId, GrantedLease>>,
}

impl LeaseStore {
    pub async fn load(services: &Services) -> Result<Self> {
        let store = Self { storage: services.storage.clone(), leases: RefCell::default() };
        for (_, row) in services.storage.read_all(Table::Lease).await? {
            let granted: GrantedLease = Storage::read_json(&row)?;
            store.leases.borrow_mut().insert(granted.lease.task.id, granted);
        }
        Ok(store)
    }

    pub fn get(&self, task: &TaskId) -> Option<GrantedLease> {
        self.leases.borrow().get(task).cloned()
    }

    /// Returns the task that the agent's claim with this token has got, while its lease lasts.
    pub fn task_claimed_with(&self, agent: PublicKey, token: Hash, now: Timestamp) -> Option<TaskId> {
        let answers_claim =
            |lease: &&Lease| lease.agent == agent && lease.proof.token == token && lease.task.expires_at > Some(now);
        self.leases.borrow().values().map(|granted| &granted.lease).find(answers_claim).map(|lease| lease.task.id)
    }

    /// Stores a lease, and deletes the old ones. When there is no room, every lease that has ended counts as old.
    pub async fn add(&self, granted: GrantedLease) -> Result<()> {
        let is_full = || self.leases.borrow().len() >= MAX_LEASES;
        let cutoff = if is_full() { granted.granted_at } else { granted.granted_at.minus(RETENTION) };
        let mut batch = Batch::default();
        for (id, _) in self.leases.borrow_mut().extract_if(|_, old| old.lease.task.expires_at < Some(cutoff)) {
            batch.delete(Table::Lease, id.0);
        }
        if is_full() {
            return Err(Code::TooLarge.error(format!("the server has granted {MAX_LEASES} leases, which is the limit")));
        }
        let id = granted.lease.task.id;
        batch.put_json(Table::Lease, id.0, &granted)?;
        self.storage.write(batch).await?;
        self.leases.borrow_mut().insert(id, granted);
        Ok(())
    }

    pub async fn remove(&self, task: TaskId) -> Result<()> {
        self.leases.borrow_mut().remove(&task);
        self.storage.delete(Table::Lease, task.0).await
    }
}
