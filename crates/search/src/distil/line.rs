//! Reads one line of a program's output: whether it is a frame, which of its words matter, and how much it looks like a
//! failure. These few rules hold for most languages and tools.

use nocturne_protocol::text::is_among;

use super::{
    frames::{frame_start, is_boilerplate, is_numbered, is_pointer, is_python_frame},
    noise::{bare, is_location, is_time, without_noise},
};

/// A word that ends in one of these, and is set off by a colon, brackets or capitals, labels a failure.
const LABELS: [&str; 10] =
    ["error", "err", "exception", "fatal", "panic", "panicked", "fail", "failed", "failure", "fault"];
const FAILURE_WORDS: &str = "aborted can't cannot couldn't crashed denied doesn't error exceeded exception expected \
    failed failure fatal forbidden illegal invalid killed missing no not refused rejected segmentation timed timeout \
    unable uncaught undefined unexpected unhandled unknown unrecognized unresolved unsupported violates";
/// A line with one of these reports no failure, unless that word follows a label.
const CALM_WORDS: &str = "debug deprecated info ok pass passed warn warning";
/// These tell of a failure within a word too, as in `CrashLoopBackOff`.
const FAILURE_PARTS: [&str; 4] = ["Err", "Fail", "Killed", "BackOff"];
/// A longer line is probably several that have lost their line breaks.
const MAX_WORDS: usize = 60;
/// A longer word is data, and no part of a message.
const MAX_WORD_BYTES: usize = 300;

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
    let mut previous_words = Vec::new();
    for words in text.split(['\n', '\r']).flat_map(split_line) {
        let mut line = Line::read(&words);
        if let Some(previous) = lines.last_mut() {
            let follows_python_frame =
                (0..previous_words.len()).any(|at| is_python_frame(previous_words.split_at(at).1));
            if follows_python_frame && line.label.is_none() {
                // Python quotes the source below each frame.
                line.kind = LineKind::Frame;
            } else if is_pointer(&words) && previous.label.is_none() {
                previous.kind = LineKind::Frame;
            } else if previous.label.is_some() && previous_words.last().is_some_and(|word| word.ends_with(':')) {
                line.failure += LABEL;
            } else if line.kind != LineKind::Message && line.is_output {
                previous.failure += BESIDE_FAILURE;
            }
        }
        lines.push(line);
        previous_words = words;
    }
    lines
}

/// The words of a line. A very long line is divided before each time and each label.
fn split_line(text: &str) -> Vec<Vec<&str>> {
    let is_separator = |c: char| c.is_whitespace() || c == '"';
    let words: Vec<&str> = text.split(is_separator).filter(|word| (1..=MAX_WORD_BYTES).contains(&word.len())).collect();
    let belong_together = |_: &&str, next: &&str| words.len() <= MAX_WORDS || !is_time(next) && !is_label(&[next]);
    words.chunk_by(belong_together).flat_map(|part| part.chunks(MAX_WORDS)).map(<[&str]>::to_vec).collect()
}

impl<'a> Line<'a> {
    fn read(all_words: &[&'a str]) -> Self {
        let frame_start = frame_start(all_words);
        let before_frame = all_words.iter().take(frame_start.unwrap_or(MAX_WORDS));
        let mut words: Vec<&str> = before_frame.filter_map(|word| without_noise(word)).collect();
        // Java starts each uncaught error in the same way.
        if let Some(at) = words.windows(3).position(|three| three == ["Exception", "in", "thread"]) {
            words.drain(at..words.len().min(at + 4));
        }
        let label = (0..words.len()).find(|index| is_label(words.split_at(*index).1));
        if let Some(class) = label.and_then(|label| words.get_mut(label)) {
            *class = class.rsplit('.').next().unwrap_or(class);
        }

        let has_location = all_words.iter().any(|word| is_location(word));
        let has_frame = frame_start.is_some() || has_location;
        let is_boilerplate = is_boilerplate(all_words);
        let kind = if is_boilerplate {
            LineKind::Boilerplate
        } else if has_frame && label.is_none() && words.len() <= 2 || is_numbered(all_words) {
            LineKind::Frame
        } else {
            LineKind::Message
        };
        let starts_with_time = all_words.len() > 2 && all_words.first().is_some_and(|word| is_time(word));
        // A row of a status table has no label.
        let has_code_among_numbers = words.iter().any(|word| is_code(word))
            && words.iter().filter(|word| word.starts_with(char::is_numeric)).count() > 1;
        Self {
            kind,
            failure: failure_score(all_words, &words, label),
            is_output: label.is_some()
                || has_code_among_numbers
                || has_frame
                || starts_with_time
                || is_boilerplate && all_words.concat().contains(':'),
            words,
            label,
            repeats: 0,
        }
    }

    /// A line that keeps coming is less likely to be what ended the run.
    pub fn is_routine(&self) -> bool {
        self.repeats > 2
    }

    /// Whether it has any sign of a failure.
    pub fn may_be_failure(&self) -> bool {
        self.failure > ANY_LINE
    }

    /// The words before its label and those after it, or none if it has no label.
    pub fn around_label(&self) -> [&[&'a str]; 2] {
        let Some(label) = self.label else { return [&[], &[]] };
        [self.words.get(..label), self.words.get(label + 1..)].map(Option::unwrap_or_default)
    }

    /// The names of failures in it, such as `ECONNRESET`, `TS2345` or `CrashLoopBackOff`.
    pub fn codes(&self) -> impl Iterator<Item = &'a str> {
        self.words.iter().flat_map(|word| word.split(|c: char| !c.is_ascii_alphanumeric())).filter(|word| is_code(word))
    }

    /// Whether nothing is left of it but a label such as `Error:`, which any failure has.
    pub fn is_bare_label(&self) -> bool {
        self.words.iter().all(|word| LABELS.iter().any(|label| bare(word).eq_ignore_ascii_case(label)))
    }
}

/// A class such as `TypeError` is no code, since it is thrown for any number of reasons.
fn is_code(word: &str) -> bool {
    let letters = word.trim_end_matches(|c: char| c.is_ascii_digit());
    let is_capitals = !letters.is_empty() && letters.bytes().all(|byte| byte.is_ascii_uppercase());
    let is_numbered = is_capitals && word.len() >= letters.len() + 4;
    let is_errno = is_capitals && word.len() >= 9 && word.starts_with('E') && word != "EXCEPTION";
    let is_name = word.len() > 8 && FAILURE_PARTS.iter().any(|part| word.contains(part)) && !word.contains("Error");
    is_numbered || is_errno || is_name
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

fn failure_score(all_words: &[&str], words: &[&str], label: Option<usize>) -> f64 {
    let tells_of_failure =
        |word: &str| is_among(bare(word), FAILURE_WORDS) || FAILURE_PARTS.iter().any(|part| word.contains(part));
    let failure_words = words.iter().filter(|word| tells_of_failure(word)).count();
    let label_score = if label.is_some() { LABEL } else { 0.0 };
    let score = ANY_LINE + label_score + FAILURE_WORD * failure_words.min(2) as f64;
    let mut verdicts = words.iter().take(label.unwrap_or(usize::MAX).min(4)).chain(words.last());
    let is_calm = verdicts.any(|word| is_among(bare(word), CALM_WORDS));
    if all_words.contains(&"✓") || all_words.contains(&"✔") {
        0.0
    } else if is_calm {
        CALM_SHARE * score
    } else {
        score
    }
}
