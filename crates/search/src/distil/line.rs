//! Reads one line of a program's output: whether it is a frame, which of its words matter, and how much it looks like a
//! failure. These few rules hold for most languages and tools.

use nocturne_protocol::text::is_among;

use super::noise::{bare, is_location, is_time, without_noise};

/// A word that ends in one of these, and is set off by a colon, brackets or capitals, labels a failure.
const LABELS: [&str; 10] =
    ["error", "err", "exception", "fatal", "panic", "panicked", "fail", "failed", "failure", "fault"];
const FAILURE_WORDS: &str = "aborted can't cannot couldn't crashed denied doesn't error exceeded exception expected \
    failed failure fatal forbidden illegal invalid killed missing no not refused rejected segmentation timed timeout \
    unable uncaught undefined unexpected unhandled unknown unrecognized unresolved unsupported violates";
/// A line with one of these reports no failure, whatever else it has.
const CALM_WORDS: &str = "debug deprecated info ok pass passed warn warning";
/// Lines that tools print around any failure. They say that the line before them may matter, and nothing else.
const BOILERPLATE: [&str; 16] = [
    "most recent call last",
    "the above exception",
    "exit code",
    "exit status",
    "exited with",
    "make: ***",
    "]: ***",
    "aborting due to",
    "could not compile",
    "rust_backtrace",
    "stack backtrace",
    "for more information",
    "complete log",
    "build failed",
    "build failure",
    "node.js v",
];
/// A longer line says more than its boilerplate.
const MAX_BOILERPLATE_WORDS: usize = 14;
/// The rest of a longer line is data, and no message.
const MAX_WORDS: usize = 200;

// How much each sign adds to a line's `failure`.
const ANY_LINE: f64 = 0.5;
const LABEL: f64 = 3.0;
const FAILURE_WORD: f64 = 1.0;
const BESIDE_FAILURE: f64 = 1.5;
/// What is left of it in a line with one of the [`CALM_WORDS`].
const CALM_SHARE: f64 = 0.3;

#[derive(Clone, Copy, PartialEq)]
pub enum LineKind {
    Message,
    /// A frame of a stack, or the source code that is quoted with it.
    Frame,
    Boilerplate,
}

pub struct Line<'a> {
    pub kind: LineKind,
    /// Its words, without frames and noise.
    pub words: Vec<&'a str>,
    /// How much it looks like the report of a failure.
    pub failure: f64,
    /// Whether a program has plainly written it, and not a person.
    pub is_output: bool,
    /// How many later lines say the same.
    pub repeats: u32,
    /// The index of the first of the words that labels a failure.
    label: Option<usize>,
}

/// Reads the lines that are not blank, each in the light of its neighbours.
pub fn read_lines(text: &str) -> Vec<Line<'_>> {
    let mut lines: Vec<Line> = Vec::new();
    let mut previous_text = "";
    for text in text.split(['\n', '\r']).filter(|text| !text.trim().is_empty()) {
        let mut line = Line::read(text);
        if let Some(previous) = lines.last_mut() {
            if line.label.is_none() && previous.kind == LineKind::Frame && previous_text.contains("\", line ") {
                // Python quotes the source below each frame.
                line.kind = LineKind::Frame;
            } else if previous.label.is_some() && previous_text.trim_end().ends_with(':') {
                line.failure += LABEL;
            } else if line.kind != LineKind::Message && line.is_output {
                previous.failure += BESIDE_FAILURE;
            }
        }
        lines.push(line);
        previous_text = text;
    }
    lines
}

impl<'a> Line<'a> {
    fn read(text: &'a str) -> Self {
        let is_separator = |c: char| c.is_whitespace() || c == '"';
        let all_words: Vec<&str> = text.split(is_separator).filter(|word| !word.is_empty()).take(MAX_WORDS).collect();
        let frame_start = frame_start(&all_words);
        let before_frame = all_words.iter().take(frame_start.unwrap_or(MAX_WORDS));
        let mut words: Vec<&str> = before_frame.filter_map(|word| without_noise(word)).collect();
        let label = (0..words.len()).find(|index| is_label(words.split_at(*index).1));
        let failure = failure_score(text, &words, label);
        let label = label.map(|label| drop_preamble(&mut words, label));

        let has_location = all_words.iter().any(|word| is_location(word));
        let has_frame = frame_start.is_some() || has_location;
        let is_boilerplate = words.len() <= MAX_BOILERPLATE_WORDS && is_boilerplate(text);
        let kind = if is_boilerplate {
            LineKind::Boilerplate
        } else if has_frame && label.is_none() && words.len() <= 2 || is_numbered(&all_words) {
            LineKind::Frame
        } else {
            LineKind::Message
        };
        let starts_with_time = all_words.len() > 2 && all_words.first().is_some_and(|word| is_time(word));
        Self {
            kind,
            failure,
            is_output: label.is_some() || has_frame || starts_with_time || is_boilerplate && text.contains(':'),
            words,
            label,
            repeats: 0,
        }
    }

    /// A line that keeps coming is less likely to be what ended the run.
    pub fn is_routine(&self) -> bool {
        self.repeats > 2
    }

    /// The words after its label, or none if it has no label.
    pub fn message(&self) -> &[&'a str] {
        self.label.and_then(|label| self.words.get(label + 1..)).unwrap_or_default()
    }
}

/// The index of the word with which a frame starts. A trace that has lost its line breaks has one after its message.
fn frame_start(words: &[&str]) -> Option<usize> {
    (0..words.len()).find(|index| match words.split_at(*index).1 {
        ["at" | "from", rest @ ..] if rest.iter().take(4).any(|word| is_location(word)) => true,
        ["at", call, _] | ["at", call] => *index == 0 && call.contains('.'),
        ["File", _, ",", "line", ..] => true,
        _ => false,
    })
}

/// Source code that a compiler quotes beside its line number and a bar, or a numbered frame of Rust or C++.
fn is_numbered(words: &[&str]) -> bool {
    let [first, rest @ ..] = words else { return false };
    let is_frame =
        first.contains([':', '#']) && rest.iter().take(4).any(|word| word.starts_with("0x") || word.contains("::"));
    bare(first).parse::<u32>().is_ok() && (rest.first() == Some(&"|") || is_frame)
}

/// Removes what stands before a label that has a message, such as `Exception in thread "main" java.lang.`, since it is the
/// same for any error. A single word stays, as it names the tool. Returns where the label is then.
fn drop_preamble(words: &mut Vec<&str>, label: usize) -> usize {
    if let Some(word) = words.get_mut(label) {
        *word = word.rsplit('.').next().unwrap_or(word);
    }
    // In "connection to the database failed: timeout", the words before the label are the subject.
    let has_subject = words.get(label).is_some_and(|word| word.starts_with(char::is_lowercase) && word.ends_with(':'));
    if label < 2 || has_subject || words.len() <= label + 1 {
        return label;
    }
    words.drain(..label);
    0
}

/// Whether the first word is a label, as in `TypeError:`, `[ERROR]`, `error[E0382]:` or `error TS2345:`.
fn is_label(words: &[&str]) -> bool {
    let Some(word) = words.first() else { return false };
    let name = bare(word).split('[').next().unwrap_or_default();
    let ends_with = |label: &&str| {
        let end = name.split_at_checked(name.len().saturating_sub(label.len()));
        // The label is a word of its own, or the last of several in camel case, and not the end of `default`.
        end.is_some_and(|(start, end)| {
            end.eq_ignore_ascii_case(label) && (start.is_empty() || end.starts_with(char::is_uppercase))
        })
    };
    if !LABELS.iter().any(ends_with) {
        return false;
    }
    let has_code = words.get(1).is_some_and(|code| code.ends_with(':') && code.contains(|c: char| c.is_ascii_digit()));
    word.ends_with([':', '!', ']', ')']) || has_code || name == "panicked" || !name.contains(char::is_lowercase)
}

fn is_boilerplate(text: &str) -> bool {
    let text = text.to_ascii_lowercase();
    BOILERPLATE.iter().any(|phrase| text.contains(phrase))
}

fn failure_score(text: &str, words: &[&str], label: Option<usize>) -> f64 {
    let failure_words = words.iter().filter(|word| is_among(bare(word), FAILURE_WORDS)).count();
    let label_score = if label.is_some() { LABEL } else { 0.0 };
    let score = ANY_LINE + label_score + FAILURE_WORD * failure_words.min(2) as f64;
    let mut verdicts = words.iter().take(label.unwrap_or(usize::MAX).min(4)).chain(words.last());
    let is_calm = text.contains(['✓', '✔']) || verdicts.any(|word| is_among(bare(word), CALM_WORDS));
    if is_calm { CALM_SHARE * score } else { score }
}
