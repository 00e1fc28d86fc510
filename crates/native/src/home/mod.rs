//! The server's folder. It is laid out as the Node host's is, so that the `nocturne-mesh` command works on it too.

mod paths;
pub mod platform;
mod watch;

use std::{
    fs::{self, File, OpenOptions},
    io::{self, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, bail};
use nocturne_protocol::{Error, home, ports::sql};
use rusqlite::{Connection, ErrorCode};
use tempfile::NamedTempFile;

pub use self::{paths::expand, watch::FileWatch};
use crate::terminal::decode_text;

/// A server that is stopping has released the lock within this time.
const LOCK_WAIT: Duration = Duration::from_secs(1);

pub struct Home(PathBuf);

impl Home {
    pub fn at(path: Option<PathBuf>) -> Result<Self> {
        let typed = path.unwrap_or_else(|| "~/.nocturned".into());
        // An earlier release may have made a home under the very name that was typed, and its data stays in use.
        let path = if typed.join(home::DATABASE).exists() { typed } else { paths::expand_even_if_present(typed)? };
        Ok(Self(std::path::absolute(path).context("--home must name a folder")?))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// The folder of the lock and the local socket. Only its owner can enter it.
    fn run_folder(&self) -> PathBuf {
        self.0.join(home::RUN)
    }

    pub fn socket(&self) -> PathBuf {
        self.run_folder().join(home::SOCKET)
    }

    /// Makes the folder if need be, and claims it until the result is dropped or the process dies. The lock is
    /// SQLite's, because that is the one kind that Node can take too.
    pub fn lock(&self) -> Result<Connection> {
        platform::make_private_folder(&self.run_folder())
            .with_context(|| format!("could not use {} as the home", self.0.display()))?;
        let lock = Connection::open(self.run_folder().join(home::LOCK))?;
        lock.busy_timeout(LOCK_WAIT)?;
        match lock.execute_batch(sql::LOCK) {
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) => {
                bail!("another process is running the node in {}; stop it, or give another --home", self.0.display())
            }
            outcome => outcome.map(|()| lock).with_context(|| format!("could not lock {}", self.0.display())),
        }
    }

    /// The database holds keys, so it is made here, for its owner alone, before SQLite opens it.
    pub fn database(&self) -> Result<PathBuf> {
        let path = self.0.join(home::DATABASE);
        let is_empty = |path: &Path| !fs::metadata(path).is_ok_and(|file| file.len() > 0);
        let has_been_used = !is_empty(&path.with_extension("db-wal")) || path.exists() && self.key_path().exists();
        // SQLite would take it for a new one, and delete the log, which may be all that is left.
        if is_empty(&path) && has_been_used {
            bail!(Error::damaged("mesh.db is empty or missing, in a home that has been used"));
        }
        if let Err(error) = self.update_git_ignore() {
            tracing::warn!(
                "could not write .gitignore in {}, so take care not to commit it: {error}",
                self.0.display()
            );
        }
        let opened = platform::private_file().append(true).create(true).open(&path);
        opened.with_context(|| format!("could not open {}", path.display()))?;
        Ok(path)
    }

    /// Keeps git from staging a home that lies within a repository.
    fn update_git_ignore(&self) -> Result<()> {
        let path = self.0.join(".gitignore");
        let present = read_if_present(&path)?.unwrap_or_default();
        let additions = home::git_ignore_additions(&String::from_utf8_lossy(&present));
        if !additions.is_empty() {
            OpenOptions::new().append(true).create(true).open(path)?.write_all(additions.as_bytes())?;
        }
        Ok(())
    }

    pub fn read_key(&self) -> Result<Option<Vec<u8>>> {
        read_if_present(&self.key_path())
    }

    /// Returns the list of servers as UTF-8.
    pub fn read_bootstrap(&self) -> Result<Option<Vec<u8>>> {
        let contents = read_if_present(&self.0.join(home::BOOTSTRAP))?;
        Ok(contents.map(|bytes| decode_text(&bytes).into_bytes()))
    }

    /// Writes the key file, whole or not at all, unless there is one.
    pub fn write_key_if_missing(&self, contents: &str) -> Result<()> {
        let write = || -> io::Result<File> {
            let mut file = NamedTempFile::new_in(&self.0)?;
            file.write_all(contents.as_bytes())?;
            file.as_file().sync_all()?;
            Ok(file.persist(self.key_path())?)
        };
        if !self.key_path().exists() {
            write().with_context(|| format!("could not write {}", self.key_path().display()))?;
        }
        Ok(())
    }

    /// Returns the path of the recovery key that `nocturne-mesh setup` writes, if it is still here.
    pub fn recovery_key(&self) -> Option<PathBuf> {
        let path = self.0.join(home::RECOVERY_KEY);
        if path.exists() { Some(path) } else { None }
    }

    /// Moves the key files out of the way of a provisioned or restored identity.
    pub fn retire_key(&self) -> Result<()> {
        for name in [home::AGENT_KEY, home::RECOVERY_KEY] {
            if self.0.join(name).exists() {
                fs::rename(self.0.join(name), self.0.join(format!("{name}{}", home::UNUSED_SUFFIX)))?;
            }
        }
        Ok(())
    }

    fn key_path(&self) -> PathBuf {
        self.0.join(home::AGENT_KEY)
    }
}

fn read_if_present(path: &Path) -> Result<Option<Vec<u8>>> {
    match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some).with_context(|| format!("could not read {}", path.display())),
    }
}
