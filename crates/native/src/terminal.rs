//! What subcommands print goes through here, so that no label or message from a peer can send the terminal control
//! codes.

use std::io::{self, BufRead, IsTerminal, Write};

use anyhow::{Result, ensure};
use console::Term;
use nocturne_protocol::text::is_hidden;

/// Decodes what a user has typed or saved. It is UTF-8, unless a byte-order mark says that it is UTF-16.
pub fn decode_text(bytes: &[u8]) -> String {
    let (text, ..) = encoding_rs::UTF_8.decode(bytes);
    text.into_owned()
}

/// Escapes control characters but for newlines, and those that cannot be seen. JSON stays the same value.
fn escape_invisible(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        if character != '\n' && is_hidden(character) {
            for unit in character.encode_utf16(&mut [0; 2]) {
                escaped += &format!("\\u{unit:04x}");
            }
        } else {
            escaped.push(character);
        }
    }
    escaped
}

pub fn print(text: &str) {
    _ = writeln!(io::stdout(), "{}", escape_invisible(text));
}

pub fn print_to_stderr(text: &str) {
    _ = writeln!(io::stderr(), "{}", escape_invisible(text));
}

/// Asks a person whether to sign, and fails unless they agree. A script is not asked.
pub fn confirm() -> Result<()> {
    if io::stdin().is_terminal() {
        eprint!("Sign it? [y/N] ");
        let answer = io::stdin().lines().next().transpose()?.unwrap_or_default();
        ensure!(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"), "nothing was signed");
    }
    Ok(())
}

/// A person is asked with each prompt, and what they type is not shown. A script gives it as the first line of stdin.
pub fn read_passphrase(prompts: &[&str]) -> Result<String> {
    if !io::stdin().is_terminal() {
        let line = io::stdin().lock().split(b'\n').next().transpose()?.unwrap_or_default();
        return Ok(decode_text(&line).trim_end_matches('\r').into());
    }
    let terminal = Term::stderr();
    ensure!(
        terminal.is_term(),
        "stderr is not a terminal, so the passphrase cannot be asked for; set NOCTURNE_PASSPHRASE"
    );
    let ask = |prompt: &&str| terminal.write_str(prompt).and_then(|()| terminal.read_secure_line());
    let mut answers = prompts.iter().map(ask).collect::<io::Result<Vec<_>>>()?;
    answers.dedup();
    ensure!(answers.len() == 1, "the two passphrases differ; try again");
    Ok(answers.concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_cannot_be_seen_is_spelt_out_and_json_keeps_its_value() {
        let label = "Zoë\u{200b}\u{202e}\u{e0041}\u{2028}\u{9b}🦀";
        let shown = escape_invisible(&serde_json::to_string(label).unwrap());
        assert_eq!(shown, r#""Zoë\u200b\u202e\udb40\udc41\u2028\u009b🦀""#);
        assert_eq!(serde_json::from_str::<String>(&shown).unwrap(), label);
    }
}
