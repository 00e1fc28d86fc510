//! Notices that a home was deleted, moved or overwritten while the server had it open.
//!
//! SQLite would go on writing to the file that it opened, so writes would be acknowledged and then never seen again.

use std::{
    cell::Cell,
    fs,
    path::{Path, PathBuf},
    time::SystemTime,
};

use nocturne_protocol::{Code, Result};

use super::platform;

/// What tells a file from another, and from itself after a change.
#[derive(Clone, Copy, PartialEq)]
struct Stamp {
    id: u64,
    size: u64,
    modified: Option<SystemTime>,
}

/// Remembers how the database and its log looked after this process last wrote to them.
pub struct Watch {
    files: [PathBuf; 2],
    stamps: Cell<[Option<Stamp>; 2]>,
    is_replaced: Cell<bool>,
}

impl Watch {
    pub fn new(database: &Path) -> Self {
        let files = [database.to_owned(), database.with_extension("db-wal")];
        Self { stamps: Cell::new(stamps_of(&files)), files, is_replaced: Cell::new(false) }
    }

    /// The sizes of the database and of its log.
    pub fn sizes(&self) -> [u64; 2] {
        stamps_of(&self.files).map(|stamp| stamp.map_or(0, |stamp| stamp.size))
    }

    /// Fails, from then on, if anything else has changed the files.
    pub fn check(&self) -> Result<()> {
        self.fail_if(stamps_of(&self.files) != self.stamps.get())
    }

    /// Runs a write of this process. It fails if the files were replaced before it or during it.
    pub fn around(&self, write: impl FnOnce() -> Result<()>) -> Result<()> {
        self.check()?;
        let outcome = write();
        let ids = |stamps: [Option<Stamp>; 2]| stamps.map(|stamp| stamp.map(|stamp| stamp.id));
        let before = self.stamps.replace(stamps_of(&self.files));
        self.fail_if(ids(before) != ids(self.stamps.get())).and(outcome)
    }

    fn fail_if(&self, is_replaced: bool) -> Result<()> {
        self.is_replaced.set(self.is_replaced.get() || is_replaced);
        if self.is_replaced.get() {
            return Err(Code::StorageFailed.error(
                "the home was replaced, or its database changed, while the server had it open, so nothing more is \
                 stored; start the server again",
            ));
        }
        Ok(())
    }
}

fn stamps_of(files: &[PathBuf; 2]) -> [Option<Stamp>; 2] {
    files.each_ref().map(|path| {
        let file = fs::metadata(path).ok()?;
        Some(Stamp { id: platform::file_id(&file), size: file.len(), modified: file.modified().ok() })
    })
}
