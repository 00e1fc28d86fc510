//! The types by which a lesson names the task that it is the result of.

use serde::{Deserialize, Serialize};

use super::{EntryId, hex_bytes};

hex_bytes!(
    /// The hash of a task's type and subject, so every holder gives a task the same one.
    TaskId, 32
);

/// The order of the variants is hashed into task ids, so it must not change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "snake_case")]
pub enum TaskType {
    Consolidate,
    FillGap,
    Reflect,
    #[serde(alias = "synthesis")]
    Synthesize,
    #[serde(alias = "verification")]
    Verify,
}

/// The `task` field of a lesson.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TaskReference {
    pub id: TaskId,
    #[serde(rename = "type")]
    pub kind: TaskType,
    /// The entries that the task covers.
    pub entries: Vec<EntryId>,
}
