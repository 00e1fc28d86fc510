//! An immutable inverted index over up to a thousand entries. It is stored much as it lies in memory, so opening a
//! node tokenises nothing.

use std::{borrow::Cow, cell::OnceCell, ops::Range};

use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    order::{sorted, sorted_by_key},
    ports::Timestamp,
    record::{Domain, EntryId, Hash, Lesson, PublicKey, checksum},
};
use serde::{Deserialize, Serialize};

use super::{
    Sketch, terms,
    wording::whole_term,
    words::{Role, for_each_word},
};

pub const DOCUMENTS: usize = 1024;
/// What one word adds to its frequency and to the length. A piece of a word adds half of that, and only once, so that an
/// entry on JavaScript never outranks one on Java.
pub const WORD: u8 = 2;
/// A title or a tag says more of an entry's subject than a word of its content does.
const HEADING_WORD: u8 = 2 * WORD;

/// A document's number in its segment, little-endian, and how often the term occurs in it.
type Posting = [u8; 3];

#[derive(Default)]
pub struct Segment {
    header: Header,
    postings: Vec<u8>,
    sketches: OnceCell<Vec<Sketch>>,
    lengths: OnceCell<Lengths>,
    text_keys: OnceCell<TextKeys>,
}

/// What a search needs of all documents, packed so that it need not read them.
pub struct Lengths {
    pub of_documents: Vec<u32>,
    /// How many documents each origin has, and their total length.
    pub of_origins: Vec<(u32, u64)>,
}

/// Checksums of the documents' domains and contents. Two documents with the same text have the same key.
pub struct TextKeys {
    pub of_documents: Vec<u32>,
    /// Those of the corrections again, by id.
    pub of_sequels: Vec<(EntryId, u32)>,
}

/// The numbers of the documents that have a term, each with its frequency there.
pub struct Postings<'a>(Cow<'a, [Posting]>);

impl Postings<'_> {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (usize, u8)> {
        self.0.iter().map(read_posting)
    }
}

#[derive(Default, Serialize, Deserialize)]
struct Header {
    documents: Vec<Document>,
    origins: Vec<Origin>,
    /// Every term in order, end to end.
    spellings: String,
    /// Where each term ends, in `spellings` and in the postings.
    ends: Vec<(u32, u32)>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Document {
    pub id: EntryId,
    pub text: Hash,
    pub is_observation: bool,
    /// Whether it corrects other entries, or is the result of a task.
    pub is_sequel: bool,
    pub origin: u16,
    pub length: u32,
    pub confidence: f64,
    pub created_at: Timestamp,
    pub expires_at: Option<Timestamp>,
}

impl Document {
    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires_at.is_some_and(|expiry| expiry <= now)
    }
}

/// What many documents have in common, so that a filter judges it once.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    pub author: PublicKey,
    pub domain: Domain,
}

impl Segment {
    /// Takes at most [`DOCUMENTS`] lessons.
    pub fn build(lessons: &[&Lesson]) -> Self {
        let mut segment = Self::default();
        let mut vocabulary = Vocabulary::default();
        for lesson in lessons {
            let note = &lesson.note;
            let number = segment.next_number();
            let headings = note.title.iter().chain(&note.tags).map(|text| (text.as_str(), HEADING_WORD));
            let mut length = 0;
            for (text, weight) in headings.chain([(lesson.domain.as_str(), WORD), (&note.content, WORD)]) {
                for_each_word(text, &mut |word, role| {
                    let term = vocabulary.term_of_word(word);
                    match role {
                        Role::Piece => vocabulary.count(term, number, |count| count.max(WORD / 2)),
                        _ => vocabulary.count(term, number, |count| count.saturating_add(weight)),
                    }
                    length += u32::from(if role == Role::Word { weight } else { 0 });
                });
            }
            for spelling in note.tags.iter().map(|tag| terms::tag_term(tag)).chain([whole_term(&note.content)]) {
                let term = vocabulary.term(&spelling);
                vocabulary.count(term, number, |_| WORD);
            }
            let origin = segment.origin(&Origin { author: lesson.author, domain: lesson.domain.clone() });
            segment.header.documents.push(Document {
                id: lesson.id,
                text: lesson.text,
                is_observation: note.kind == "observation",
                is_sequel: note.is_sequel(),
                origin,
                length,
                confidence: note.confidence,
                created_at: lesson.created_at,
                expires_at: note.expires_at,
            });
        }

        for (spelling, term) in sorted(vocabulary.terms, Ord::cmp) {
            segment.postings.extend(vocabulary.postings.get(term).into_iter().flatten().flatten());
            segment.end_term(&spelling);
        }
        segment
    }

    /// One segment with those documents of the parts that `keep` wants, which must be [`DOCUMENTS`] at most.
    pub fn merge(parts: &[&Self], keep: impl Fn(&EntryId) -> bool) -> Self {
        let mut merged = Self::default();
        let renumber = |part: &&Self| -> Vec<Option<u16>> {
            let adopt = |document: &Document| {
                let origin = part.origins().get(usize::from(document.origin)).filter(|_| keep(&document.id))?;
                let (number, origin) = (merged.next_number(), merged.origin(origin));
                merged.header.documents.push(Document { origin, ..*document });
                Some(number)
            };
            part.documents().iter().map(adopt).collect()
        };
        let numbers: Vec<Vec<Option<u16>>> = parts.iter().map(renumber).collect();

        let mut terms = Vec::new();
        for (part, numbers) in parts.iter().zip(&numbers) {
            terms.extend((0..part.header.ends.len()).map(|index| (part.term(index), numbers)));
        }
        // A stable sort merges the sorted runs, and keeps each term's postings in order.
        let terms = sorted_by_key(terms, |((spelling, _), _)| *spelling);
        for same in terms.chunk_by(|a, b| a.0.0 == b.0.0) {
            for ((_, postings), numbers) in same {
                for (number, frequency) in postings.iter().map(read_posting) {
                    if let Some(Some(number)) = numbers.get(number) {
                        merged.postings.extend(posting(*number, frequency));
                    }
                }
            }
            merged.end_term(same.first().map_or("", |((spelling, _), _)| spelling));
        }
        merged
    }

    pub fn to_stored(&self) -> Result<Vec<u8>> {
        let mut bytes = postcard::to_allocvec(&self.header).map_err(Error::internal)?;
        bytes.extend(&self.postings);
        Ok(bytes)
    }

    pub fn from_stored(bytes: &[u8]) -> Result<Self> {
        let (header, postings) = postcard::take_from_bytes(bytes).map_err(Error::damaged)?;
        Ok(Self { header, postings: postings.to_vec(), ..Self::default() })
    }

    pub fn documents(&self) -> &[Document] {
        &self.header.documents
    }

    pub fn origins(&self) -> &[Origin] {
        &self.header.origins
    }

    /// One for each document. They are made when they are first needed.
    pub fn sketches(&self) -> &[Sketch] {
        self.sketches.get_or_init(|| {
            let mut sketches = vec![Sketch::EMPTY; self.documents().len()];
            let terms = (0..self.header.ends.len()).map(|index| self.term(index));
            for (spelling, postings) in terms.filter(|(spelling, _)| !spelling.starts_with('=')) {
                let term = Sketch::of_term(spelling);
                for (number, _) in postings.iter().map(read_posting) {
                    sketches.get_mut(number).into_iter().for_each(|sketch| sketch.add(&term));
                }
            }
            sketches
        })
    }

    /// Roughly, when stored.
    pub fn bytes(&self) -> usize {
        self.postings.len() + self.header.spellings.len() + 6 * self.header.ends.len() + 100 * self.documents().len()
    }

    pub fn lengths(&self) -> &Lengths {
        self.lengths.get_or_init(|| {
            let mut of_origins = vec![(0, 0); self.origins().len()];
            for document in self.documents() {
                if let Some((count, length)) = of_origins.get_mut(usize::from(document.origin)) {
                    (*count, *length) = (*count + 1, *length + u64::from(document.length));
                }
            }
            Lengths { of_documents: self.documents().iter().map(|document| document.length).collect(), of_origins }
        })
    }

    pub fn text_keys(&self) -> &TextKeys {
        self.text_keys.get_or_init(|| {
            let mut keys = TextKeys { of_documents: vec![0; self.documents().len()], of_sequels: Vec::new() };
            for (spelling, postings) in self.find("=", true).map(|index| self.term(index)) {
                for (number, _) in postings.iter().map(read_posting) {
                    let Some(document) = self.documents().get(number) else { continue };
                    let Some(origin) = self.origins().get(usize::from(document.origin)) else { continue };
                    let key = checksum(&[origin.domain.as_str().as_bytes(), spelling.as_bytes()]);
                    if let Some(slot) = keys.of_documents.get_mut(number) {
                        *slot = key;
                    }
                    if document.is_sequel {
                        keys.of_sequels.push((document.id, key));
                    }
                }
            }
            keys
        })
    }

    pub fn postings(&self, term: &str) -> Postings<'_> {
        self.postings_at(self.find(term, false))
    }

    /// The index of the term if the segment has it, or those of all the terms that begin so.
    pub fn find(&self, spelling: &str, is_start: bool) -> Range<usize> {
        let first = self.first_from(spelling);
        let terms = (first..self.header.ends.len()).map(|index| self.term(index).0);
        first
            ..first
                + terms.take_while(|term| if is_start { term.starts_with(spelling) } else { *term == spelling }).count()
    }

    /// Several terms are taken as one.
    pub fn postings_at(&self, terms: Range<usize>) -> Postings<'_> {
        if terms.len() < 2 {
            return Postings(terms.map(|index| self.term(index).1).next().unwrap_or_default().into());
        }
        let mut frequencies = vec![0_u8; self.documents().len()];
        for (number, frequency) in terms.flat_map(|index| self.term(index).1).map(read_posting) {
            frequencies.get_mut(number).into_iter().for_each(|sum| *sum = sum.saturating_add(frequency));
        }
        Postings((0..).zip(frequencies).filter(|(_, it)| *it > 0).map(|(number, it)| posting(number, it)).collect())
    }

    /// The index of the first term that does not sort before this one.
    fn first_from(&self, spelling: &str) -> usize {
        let mut range = 0..self.header.ends.len();
        while !range.is_empty() {
            let middle = range.start.midpoint(range.end);
            if self.term(middle).0 < spelling { range.start = middle + 1 } else { range.end = middle }
        }
        range.start
    }

    fn term(&self, index: usize) -> (&str, &[Posting]) {
        let end = |index: usize| self.header.ends.get(index).copied().unwrap_or_default();
        let (from, to) = (index.checked_sub(1).map(end).unwrap_or_default(), end(index));
        let span = |from: u32, to: u32| -> Range<usize> { from as usize..to as usize };
        let spelling = self.header.spellings.get(span(from.0, to.0)).unwrap_or_default();
        (spelling, self.postings.get(span(from.1, to.1)).unwrap_or_default().as_chunks().0)
    }

    /// Closes the postings that were added since the last term. A term with none is left out.
    fn end_term(&mut self, spelling: &str) {
        if self.header.ends.last().map_or(0, |end| end.1) as usize != self.postings.len() {
            self.header.spellings.push_str(spelling);
            self.header.ends.push((self.header.spellings.len() as u32, self.postings.len() as u32));
        }
    }

    fn next_number(&self) -> u16 {
        self.documents().len() as u16
    }

    fn origin(&mut self, origin: &Origin) -> u16 {
        let origins = &mut self.header.origins;
        let place = origins.iter().rposition(|known| known == origin).unwrap_or_else(|| {
            origins.push(origin.clone());
            origins.len() - 1
        });
        place as u16
    }
}

fn posting(number: u16, frequency: u8) -> Posting {
    let [low, high] = number.to_le_bytes();
    [low, high, frequency]
}

fn read_posting(&[low, high, frequency]: &Posting) -> (usize, u8) {
    (u16::from_le_bytes([low, high]).into(), frequency)
}

/// The terms of a segment that is being built. Each distinct word is stemmed once.
#[derive(Default)]
struct Vocabulary {
    words: HashMap<String, usize>,
    terms: HashMap<String, usize>,
    postings: Vec<Vec<Posting>>,
}

impl Vocabulary {
    fn term_of_word(&mut self, word: &str) -> usize {
        self.words.get(word).copied().unwrap_or_else(|| {
            let term = self.term(&terms::stem(word));
            self.words.insert(word.to_owned(), term);
            term
        })
    }

    fn term(&mut self, spelling: &str) -> usize {
        *self.terms.entry(spelling.to_owned()).or_insert_with(|| {
            self.postings.push(Vec::new());
            self.postings.len() - 1
        })
    }

    fn count(&mut self, term: usize, document: u16, raise: impl Fn(u8) -> u8) {
        let Some(postings) = self.postings.get_mut(term) else { return };
        match postings.last_mut() {
            Some([low, high, frequency]) if [*low, *high] == document.to_le_bytes() => {
                *frequency = raise(*frequency);
            }
            _ => postings.push(posting(document, raise(0))),
        }
    }
}
