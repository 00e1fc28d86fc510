//! Remembers the tasks that this agent has claimed, and checks an entry that is written as the result of one.

use std::rc::Rc;

use async_lock::Mutex;
use nocturne_protocol::{
    Error, Result,
    record::{Domain, TaskReference, TaskType, Visibility},
};

use super::task::Task;
use crate::{
    peers::Links,
    registry::Services,
    replica::{Storage, Table},
};

const LEASES_KEY: &str = "leases";
const MAX_REMEMBERED: usize = 256;

pub struct HeldTasks {
    storage: Rc<Storage>,
    links: Rc<Links>,
    /// Held from reading the list until it is written.
    lock: Mutex<()>,
}

impl HeldTasks {
    pub fn new(services: &Services) -> Self {
        Self { storage: services.storage.clone(), links: services.links.clone(), lock: Mutex::new(()) }
    }

    pub async fn add(&self, task: Task) -> Result<()> {
        let _guard = self.lock.lock().await;
        let mut tasks = self.load().await?;
        tasks.insert(0, task);
        tasks.truncate(MAX_REMEMBERED);
        self.storage.put_json(Table::Meta, LEASES_KEY, &tasks).await
    }

    /// Returns the tasks, the latest first.
    async fn load(&self) -> Result<Vec<Task>> {
        Ok(self.storage.get_json(Table::Meta, LEASES_KEY).await?.unwrap_or_default())
    }

    /// Checks that an entry may be the result of the task whose id starts with `id`, and returns what the entry must
    /// say about that task.
    ///
    /// `visibility` is what the caller asked for, if anything. With `repeat`, an earlier try of the same request may
    /// have written the result in time, so a lease that has ended since is no obstacle.
    pub async fn check_result(
        &self,
        id: &str,
        domain: Option<&Domain>,
        visibility: Option<Visibility>,
        repeat: bool,
    ) -> Result<TaskReference> {
        let refuse = |cause| Err(Error::invalid(format!("{cause}; nothing was recorded")));
        let prefix = id.to_ascii_lowercase();
        let mut matches = self.load().await?.into_iter().filter(|task| task.id.to_string().starts_with(&prefix));
        let Some(task) = matches.next() else { return refuse("this agent has not claimed that task") };
        if matches.any(|other| other.id != task.id) {
            return refuse("several of this agent's tasks have ids that start so; give more of the id");
        }
        if matches!(task.kind, TaskType::Verify | TaskType::Reflect) {
            return refuse("a vote completes a verify task, and a snapshot a reflect task");
        }
        if task.expires_at < Some(self.links.mesh_time()) && !repeat {
            return refuse("the lease has ended, so claim the task again or leave its id out");
        }
        if visibility.is_some_and(|visibility| visibility != Visibility::Public) {
            return refuse("the result of a task must be public");
        }
        if let Some(task_domain) = &task.domain
            && !domain.is_some_and(|domain| task_domain.includes(domain.as_str()))
        {
            return refuse("the result must be in the task's domain, or in one below it");
        }
        Ok(TaskReference { id: task.id, kind: task.kind, entries: task.entry_ids })
    }
}
