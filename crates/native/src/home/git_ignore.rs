//! Keeps git from staging a home that lies within a repository.

use std::{
    fs::{self, OpenOptions},
    io::{self, Write},
    path::Path,
};

/// A home's own files, and no pattern that could hide a user's. `web/src/hosts/node/git-ignore.ts` has the same lines.
const LINES: [&str; 10] = [
    "/mesh.db",
    "/mesh.db-*",
    "/agent.key",
    "/agent.key.unused",
    "/recovery.key",
    "/recovery.key.unused",
    "/bootstrap.json",
    "/run/lock",
    "/run/socket",
    "/run/agent.key",
];

/// Adds the lines that the home's `.gitignore` lacks. One that is made here ignores itself too.
pub fn keep_out_of_git(home: &Path) -> io::Result<()> {
    let path = home.join(".gitignore");
    let present = match fs::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => String::new(),
        contents => String::from_utf8_lossy(&contents?).into_owned(),
    };
    let mut missing: Vec<&str> =
        LINES.into_iter().filter(|line| !present.lines().any(|known| known == *line)).collect();
    if missing.is_empty() {
        return Ok(());
    }
    if present.is_empty() {
        missing.push("/.gitignore");
    } else if !present.ends_with('\n') {
        missing.insert(0, "");
    }
    OpenOptions::new().append(true).create(true).open(path)?.write_all((missing.join("\n") + "\n").as_bytes())
}
