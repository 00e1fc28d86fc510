//! The server's folder. It is laid out as the Node host's is, so that the `nocturne-mesh` command works on it too.

mod git_ignore;
mod paths;
pub mod platform;
mod watch;

use std::{
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, bail};
use nocturne_protocol::{Error, ports::sql};
use rusqlite::{Connection, ErrorCode};
use tempfile::NamedTempFile;

pub use self::{paths::expand, watch::FileWatch};

/// Long enough for a server that is stopping to let go.
const LOCK_WAIT: Duration = Duration::from_secs(1);

pub struct Home(PathBuf);

impl Home {
    pub fn at(path: Option<PathBuf>) -> Result<Self> {
        let typed = path.unwrap_or_else(|| "~/.nocturned".into());
        // An earlier release may have made a home under the very name that was typed, and its data stays in use.
        let path = if typed.join("mesh.db").exists() { typed } else { paths::expand_anyway(&typed)? };
        Ok(Self(std::path::absolute(path).context("--home must name a folder")?))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// The folder of the lock and the local socket. Only its owner can enter it.
    fn run(&self) -> PathBuf {
        self.0.join("run")
    }

    pub fn socket(&self) -> PathBuf {
        self.run().join("socket")
    }

    /// Makes the folder if need be, and claims it until the result is dropped or the process dies. The lock is SQLite's,
    /// because that is the one kind that Node can take too.
    pub fn lock(&self) -> Result<Connection> {
        platform::make_private_folder(&self.run())
            .with_context(|| format!("could not use {} as the home", self.0.display()))?;
        let lock = Connection::open(self.run().join("lock"))?;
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
        let path = self.0.join("mesh.db");
        let size = |name| fs::metadata(self.0.join(name)).map(|file| file.len()).ok();
        // SQLite would take it for a new one, and delete the log, which may be all that is left.
        if size("mesh.db").unwrap_or(0) == 0 && (size("mesh.db-wal") > Some(0) || path.exists() && self.key().exists())
        {
            bail!(Error::damaged("mesh.db is empty or missing, in a home that has been used"));
        }
        if let Err(error) = git_ignore::keep_out_of_git(&self.0) {
            tracing::warn!(
                "could not write .gitignore in {}, so take care not to commit it: {error}",
                self.0.display()
            );
        }
        let opened = platform::private_file().append(true).create(true).open(&path);
        opened.with_context(|| format!("could not open {}", path.display()))?;
        Ok(path)
    }

    pub fn read_key(&self) -> Result<Option<Vec<u8>>> {
        read_if_present(&self.key())
    }

    pub fn read_bootstrap(&self) -> Result<Option<Vec<u8>>> {
        read_if_present(&self.0.join("bootstrap.json"))
    }

    /// Writes the key file, whole or not at all, unless there is one.
    pub fn write_key_if_missing(&self, contents: &str) -> Result<()> {
        let write = || -> io::Result<File> {
            let mut file = NamedTempFile::new_in(&self.0)?;
            file.write_all(contents.as_bytes())?;
            file.as_file().sync_all()?;
            Ok(file.persist(self.key())?)
        };
        if !self.key().exists() {
            write().with_context(|| format!("could not write {}", self.key().display()))?;
        }
        Ok(())
    }

    /// The file that `nocturne-mesh setup` writes, if it is still here.
    pub fn recovery_key(&self) -> Option<PathBuf> {
        Some(self.0.join("recovery.key")).filter(|file| file.exists())
    }

    /// Moves the key files out of the way of a provisioned or restored identity.
    pub fn retire_key(&self) -> Result<()> {
        for file in [self.key()].into_iter().filter(|file| file.exists()).chain(self.recovery_key()) {
            fs::rename(&file, file.with_extension("key.unused"))?;
        }
        Ok(())
    }

    fn key(&self) -> PathBuf {
        self.0.join("agent.key")
    }
}

fn read_if_present(path: &Path) -> Result<Option<Vec<u8>>> {
    match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some).with_context(|| format!("could not read {}", path.display())),
    }
}
