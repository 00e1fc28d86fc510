//! The parts of a long entry: those that a model reads, and the one that a result shows.

use std::ops::Range;

use super::{terms, words::for_each_word};

/// About as much as a small model reads at once. The holders' vectors are of these, so it is part of the protocol.
const PASSAGE_BYTES: usize = 1200;
/// An entry up to this size is read whole.
const SHORT_BYTES: usize = 2000;
/// What is shown is three such pieces, so that the match has something before and after it.
const PIECE_BYTES: usize = 320;

pub fn passages(content: &str) -> impl Iterator<Item = Range<usize>> {
    parts(content, PASSAGE_BYTES).into_iter()
}

/// The pieces that a shown passage is made of.
pub fn piece_ranges(content: &str) -> Vec<Range<usize>> {
    parts(content, PIECE_BYTES)
}

/// The stretch with most of what was looked for. Each term comes with its worth, and so does a passage that a model chose.
pub fn best_stretch<'a>(content: &'a str, terms: &[(&str, f64)], chosen: Option<(u8, f64)>) -> Option<&'a str> {
    if content.len() <= SHORT_BYTES {
        return None;
    }
    let chosen = chosen.and_then(|(place, worth)| Some((passages(content).nth(place.into())?, worth)));
    let pieces = piece_ranges(content);
    let found: Vec<Vec<usize>> = pieces.iter().map(|piece| terms_in(&content[piece.clone()], terms)).collect();
    let worth = |pieces: &[Vec<usize>]| -> f64 {
        let has = |place: &usize| pieces.iter().any(|found| found.contains(place));
        terms.iter().enumerate().filter(|(place, _)| has(place)).map(|(_, (_, worth))| worth).sum()
    };
    let (mut best, mut stretch) = (0.0, None);
    for (pieces, found) in pieces.windows(3).zip(found.windows(3)) {
        let ([first, _, last], [_, middle, _]) = (pieces, found) else { continue };
        let shared = |passage: &Range<usize>| last.end.min(passage.end).saturating_sub(first.start.max(passage.start));
        let meaning =
            chosen.as_ref().map_or(0.0, |(passage, worth)| worth * shared(passage) as f64 / passage.len() as f64);
        let score = worth(found) + 0.1 * worth(std::slice::from_ref(middle)) + meaning;
        if score > best {
            (best, stretch) = (score, content.get(first.start..last.end));
        }
    }
    stretch.map(|text| text.trim_start_matches(['\r', '\n']).trim_end())
}

/// The places of those terms that the text has.
fn terms_in(text: &str, terms: &[(&str, f64)]) -> Vec<usize> {
    let mut found = Vec::new();
    for_each_word(text, &mut |word, _| {
        // Stemming is slow, and leaves the start of a word as it is.
        if terms.iter().any(|(term, _)| term.bytes().zip(word.bytes()).take(2).all(|(a, b)| a == b)) {
            let stem = terms::stem(word);
            found.extend(terms.iter().position(|(term, _)| *term == stem));
        }
    });
    found
}

/// Cuts text into parts of up to so many bytes: between paragraphs where it can, or else lines, sentences or words.
pub fn parts(text: &str, bytes: usize) -> Vec<Range<usize>> {
    let (mut parts, mut start) = (Vec::new(), 0);
    while text.len() - start > bytes {
        let most = (start..=start + bytes).rev().find(|&at| text.is_char_boundary(at)).unwrap_or(start);
        let after = |mark: &&str| Some(text[start..most].rfind(mark)? + mark.len()).filter(|&at| at > bytes / 2);
        let end = ["\n\n", "\n", ". ", "。", " "].iter().find_map(after).map_or(most, |length| start + length);
        parts.push(start..end);
        start = end;
    }
    parts.push(start..text.len());
    parts
}
