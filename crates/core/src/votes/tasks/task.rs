//! A task is work that the mesh needs done. It is stored nowhere: every holder derives it, and its id, from what it
//! has.

use nocturne_protocol::{
    Result, limits,
    ports::Timestamp,
    record::{Domain, EntryId, Hash, OperatorId, TaskId, TaskType},
};
use serde::{Deserialize, Serialize};

use crate::replica::PlacementKey;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Task {
    pub id: TaskId,
    #[serde(rename = "type")]
    pub kind: TaskType,
    /// `null` for `reflect`.
    pub domain: Option<Domain>,
    pub entry_ids: Vec<EntryId>,
    pub state: TaskState,
    pub claimed_by: Option<OperatorId>,
    /// When the lease ends.
    pub expires_at: Option<Timestamp>,
    /// The entry that waits for another operator's vote.
    pub result_id: Option<EntryId>,
}

/// The states, in the order in which a task goes through them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum TaskState {
    Open,
    Claimed,
    Review,
}

impl Task {
    /// Returns an open task. Its id follows from its type and `subject` alone.
    pub fn new(kind: TaskType, subject: &[u8], domain: Option<&Domain>, entry_ids: Vec<EntryId>) -> Self {
        Self {
            id: TaskId(Hash::of(&[b"nocturne-task-of-type-and-subject:", &[kind as u8], subject]).0),
            kind,
            domain: domain.cloned(),
            entry_ids,
            state: TaskState::Open,
            claimed_by: None,
            expires_at: None,
            result_id: None,
        }
    }

    /// Returns the key whose holders grant the task's lease.
    pub fn placement_key(&self) -> PlacementKey {
        self.domain.as_ref().map_or(PlacementKey::directory(), PlacementKey::domain)
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
pub struct TaskFilter {
    pub types: Option<Vec<TaskType>>,
    /// Each domain includes those below it.
    pub domains: Option<Vec<Domain>>,
}

impl TaskFilter {
    pub fn check_size(&self) -> Result<()> {
        limits::check_items("types", self.types.as_deref().unwrap_or_default(), limits::LIST_ITEMS)?;
        limits::check_items("domains", self.domains.as_deref().unwrap_or_default(), limits::RESULTS)
    }

    pub fn allows_type(&self, kind: TaskType) -> bool {
        self.types.as_ref().is_none_or(|types| types.is_empty() || types.contains(&kind))
    }

    pub fn allows_domain(&self, domain: Option<&Domain>) -> bool {
        let includes = |wanted: &Domain| domain.is_some_and(|domain| wanted.includes(domain.as_str()));
        self.domains.as_ref().is_none_or(|domains| domains.is_empty() || domains.iter().any(includes))
    }
}
