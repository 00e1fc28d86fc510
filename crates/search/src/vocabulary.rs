//! Collects the terms and postings of a segment that is being built.

use nocturne_protocol::{hashing::HashMap, order::sorted, record::Lesson};

use crate::{
    language::{languages_of, written_words},
    postings::{Posting, WORD_FREQUENCY, decode_posting, encode_posting},
    terms::{content_term, stem, tag_term},
    tokenizer::{TokenKind, for_each_token},
};

/// A word of a title or a tag says more about an entry's subject than a word of its content.
const HEADING_FREQUENCY: u8 = 2 * WORD_FREQUENCY;
/// A piece of a word counts half, and only once, so that an entry on JavaScript never outranks one on Java.
const PIECE_FREQUENCY: u8 = WORD_FREQUENCY / 2;

/// A term's id is its index in `postings`.
#[derive(Default)]
pub struct Vocabulary {
    ids_by_term: HashMap<String, usize>,
    /// A cache, so that each distinct token is stemmed only once.
    ids_by_token: HashMap<String, usize>,
    postings: Vec<Vec<Posting>>,
}

impl Vocabulary {
    /// Indexes a lesson as the next document, and returns its length.
    pub fn add(&mut self, document: u16, lesson: &Lesson) -> u32 {
        let body = &lesson.body;
        let mut length = 0;
        for heading in body.title.iter().chain(&body.tags) {
            length += self.add_text(document, heading, HEADING_FREQUENCY);
        }
        length += self.add_text(document, lesson.domain.as_str(), WORD_FREQUENCY);
        length += self.add_text(document, &body.content, WORD_FREQUENCY);
        self.add_foreign_stems(document, &[body.title.as_deref().unwrap_or_default(), &body.content].join("\n"));
        for term in body.tags.iter().map(|tag| tag_term(tag)).chain([content_term(&body.content)]) {
            let id = self.id_of_term(&term);
            self.update_frequency(id, document, |_| WORD_FREQUENCY);
        }
        length
    }

    /// Visits the terms in sorted order, each with its postings.
    pub fn for_each_term(self, mut visit: impl FnMut(&str, &[Posting])) {
        for (term, id) in sorted(self.ids_by_term, Ord::cmp) {
            visit(&term, self.postings.get(id).map_or(&[], Vec::as_slice));
        }
    }

    /// Returns what the text adds to the document's length.
    fn add_text(&mut self, document: u16, text: &str, weight: u8) -> u32 {
        let mut length = 0;
        for_each_token(text, &mut |token, kind| {
            let id = self.id_of_token(token);
            if kind == TokenKind::Piece {
                self.update_frequency(id, document, |frequency| frequency.max(PIECE_FREQUENCY));
            } else {
                self.update_frequency(id, document, |frequency| frequency.saturating_add(weight));
            }
            if kind == TokenKind::Word {
                length += u32::from(weight);
            }
        });
        length
    }

    /// Adds the stems of a text that is not in English.
    fn add_foreign_stems(&mut self, document: u16, text: &str) {
        for language in languages_of(text) {
            for word in written_words(text) {
                let id = self.id_of_term(&language.term(&word));
                self.update_frequency(id, document, |frequency| frequency.saturating_add(WORD_FREQUENCY));
            }
        }
    }

    fn id_of_token(&mut self, token: &str) -> usize {
        if let Some(id) = self.ids_by_token.get(token) {
            return *id;
        }
        let id = self.id_of_term(&stem(token));
        self.ids_by_token.insert(token.to_owned(), id);
        id
    }

    fn id_of_term(&mut self, term: &str) -> usize {
        *self.ids_by_term.entry(term.to_owned()).or_insert_with(|| {
            self.postings.push(Vec::new());
            self.postings.len() - 1
        })
    }

    /// Documents are added in order, so only a term's last posting can be this document's.
    fn update_frequency(&mut self, id: usize, document: u16, update: impl Fn(u8) -> u8) {
        let Some(postings) = self.postings.get_mut(id) else { return };
        if let Some(last) = postings.last_mut()
            && let (last_document, frequency) = decode_posting(last)
            && last_document == usize::from(document)
        {
            *last = encode_posting(document, update(frequency));
        } else {
            postings.push(encode_posting(document, update(0)));
        }
    }
}
