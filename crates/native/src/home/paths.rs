//! Reads a path that no shell has read, as in a service's unit, or one that was written for another shell or system.
//!
//! Taken as it is, `$HOME/mesh` would name a new folder in the working directory, and the server's keys would be made
//! there. So what can be expanded is, and the rest is refused. `web/src/hosts/node/paths.ts` has the same rules.

use std::{
    env,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};

/// The ways of writing a variable: what starts it, and what ends it if its name does not.
const VARIABLES: [(&str, &str); 6] =
    [("${env:", "}"), ("{env:", "}"), ("${", "}"), ("$env:", ""), ("$", ""), ("%", "%")];

/// Expands the variables and the `~` in a path, unless a file has just that name.
pub fn expand(path: PathBuf) -> Result<PathBuf> {
    if path.exists() { Ok(path) } else { expand_anyway(&path) }
}

/// Like [`expand`], but only the folders that an absolute path starts with are taken as they are if they exist.
pub fn expand_anyway(path: &Path) -> Result<PathBuf> {
    let existing = path.ancestors().find(|folder| folder.is_absolute() && folder.exists()).unwrap_or(Path::new(""));
    let Some(rest) = path.strip_prefix(existing)?.to_str() else { return Ok(path.to_owned()) };
    if rest.is_empty() {
        return Ok(path.to_owned());
    }
    let variable = |name: &str| match name {
        "userHome" => env::home_dir()?.into_os_string().into_string().ok(),
        _ => env::var(name).ok(),
    };
    let expanded =
        expand_text(rest, &variable).with_context(|| format!("could not use the path {}", path.display()))?;
    Ok(existing.join(if existing.is_absolute() { expanded.trim_start_matches('/') } else { &expanded }))
}

fn expand_text(text: &str, variable: &dyn Fn(&str) -> Option<String>) -> Result<String> {
    let text = text.trim();
    let text = ['"', '\''].iter().find_map(|&quote| text.strip_prefix(quote)?.strip_suffix(quote)).unwrap_or(text);
    let is_portable = text.starts_with('~') || variable_at(text).is_some();
    let text = if is_portable && !cfg!(windows) { text.replace('\\', "/") } else { text.to_owned() };

    let mut expanded = String::new();
    let mut rest = text.as_str();
    while let Some(first) = rest.chars().next() {
        if let Some((name, default, after)) = variable_at(rest) {
            let value = variable(name).filter(|value| !value.is_empty());
            let value = value.map(Ok).or_else(|| default.map(|default| expand_text(default, variable)));
            expanded +=
                &value.with_context(|| format!("the variable {name} is not set; set it, or give the whole path"))??;
            rest = after;
        } else {
            let is_template = ["${", "$(", "{{", "://"].iter().any(|sign| rest.starts_with(sign));
            ensure!(!is_template, "it has an expression or a URL that only another program reads; give the whole path");
            expanded.push(first);
            rest = &rest[first.len_utf8()..];
        }
    }

    let has_a_drive = matches!(expanded.as_bytes(), [letter, b':', b'/', ..] if letter.is_ascii_alphabetic());
    if !cfg!(windows) && (has_a_drive || expanded.contains('\\')) {
        bail!("it was written for Windows; give a path of this system");
    }
    match expanded.strip_prefix('~') {
        None => Ok(expanded),
        Some(rest) if rest.is_empty() || rest.starts_with(['/', '\\']) => {
            Ok(variable("userHome").context("this user has no home folder; give the whole path")? + rest)
        }
        Some(_) => bail!("only a shell finds another user's home folder; give the whole path"),
    }
}

/// Returns the name of the variable that the text starts with, its default if it has one, and the text after it.
fn variable_at(text: &str) -> Option<(&str, Option<&str>, &str)> {
    VARIABLES.iter().find_map(|(start, end)| {
        let rest = text.strip_prefix(start)?;
        let length = rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(rest.len());
        let (name, after) = rest.split_at(length);
        if name.is_empty() || name.starts_with(|c: char| c.is_ascii_digit()) {
            return None;
        }
        match after.strip_prefix(":-").and_then(|rest| rest.split_once('}')).filter(|_| *start == "${") {
            Some((default, after)) => Some((name, Some(default), after)),
            None => Some((name, None, after.strip_prefix(end)?)),
        }
    })
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    fn expanded(text: &str) -> Result<String> {
        expand_text(text, &|name| ["HOME", "userHome"].contains(&name).then(|| "/home/ada".into()))
    }

    #[test]
    fn a_variable_that_is_set_is_expanded_however_it_is_written() {
        for text in
            ["~/m", "~\\m", "$HOME/m", "\"${HOME}/m\"", "${env:HOME}/m", "$env:HOME\\m", "%HOME%\\m", "${DATA:-~}/m"]
        {
            assert_eq!(expanded(text).unwrap(), "/home/ada/m", "{text}");
        }
        assert_eq!(expanded("50% of $5").unwrap(), "50% of $5");
    }

    #[test]
    fn what_cannot_be_expanded_is_refused() {
        assert!(expanded("${workspaceFolder}/m").unwrap_err().to_string().contains("workspaceFolder"));
        for text in ["%APPDATA%\\m", "C:\\m", "C:/m", "\\\\nas\\m", "~bea/m", "$(pwd)/m", "{{ home }}/m", "file:///m"] {
            assert!(expanded(text).is_err(), "{text}");
        }
    }
}
