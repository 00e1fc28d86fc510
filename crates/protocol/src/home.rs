//! The rules for a home, the folder with a node's keys and database. `nocturned` and Node both follow them, so that
//! either can open a home that the other made.
//!
//! No shell reads a path in an MCP configuration or a service's unit, and people copy those between systems. Taken as a
//! relative name, `$HOME/mesh` or `C:\mesh` would put keys into whatever folder the program was started in. So
//! [`expand_path`] expands what it can, and refuses the rest.

use crate::{Error, Result, text::strip_prefix_in_any_case};

pub const DATABASE: &str = "mesh.db";
pub const AGENT_KEY: &str = "agent.key";
pub const RECOVERY_KEY: &str = "recovery.key";
pub const BOOTSTRAP: &str = "bootstrap.json";
/// The folder for the lock, the socket and a key file that is being written. Only the home's owner can enter it.
pub const RUN: &str = "run";
pub const LOCK: &str = "lock";
pub const SOCKET: &str = "socket";
/// This is added to the names of the key files when another identity is restored into the home.
pub const UNUSED_SUFFIX: &str = ".unused";

/// The name under which an [`Environment`] gives the user's home folder. VS Code and Cursor have the same variable.
pub const USER_HOME: &str = "userHome";

/// The ways to write a variable: what opens it, and what closes it if the end of its name does not.
const VARIABLE_SYNTAXES: [(&str, &str); 6] =
    [("${env:", "}"), ("{env:", "}"), ("${", "}"), ("$env:", ""), ("$", ""), ("%", "%")];

/// What opens and closes an expression that only a shell or a template engine could fill in.
const PLACEHOLDER_SYNTAXES: [(&str, &str); 4] = [("${", "}"), ("$(", ")"), ("{{", "}}"), ("`", "`")];

const SEPARATORS: [char; 2] = ['/', '\\'];

/// What [`expand_path`] needs to know about the machine.
pub trait Environment {
    /// Returns the value of an environment variable, or of [`USER_HOME`].
    fn variable(&self, name: &str) -> Option<String>;
    fn exists(&self, path: &str) -> bool;
    fn is_windows(&self) -> bool;
}

/// Returns the text to append to a home's `.gitignore`, which is empty if nothing is lacking.
///
/// Each file is named, because a home may hold the user's own files too. A `.gitignore` that is new ignores itself.
pub fn git_ignore_additions(present: &str) -> String {
    let mut wanted = vec![
        format!("/{DATABASE}"),
        format!("/{DATABASE}-*"),
        format!("/{AGENT_KEY}"),
        format!("/{AGENT_KEY}{UNUSED_SUFFIX}"),
        format!("/{RECOVERY_KEY}"),
        format!("/{RECOVERY_KEY}{UNUSED_SUFFIX}"),
        format!("/{BOOTSTRAP}"),
        format!("/{RUN}/{LOCK}"),
        format!("/{RUN}/{SOCKET}"),
        format!("/{RUN}/{AGENT_KEY}"),
    ];
    if present.is_empty() {
        wanted.push("/.gitignore".to_owned());
    }
    wanted.retain(|line| !present.lines().any(|known| known == line));
    if wanted.is_empty() {
        return String::new();
    }
    let separator = if present.is_empty() { "" } else { "\n" };
    format!("{separator}# Keys and entries of Nocturne Mesh, which must not be committed.\n{}\n", wanted.join("\n"))
}

/// Expands `~` and variables in the syntax of any common shell or editor, and refuses what cannot be understood here.
pub fn expand_path(typed: &str, environment: &dyn Environment) -> Result<String> {
    expand(typed, environment).map_err(|cause| {
        Error::invalid(format!("the path {typed} {cause}; give the whole path, or one that starts with ~/"))
    })
}

/// Like [`expand_path`], but the error is only the cause.
fn expand(typed: &str, environment: &dyn Environment) -> Result<String, String> {
    let mut path = without_quotes(typed.trim()).to_owned();
    // A path that starts so means the same on every system, whichever separator it was written with.
    let is_portable = path.starts_with('~') || Variable::at_start_of(&path).is_some();
    if is_portable && !environment.is_windows() {
        path = path.replace('\\', "/");
    }
    let path = with_user_home(&path, environment)?;
    let (existing, missing) = split_at_missing(&path, environment);
    let expanded = with_user_home(&(existing.to_owned() + &with_variables(missing, environment)?), environment)?;

    // This looks at the result, because a variable's value may itself have been written for another shell.
    let (_, missing) = split_at_missing(&expanded, environment);
    if let Some(placeholder) = find_placeholder(missing) {
        return Err(format!("has {placeholder} in it, which nothing has filled in"));
    }
    if !environment.is_windows() && (starts_with_drive(missing) || missing.contains('\\')) {
        return Err("was written for Windows".to_owned());
    }
    if missing.contains("://") {
        return Err("is a URL".to_owned());
    }
    Ok(expanded)
}

/// A reference to a variable, such as `$HOME`, `%HOME%` or `${DATA:-~}`.
struct Variable<'a> {
    name: &'a str,
    default: Option<&'a str>,
    /// The text that follows the reference.
    rest: &'a str,
}

impl<'a> Variable<'a> {
    fn at_start_of(text: &'a str) -> Option<Self> {
        VARIABLE_SYNTAXES.iter().find_map(|(opening, closing)| Self::parse(text, opening, closing))
    }

    fn parse(text: &'a str, opening: &str, closing: &str) -> Option<Self> {
        let inside = strip_prefix_in_any_case(text, opening)?;
        // Windows has names such as `%ProgramFiles(x86)%`.
        let is_in_name = |c: char| c.is_ascii_alphanumeric() || c == '_' || (opening == "%" && matches!(c, '(' | ')'));
        let after_name = inside.trim_start_matches(is_in_name);
        let name = inside.strip_suffix(after_name)?;
        if !name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_') {
            return None;
        }
        if opening.starts_with("${")
            && let Some(after_dash) = after_name.strip_prefix(":-")
        {
            let (default, rest) = after_dash.split_once('}')?;
            return Some(Self { name, default: Some(default), rest });
        }
        Some(Self { name, default: None, rest: after_name.strip_prefix(closing)? })
    }
}

fn with_variables(mut text: &str, environment: &dyn Environment) -> Result<String, String> {
    let mut expanded = String::new();
    while !text.is_empty() {
        let Some(Variable { name, default, rest }) = Variable::at_start_of(text) else {
            let mut characters = text.chars();
            expanded.extend(characters.next());
            text = characters.as_str();
            continue;
        };
        let mut value = environment.variable(name).unwrap_or_default();
        if value.is_empty() {
            value = with_variables(default.unwrap_or_default(), environment)?;
        }
        if value.is_empty() {
            return Err(format!("uses the variable {name}, which is not set"));
        }
        expanded.push_str(&value);
        text = rest;
    }
    Ok(expanded)
}

fn with_user_home(path: &str, environment: &dyn Environment) -> Result<String, String> {
    match path.strip_prefix('~') {
        Some(rest) if rest.is_empty() || rest.starts_with(SEPARATORS) => {
            let home = environment.variable(USER_HOME).ok_or("starts with ~, but this user has no home folder")?;
            Ok(home + rest)
        }
        _ => Ok(path.to_owned()),
    }
}

/// Splits off the leading folders that exist, because their names are real whatever they look like. A bare relative
/// name is not looked up, so that a stray folder named `$HOME` cannot shadow the variable.
fn split_at_missing<'a>(path: &'a str, environment: &dyn Environment) -> (&'a str, &'a str) {
    let separators: &[char] = if environment.is_windows() { &SEPARATORS } else { &['/'] };
    let is_absolute = path.starts_with(separators) || (environment.is_windows() && starts_with_drive(path));
    if is_absolute || path.starts_with('.') {
        if environment.exists(path) {
            return (path, "");
        }
        for (index, _) in path.rmatch_indices(separators) {
            if let Some((folder, rest)) = path.split_at_checked(index)
                && environment.exists(folder)
            {
                return (folder, rest);
            }
        }
    }
    ("", path)
}

/// Finds what only another program could fill in: another user's home, a command, a template or a variable.
fn find_placeholder(path: &str) -> Option<&str> {
    if path.starts_with('~') {
        return path.split(SEPARATORS).next();
    }
    for (index, _) in path.char_indices() {
        let text = path.get(index..)?;
        for (opening, closing) in PLACEHOLDER_SYNTAXES {
            if let Some(inside) = text.strip_prefix(opening) {
                let rest = inside.split_once(closing).map_or("", |(_, rest)| rest);
                return text.strip_suffix(rest);
            }
        }
        if let Some(variable) = Variable::at_start_of(text) {
            return text.strip_suffix(variable.rest);
        }
    }
    None
}

fn without_quotes(text: &str) -> &str {
    ['"', '\''].iter().find_map(|&quote| text.strip_prefix(quote)?.strip_suffix(quote)).unwrap_or(text)
}

fn starts_with_drive(path: &str) -> bool {
    matches!(path.as_bytes(), [letter, b':', b'/' | b'\\', ..] if letter.is_ascii_alphabetic())
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Machine {
        is_windows: bool,
    }

    impl Environment for Machine {
        fn variable(&self, name: &str) -> Option<String> {
            match name {
                "HOME" | USER_HOME => Some("/home/ada".into()),
                "STALE" => Some("$HOME".into()),
                _ => None,
            }
        }

        fn exists(&self, path: &str) -> bool {
            ["/home", "/home/ada", "/srv/$pay"].contains(&path)
        }

        fn is_windows(&self) -> bool {
            self.is_windows
        }
    }

    const UNIX: Machine = Machine { is_windows: false };

    #[test]
    fn a_variable_that_is_set_is_expanded_however_it_is_written() {
        for text in
            ["~/m", "~\\m", "$HOME/m", "\"${HOME}/m\"", "${env:HOME}/m", "$env:HOME\\m", "%HOME%\\m", "${DATA:-~}/m"]
        {
            assert_eq!(expand_path(text, &UNIX).unwrap(), "/home/ada/m", "{text}");
        }
    }

    #[test]
    fn a_real_name_is_left_as_it_is() {
        for text in ["50% of $5", "/srv/$pay/m"] {
            assert_eq!(expand_path(text, &UNIX).unwrap(), text);
        }
        assert_eq!(expand_path("C:\\m", &Machine { is_windows: true }).unwrap(), "C:\\m");
    }

    #[test]
    fn what_cannot_be_expanded_is_refused_with_its_cause() {
        for (text, cause) in [
            ("${workspaceFolder}/m", "workspaceFolder, which is not set"),
            ("%APPDATA%\\m", "APPDATA, which is not set"),
            ("$STALE/m", "has $HOME in it"),
            ("~bea/m", "has ~bea in it"),
            ("$(pwd)/m", "has $(pwd) in it"),
            ("{{ home }}/m", "has {{ home }} in it"),
            ("C:\\m", "Windows"),
            ("C:/m", "Windows"),
            ("\\\\nas\\m", "Windows"),
            ("file:///m", "is a URL"),
        ] {
            let error = expand_path(text, &UNIX).unwrap_err();
            assert!(error.message.contains(cause), "{error}");
        }
    }

    #[test]
    fn a_git_ignore_file_gets_each_line_once_and_hides_itself_only_if_it_is_new() {
        let new = git_ignore_additions("");
        assert!(new.contains("/mesh.db\n") && new.contains("/.gitignore\n"));
        assert_eq!(git_ignore_additions(&new), "");

        let appended = git_ignore_additions("dist\n/mesh.db");
        assert!(appended.starts_with('\n') && appended.contains("/agent.key\n"));
        assert!(!appended.contains("/mesh.db\n") && !appended.contains("/.gitignore"));
    }
}
