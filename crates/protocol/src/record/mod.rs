//! Keys, ids, canonical JSON and the signed formats. Nothing here knows whom to trust.

mod checksum;
mod cid;
pub mod dag_json;
mod domain;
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
pub(crate) use ids::hex_bytes;
pub use ids::{AgentId, EntryId, Hash, Hex, MeshId, OperatorId};
pub use keys::{PublicKey, SecretKey, Signature};
pub use lesson::{Lesson, Note, Visibility};
pub use retraction::Retraction;
pub use signed::{Format, Signed};
pub use task::{Assignment, TaskId, TaskType};
