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

/// The metadata that differs once a file has been replaced or changed.
#[derive(Clone, Copy, PartialEq)]
struct FileState {
    id: u64,
    size: u64,
    modified: Option<SystemTime>,
}

/// Remembers how the database and its log looked after this process last wrote to them.
pub struct FileWatch {
    files: [PathBuf; 2],
    states: Cell<[Option<FileState>; 2]>,
    is_replaced: Cell<bool>,
}

impl FileWatch {
    pub fn new(database: &Path) -> Self {
        let files = [database.to_owned(), database.with_extension("db-wal")];
        Self { states: Cell::new(states_of(&files)), files, is_replaced: Cell::new(false) }
    }

    /// The sizes of the database and of its log.
    pub fn sizes(&self) -> [u64; 2] {
        states_of(&self.files).map(|state| state.map_or(0, |state| state.size))
    }

    /// Fails, from then on, if anything else has changed the files.
    pub fn check(&self) -> Result<()> {
        self.fail_if(states_of(&self.files) != self.states.get())
    }

    /// Runs a write of this process. It fails if the files were replaced before it or during it.
    pub fn guard_write(&self, write: impl FnOnce() -> Result<()>) -> Result<()> {
        self.check()?;
        let outcome = write();
        let ids = |states: [Option<FileState>; 2]| states.map(|state| state.map(|state| state.id));
        let before = self.states.replace(states_of(&self.files));
        self.fail_if(ids(before) != ids(self.states.get()))?;
        outcome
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

fn states_of(files: &[PathBuf; 2]) -> [Option<FileState>; 2] {
    files.each_ref().map(|path| {
        let file = fs::metadata(path).ok()?;
        Some(FileState { id: platform::file_id(&file), size: file.len(), modified: file.modified().ok() })
    })
}
