//! Keys, ids, canonical JSON and the signed record formats. This module checks signatures, and does not know whom to
//! trust.

mod checksum;
mod cid;
pub mod dag_json;
mod domain;
mod entry_id;
mod ids;
pub mod json;
mod keys;
mod lesson;
mod retraction;
pub mod sealing;
mod signed;
mod task;
pub mod unixfs;

pub use checksum::{Checksum, checksum};
pub use cid::{Cid, Codec};
pub use domain::Domain;
pub use entry_id::EntryId;
pub(crate) use ids::hex_bytes;
pub use ids::{AgentId, Hash, Hex, MeshId, OperatorId};
pub use keys::{PublicKey, SecretKey, Signature};
pub use lesson::{Lesson, LessonBody, Visibility};
pub use retraction::Retraction;
pub use signed::{RecordFormat, Signed};
pub use task::{TaskId, TaskReference, TaskType};
