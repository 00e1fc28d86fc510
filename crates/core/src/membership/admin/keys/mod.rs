//! The operator's keys: changing, recovering and backing them up, publishing them, and confirming those of others.

pub mod backup_file;
pub mod identity_backup;
pub mod key_changer;
pub mod key_publisher;
pub mod key_recovery;
pub mod key_resolver;
pub mod own_revocations;
