//! Work that the mesh needs done. A task is stored nowhere: every holder derives it, and its id, from what it has.

use nocturne_protocol::{
    Result, limits,
    ports::Timestamp,
    record::{Domain, EntryId, Hash, OperatorId, PublicKey, Signature, TaskId, TaskType},
};
use serde::{Deserialize, Serialize};

use crate::peers::Key;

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

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum TaskState {
    Open,
    Claimed,
    Review,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
pub struct TaskFilter {
    pub types: Option<Vec<TaskType>>,
    /// Each includes those below it.
    pub domains: Option<Vec<Domain>>,
}

/// What a majority of a task's holders sign.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Lease {
    pub task: Task,
    pub agent: PublicKey,
    pub bid: Bid,
}

/// Shows every holder that the agent has just asked for a task.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Bid {
    /// Of the request, so that a repeat gets the same task.
    pub token: Hash,
    pub at: Timestamp,
    pub signature: Signature,
}

impl Bid {
    /// What is signed.
    pub fn message(token: Hash, at: Timestamp) -> Vec<u8> {
        [b"nocturne-bid:", token.0.as_slice(), &at.0.to_be_bytes()].concat()
    }
}

impl Task {
    pub(super) fn new(kind: TaskType, subject: &[u8], domain: Option<&Domain>, entry_ids: Vec<EntryId>) -> Self {
        let id = TaskId(Hash::of(&[b"nocturne-task-of-type-and-subject:", &[kind as u8], subject]).0);
        let (domain, state) = (domain.cloned(), TaskState::Open);
        Self { id, kind, domain, entry_ids, state, claimed_by: None, expires_at: None, result_id: None }
    }

    /// Its holders grant its lease.
    pub(super) fn key(&self) -> Key {
        self.domain.as_ref().map_or(Key::directory(), Key::domain)
    }
}

impl TaskFilter {
    pub(super) fn check(&self) -> Result<()> {
        limits::check_items("types", self.types.as_deref().unwrap_or_default(), limits::LIST_ITEMS)?;
        limits::check_items("domains", self.domains.as_deref().unwrap_or_default(), limits::RESULTS)
    }

    pub(super) fn has_type(&self, kind: TaskType) -> bool {
        self.types.as_ref().is_none_or(|types| types.is_empty() || types.contains(&kind))
    }

    pub(super) fn has_domain(&self, domain: Option<&Domain>) -> bool {
        let includes = |wanted: &Domain| domain.is_some_and(|domain| wanted.includes(domain.as_str()));
        self.domains.as_ref().is_none_or(|domains| domains.is_empty() || domains.iter().any(includes))
    }
}
