//! Reduces a stack trace or a log to the few lines that say what went wrong. Any other query is left as it is.
//!
//! A line counts by its signs of failure, and by how many of its words are rare in the log. The best lines are then
//! searched for separately, so a line that no entry knows does not hide the entry about another.

mod frames;
mod line;
mod noise;
#[cfg(test)]
mod tests;

use nocturne_protocol::{
    hashing::{HashMap, HashSet},
    limits,
    order::sorted,
    text::as_read,
};

use crate::stop_words::is_stop_word;
use line::{Line, LineKind};
pub use noise::{SHORT_HASH_DIGITS, is_hash};

/// A query has at most this many lines apart from its main text.
pub const MAX_OTHER_LINES: usize = 15;
/// Output up to this size is also searched for as a whole.
const MAX_WHOLE_BYTES: usize = 400;
/// At most this many lines of a log are kept.
const MAX_FAILURE_LINES: usize = 8;
/// A line without any sign of failure is kept only if it scores this share of the best line's score.
const MIN_SHARE_OF_BEST: f64 = 0.4;
/// In a text of up to this many lines, a hash or a long number may be what the query is about.
const MAX_LINES_WITH_CODES: usize = 3;
/// A line with this many rare words is as specific as any.
const ENOUGH_RARE_WORDS: usize = 6;
/// How much a routine line counts.
const ROUTINE_SHARE: f64 = 0.5;
/// From this many distinct lines on, a word that most of them have is taken for a prefix that the logger adds.
const MIN_LINES_FOR_PREFIXES: usize = 12;
/// A part of a line with fewer words says too little by itself.
const MIN_PART_WORDS: usize = 3;

/// What is left of a query.
#[derive(Debug, Default, PartialEq)]
pub struct Distilled {
    pub text: String,
    /// Lines that an entry may match in place of `text`.
    pub other_lines: Vec<String>,
}

pub fn distil(query: &str) -> Distilled {
    let mut text = as_read(query);
    // Output that was copied from JSON has its line breaks written out.
    if !text.contains('\n') && text.matches("\\n").count() > 1 {
        text = text.replace("\\n", "\n").replace("\\t", " ");
    }
    let lines = line::read_lines(&text);
    if query.len() <= limits::QUERY_BYTES && !lines.iter().any(|line| line.is_output) {
        // A query may be about the colour codes themselves.
        let as_typed = if text.contains(char::is_alphanumeric) { as_read(query) } else { query.to_owned() };
        return Distilled { text: as_typed, other_lines: Vec::new() };
    }

    let is_short = lines.len() <= MAX_LINES_WITH_CODES;
    let lines = distinct_messages(lines);
    let words: Vec<&str> = lines.iter().flat_map(|line| &line.words).copied().collect();
    let whole = join_within(&words, limits::QUERY_BYTES / 2);
    let mut kept = failure_lines(&lines);
    if whole.len() <= MAX_WHOLE_BYTES && !lines.iter().any(Line::is_routine) {
        kept.insert(kept.len().min(1), whole);
    } else if is_prose(&words) && query.len() <= limits::QUERY_BYTES {
        kept.insert(0, whole);
    }
    if is_short {
        let codes = text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| is_hash(word) && word.len() <= 64);
        kept.extend(codes.map(String::from));
    }
    let mut seen: HashSet<String> = HashSet::default();
    let mut bytes = 0;
    kept.retain(|line| {
        let is_new = line.contains(char::is_alphanumeric) && seen.insert(line.clone());
        bytes += if is_new { line.len() } else { 0 };
        is_new && bytes <= limits::QUERY_BYTES
    });
    kept.truncate(1 + MAX_OTHER_LINES);
    if kept.is_empty() {
        // There are only frames or boilerplate, so those are what the query is about.
        kept.push(text.chars().take(MAX_WHOLE_BYTES).collect());
    }
    Distilled { text: kept.remove(0), other_lines: kept }
}

/// Drops frames and boilerplate, and each line that differs from an earlier one only in its numbers.
fn distinct_messages(lines: Vec<Line>) -> Vec<Line> {
    let mut distinct: Vec<Line> = Vec::new();
    let mut index_of_text: HashMap<String, usize> = HashMap::default();
    for line in lines.into_iter().filter(|line| line.kind == LineKind::Message && !line.is_bare_label()) {
        let text = line.words.concat().replace(|c: char| c.is_ascii_digit(), "");
        let index = *index_of_text.entry(text).or_insert(distinct.len());
        match distinct.get_mut(index) {
            Some(first) => first.repeats += 1,
            None => distinct.push(line),
        }
    }
    distinct
}

/// The lines that most likely say what went wrong, the best first. After them come their codes, and their parts on either
/// side of the label: programs pass one another's messages on under their own labels, and people write before them.
fn failure_lines(lines: &[Line]) -> Vec<String> {
    let mut line_counts: HashMap<&str, usize> = HashMap::default();
    for line in lines {
        for (position, word) in line.words.iter().enumerate() {
            if !line.words.iter().take(position).any(|earlier| earlier == word) {
                *line_counts.entry(word).or_default() += 1;
            }
        }
    }
    let lines_with = |word: &str| line_counts.get(word).copied().unwrap_or_default();
    let is_rare = |word: &str| word.contains(char::is_alphabetic) && lines_with(word) <= 3 + lines.len() / 100;
    let is_prefix = |word: &str| lines.len() >= MIN_LINES_FOR_PREFIXES && 2 * lines_with(word) > lines.len();

    // Of equal lines, those near an end come first: compilers put the cause first, and interpreters last.
    let scored = lines.iter().enumerate().map(|(index, line)| {
        let rare_words = line.words.iter().filter(|word| is_rare(word)).count().min(ENOUGH_RARE_WORDS);
        let share = if line.is_routine() { ROUTINE_SHARE } else { 1.0 };
        (share * line.failure * (rare_words + 1) as f64, index.min(lines.len() - 1 - index), line)
    });
    let ranked = sorted(scored, |a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
    let least_score = ranked.first().map_or(0.0, |(best, ..)| best * MIN_SHARE_OF_BEST);

    let join = |words: &[&str]| {
        let own_words: Vec<&str> = words.iter().copied().filter(|word| !is_prefix(word)).collect();
        join_within(&own_words, MAX_WHOLE_BYTES)
    };
    let mut whole_lines = Vec::new();
    let mut parts = Vec::new();
    for (score, _, line) in ranked {
        if whole_lines.len() < MAX_FAILURE_LINES && (line.may_be_failure() || score >= least_score) {
            whole_lines.push(join(&line.words));
            parts.extend(line.codes().map(String::from));
            parts.extend(line.around_label().into_iter().filter(|part| part.len() >= MIN_PART_WORDS).map(join));
        }
    }
    whole_lines.extend(parts);
    whole_lines
}

/// Over a fifth of the words that a person writes are stop words. A program writes far fewer.
fn is_prose(words: &[&str]) -> bool {
    5 * words.iter().filter(|word| is_stop_word(word)).count() > words.len()
}

/// Joins the words, and cuts the text so that it has at most `max_bytes`.
fn join_within(words: &[&str], max_bytes: usize) -> String {
    let text = words.join(" ");
    text.char_indices().take_while(|(at, c)| at + c.len_utf8() <= max_bytes).map(|(_, c)| c).collect()
}
