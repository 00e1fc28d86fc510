//! Divides a long text into _pieces_, and finds the three that make the best excerpt for a query.

use std::ops::Range;

use crate::{query_terms::QueryTerm, terms::stem, tokenizer::for_each_token};

const PIECE_BYTES: usize = 320;
/// A text up to this size is shown whole, and has no excerpt.
const MAX_WHOLE_BYTES: usize = 1000;
/// The terms in an excerpt's middle piece count this much more, so that a match has context on both sides.
const MIDDLE_PIECE_BONUS: f64 = 0.1;

/// The byte ranges of the pieces that an excerpt is made of.
pub fn excerpt_pieces(text: &str) -> Vec<Range<usize>> {
    split_text(text, PIECE_BYTES)
}

/// The three adjacent pieces that match best, or `None` if the text is short or nothing in it matches.
///
/// `terms` are the query's, each with its weight. `similar_passage` is the passage that a model found
/// closest to the query, also with its weight.
pub fn best_excerpt<'a>(
    text: &'a str,
    terms: &[(&QueryTerm, f64)],
    similar_passage: Option<(Range<usize>, f64)>,
) -> Option<&'a str> {
    if text.len() <= MAX_WHOLE_BYTES {
        return None;
    }
    let pieces = excerpt_pieces(text);
    let terms_by_piece: Vec<Vec<usize>> = pieces.iter().map(|piece| find_terms(&text[piece.clone()], terms)).collect();

    let mut best_score = 0.0;
    let mut best = None;
    for (pieces, found) in pieces.windows(3).zip(terms_by_piece.windows(3)) {
        let ([first, _, last], [_, in_middle, _]) = (pieces, found) else { continue };
        let mut score =
            total_weight(found, terms) + MIDDLE_PIECE_BONUS * total_weight(std::slice::from_ref(in_middle), terms);
        if let Some((passage, weight)) = &similar_passage {
            let overlap = last.end.min(passage.end).saturating_sub(first.start.max(passage.start));
            score += weight * overlap as f64 / passage.len().max(1) as f64;
        }
        if score > best_score {
            best_score = score;
            best = text.get(first.start..last.end);
        }
    }
    best.map(|excerpt| excerpt.trim_start_matches(['\r', '\n']).trim_end())
}

/// The weight of the distinct terms that were found in any of the pieces.
fn total_weight(terms_by_piece: &[Vec<usize>], terms: &[(&QueryTerm, f64)]) -> f64 {
    let is_found = |index: &usize| terms_by_piece.iter().any(|found| found.contains(index));
    terms.iter().enumerate().filter(|(index, _)| is_found(index)).map(|(_, (_, weight))| weight).sum()
}

/// The indices of those terms that occur in the text.
fn find_terms(text: &str, terms: &[(&QueryTerm, f64)]) -> Vec<usize> {
    let mut found = Vec::new();
    for_each_token(text, &mut |token, _| {
        // Stemming is slow and never changes the first two letters of an English word, so those are compared first.
        let starts_alike = |term: &QueryTerm| term.text.bytes().zip(token.bytes()).take(2).all(|(a, b)| a == b);
        if !token.is_ascii() || terms.iter().any(|(term, _)| starts_alike(term)) {
            let stemmed = stem(token);
            found.extend(terms.iter().position(|(term, _)| term.matches(&stemmed)));
        }
    });
    found
}

/// Splits text into ranges of up to `max_bytes`: between paragraphs where it can, or else lines, sentences or words.
pub fn split_text(text: &str, max_bytes: usize) -> Vec<Range<usize>> {
    let mut ranges = Vec::new();
    let mut start = 0;
    while text.len() - start > max_bytes {
        let limit = (start..=start + max_bytes).rev().find(|&at| text.is_char_boundary(at)).unwrap_or(start);
        let longest = &text[start..limit];
        let length = ["\n\n", "\n", ". ", "。", " "]
            .iter()
            .filter_map(|separator| Some(longest.rfind(separator)? + separator.len()))
            .find(|length| *length > max_bytes / 2)
            .unwrap_or(longest.len());
        ranges.push(start..start + length);
        start += length;
    }
    ranges.push(start..text.len());
    ranges
}
