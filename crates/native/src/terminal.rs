//! What subcommands print goes through here, so that no label or message from a peer can drive the terminal.

use std::io::{self, IsTerminal, Write};

use anyhow::{Result, ensure};

/// Escapes control characters but for newlines, and those that reorder text. JSON stays the same value.
fn defuse(text: &str) -> String {
    let is_unsafe =
        |c: char| c.is_control() && c != '\n' || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars().map(|c| if is_unsafe(c) { format!("\\u{:04x}", u32::from(c)) } else { c.into() }).collect()
}

pub fn print(text: &str) {
    _ = writeln!(io::stdout(), "{}", defuse(text));
}

/// For the user, and not for a pipe.
pub fn tell(text: &str) {
    _ = writeln!(io::stderr(), "{}", defuse(text));
}

/// A script is not asked.
pub fn confirm() -> Result<()> {
    if io::stdin().is_terminal() {
        eprint!("Sign it? [y/N] ");
        let answer = io::stdin().lines().next().transpose()?.unwrap_or_default();
        ensure!(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"), "nothing was signed");
    }
    Ok(())
}
