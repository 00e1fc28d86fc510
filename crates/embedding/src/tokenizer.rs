//! BERT's uncased WordPiece tokenizer. A text is split into words, and each word into the longest pieces that the
//! vocabulary has.
//!
//! Unlike Hugging Face's tokenizer, it reads a marker such as `[SEP]` in a text as ordinary characters.

use std::collections::HashMap;

use anyhow::{Context, Result};
use serde_json::value::RawValue;
use unicode_categories::UnicodeCategories;
use unicode_normalization::char::decompose_canonical;

/// A longer word is one unknown token.
const MAX_WORD_CHARACTERS: usize = 100;
/// The vocabulary has this before a piece that continues a word.
const CONTINUATION: &str = "##";

pub struct Token {
    pub id: u32,
    /// The byte offset in the text of the word that the token is a piece of.
    pub word_start: usize,
}

pub struct Tokenizer {
    vocabulary: HashMap<String, u32>,
    unknown: u32,
    start_marker: u32,
    end_marker: u32,
}

impl Tokenizer {
    /// Reads the vocabulary from a `tokenizer.json`.
    pub fn parse(json: &[u8]) -> Result<Self> {
        let model = field(field(serde_json::from_slice(json)?, "model")?, "vocab")?;
        let vocabulary: HashMap<String, u32> = serde_json::from_str(model.get())?;
        let id = |name: &str| vocabulary.get(name).copied().with_context(|| format!("it has no token {name}"));
        Ok(Self { unknown: id("[UNK]")?, start_marker: id("[CLS]")?, end_marker: id("[SEP]")?, vocabulary })
    }

    pub fn largest_id(&self) -> usize {
        self.vocabulary.values().max().map_or(0, |id| *id as usize)
    }

    /// The model's input: the text's tokens between two markers, and no more than `limit` ids in all.
    pub fn encode(&self, text: &str, limit: usize) -> Vec<u32> {
        let ids = self.tokenize(text).into_iter().take(limit - 2).map(|token| token.id);
        [self.start_marker].into_iter().chain(ids).chain([self.end_marker]).collect()
    }

    pub fn tokenize(&self, text: &str) -> Vec<Token> {
        let mut tokens = Vec::new();
        for (word_start, word) in words(text) {
            let ids = self.pieces(&word).unwrap_or_else(|| vec![self.unknown]);
            tokens.extend(ids.into_iter().map(|id| Token { id, word_start }));
        }
        tokens
    }

    /// Returns `None` if the vocabulary cannot spell the word.
    fn pieces(&self, word: &str) -> Option<Vec<u32>> {
        if word.chars().count() > MAX_WORD_CHARACTERS {
            return None;
        }
        let mut ids = Vec::new();
        let mut rest = word;
        while !rest.is_empty() {
            let prefix = if ids.is_empty() { "" } else { CONTINUATION };
            let mut piece = [prefix, rest].concat();
            while !self.vocabulary.contains_key(&piece) {
                piece.pop();
                if piece.len() == prefix.len() {
                    return None;
                }
            }
            ids.push(self.vocabulary[&piece]);
            rest = &rest[piece.len() - prefix.len()..];
        }
        Some(ids)
    }
}

fn field<'a>(object: &'a RawValue, name: &str) -> Result<&'a RawValue> {
    let fields: HashMap<String, &RawValue> = serde_json::from_str(object.get())?;
    fields.get(name).copied().with_context(|| format!("it has no field {name}"))
}

/// The words in lower case and without accents, each with its byte offset. A punctuation mark or a Chinese character is
/// a word of its own.
fn words(text: &str) -> Vec<(usize, String)> {
    let mut words: Vec<(usize, String)> = Vec::new();
    let mut is_in_word = false;
    for (offset, character) in text.char_indices().filter(|(_, character)| !is_ignored(*character)) {
        decompose_canonical(character, |part| {
            if part.is_whitespace() {
                is_in_word = false;
            } else if part.is_ascii() || !part.is_mark_nonspacing() {
                let stands_alone = is_punctuation(part) || is_chinese(character);
                match words.last_mut() {
                    Some((_, word)) if is_in_word && !stands_alone => word.extend(part.to_lowercase()),
                    _ => words.push((offset, part.to_lowercase().collect())),
                }
                is_in_word = !stands_alone;
            }
        });
    }
    words
}

fn is_ignored(character: char) -> bool {
    !matches!(character, '\t' | '\n' | '\r' | ' '..='~') && (character.is_other() || character == '\u{fffd}')
}

fn is_punctuation(character: char) -> bool {
    if character.is_ascii() { character.is_ascii_punctuation() } else { character.is_punctuation() }
}

/// The blocks of ideographs, as the model's own tokenizer has them.
fn is_chinese(character: char) -> bool {
    matches!(
        u32::from(character),
        0x3400..=0x4dbf | 0x4e00..=0x9fff | 0xf900..=0xfaff | 0x20000..=0x2a6df | 0x2a700..=0x2b81f | 0x2b920..=0x2ceaf
            | 0x2f800..=0x2fa1f
    )
}
