//! Cuts a long text into passages, by the number of their tokens.

use crate::tokenizer::Token;

/// The model was made for texts of up to 256 tokens, two of which mark the start and the end.
const PASSAGE_TOKENS: usize = 254;
/// However long the title is, the content gets this many tokens. No word has more.
const MIN_CONTENT_TOKENS: usize = 128;

/// The byte offset at which each passage ends. `tokens` are the content's.
pub fn ends(content: &str, mut tokens: &[Token], title_tokens: usize) -> Vec<usize> {
    let room = PASSAGE_TOKENS.saturating_sub(title_tokens).max(MIN_CONTENT_TOKENS);
    let mut ends = Vec::new();
    while let Some(first_without_room) = tokens.get(room) {
        // Passages are of about one length, because a last one of a few words would resemble all sorts of queries.
        let even_length = tokens.len() / tokens.len().div_ceil(room);
        let earliest = tokens[even_length * 3 / 4].word_start;
        let latest = tokens[room.min(even_length * 5 / 4)].word_start;
        // It ends between paragraphs where it can, or else between lines, sentences or words.
        let after = |separator: &str| Some(earliest + content[earliest..latest].rfind(separator)? + separator.len());
        let end = ["\n\n", "\n", ". ", "。", " "].into_iter().find_map(after).unwrap_or(first_without_room.word_start);
        ends.push(end);
        tokens = &tokens[tokens.partition_point(|token| token.word_start < end)..];
    }
    ends.push(content.len());
    ends
}
