//! Imports drafts and signed records, one batch at a time. Each draft is signed by the same step as a contribution.

mod dry_runs;
mod importer;
mod origins;
mod preparer;
mod report;
mod request;
mod restorer;

pub use importer::Importer;
pub use report::BatchReport;
pub use request::Import;
