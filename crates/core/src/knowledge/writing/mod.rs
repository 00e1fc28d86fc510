//! Writes entries: contributing, importing, publishing and retracting.
//!
//! [`EntryWriter::contribute`] names the steps of a write. Each write is answered once it is durable here and the
//! holders have had a chance to confirm it, and each can be repeated without a second effect. [`audience`] alone decides
//! who may read a write, and [`duplicates`] alone whether it adds anything.

mod audience;
mod batch;
mod contribution;
mod corrections;
mod draft;
mod draft_signer;
mod duplicates;
mod escapes;
mod import;
mod lesson_signer;
mod own_texts;
mod paste;
mod paste_resolver;
mod permission;
mod prepared_draft;
mod publisher;
mod result_lines;
mod retractor;
mod store;
mod writer;

pub use contribution::Contribution;
pub use draft::Draft;
#[cfg(feature = "testing")]
pub use draft::{DEFAULT_ENTRY_TYPE, SUPERSEDES_ALIASES};
pub use import::{BatchReport, Import, Importer};
pub use own_texts::OwnTextIndex;
pub use permission::require_write_permission;
pub use publisher::EntryPublisher;
#[cfg(feature = "testing")]
pub use result_lines::{FENCE_NAME, RESULT_LINES};
pub use retractor::EntryRetractor;
pub use store::EntryStore;
pub use writer::EntryWriter;
