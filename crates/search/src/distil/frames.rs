//! Recognises the parts of a program's output that say where something failed, or that it did, but not what.

use super::noise::{bare, is_location};

/// Lines that tools print around any failure.
const BOILERPLATE: [&str; 9] = [
    "most recent call last",
    "the above exception",
    "aborting due to",
    "could not compile",
    "rust_backtrace",
    "stack backtrace",
    "for more information",
    "complete log",
    "node.js v",
];
/// These are boilerplate too, unless a cause or an unusual code follows.
const VERDICTS: [&str; 6] = ["exit code", "exit status", "exited with", "build failed", "build failure", ": ***"];
/// A longer line says more than its boilerplate.
const MAX_BOILERPLATE_WORDS: usize = 16;

/// The index of the word with which a frame starts. A trace that has lost its line breaks has one after its message.
pub fn frame_start(words: &[&str]) -> Option<usize> {
    (0..words.len()).find(|index| match words.split_at(*index).1 {
        ["at" | "from", rest @ ..] if (0..rest.len().min(4)).any(|at| ends_frame(rest.split_at(at).1)) => true,
        ["at", call, _] | ["at", call] => *index == 0 && call.contains('.'),
        rest => is_python_frame(rest),
    })
}

/// Whether the first word is the place that a frame names. A host with a port looks alike, but its sentence goes on.
fn ends_frame(words: &[&str]) -> bool {
    let [place, rest @ ..] = words else { return false };
    is_location(place) && (place.ends_with(')') || place.ends_with(":in") || matches!(rest, [] | ["at" | "from", ..]))
}

pub fn is_python_frame(words: &[&str]) -> bool {
    matches!(words, ["File", _, ",", "line", ..])
}

/// Source code that a compiler quotes beside its line number and a bar, or a numbered frame of Rust or C++.
pub fn is_numbered(words: &[&str]) -> bool {
    let [first, rest @ ..] = words else { return false };
    let has_symbol = rest.iter().take(4).any(|word| word.starts_with("0x") || word.contains("::"));
    bare(first).parse::<u32>().is_ok() && (rest.first() == Some(&"|") || first.contains([':', '#']) && has_symbol)
}

/// A line such as `^~~~`, which points into the source code above it.
pub fn is_pointer(words: &[&str]) -> bool {
    words.iter().all(|word| word.chars().all(|c| c == '^' || c == '~'))
}

pub fn is_boilerplate(words: &[&str]) -> bool {
    if words.len() > MAX_BOILERPLATE_WORDS {
        return false;
    }
    let text = words.join(" ").to_ascii_lowercase();
    let says_nothing = |rest: &str| {
        let mut words = rest.split_whitespace();
        words.clone().count() <= 4 && !words.any(|word| bare(word).parse::<u32>().is_ok_and(|code| code > 2))
    };
    BOILERPLATE.iter().any(|phrase| text.contains(phrase))
        || VERDICTS.iter().any(|verdict| text.split_once(verdict).is_some_and(|(_, rest)| says_nothing(rest)))
}
