//! Reads a path that no shell has expanded, as in a service's unit. The rules are those of [`home::expand_path`], which
//! the Node host follows too.

use std::{
    env,
    path::{Path, PathBuf},
};

use anyhow::Result;
use nocturne_protocol::home::{self, Environment};

/// Expands the variables and the `~` in a file's path, unless a file has just that name.
pub fn expand(path: PathBuf) -> Result<PathBuf> {
    if path.exists() { Ok(path) } else { expand_even_if_present(path) }
}

pub fn expand_even_if_present(path: PathBuf) -> Result<PathBuf> {
    match path.to_str() {
        Some(text) => Ok(home::expand_path(text, &ThisMachine)?.into()),
        None => Ok(path),
    }
}

struct ThisMachine;

impl Environment for ThisMachine {
    fn variable(&self, name: &str) -> Option<String> {
        if name == home::USER_HOME { env::home_dir()?.into_os_string().into_string().ok() } else { env::var(name).ok() }
    }

    fn exists(&self, path: &str) -> bool {
        Path::new(path).exists()
    }

    fn is_windows(&self) -> bool {
        cfg!(windows)
    }
}
