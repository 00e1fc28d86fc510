//! An immutable inverted index over up to 1,024 lessons. It is stored much as it lies in memory, so opening a node
//! tokenises nothing.

use std::{cell::OnceCell, ops::Range};

use nocturne_protocol::{
    Error, Result,
    order::sorted_by_key,
    record::{EntryId, Lesson, checksum},
};
use serde::{Deserialize, Serialize};

use crate::{
    document::{Document, DocumentGroup},
    language::{LANGUAGES, Language},
    min_hash::MinHash,
    postings::{Posting, Postings, decode_posting, encode_posting},
    terms::CONTENT_TERM_PREFIX,
    vocabulary::Vocabulary,
};

pub const MAX_DOCUMENTS: usize = 1024;

#[derive(Default)]
pub struct Segment {
    header: Header,
    /// The postings of all terms, end to end.
    postings: Vec<u8>,
    // These two are derived when they are first needed, and never stored.
    columns: OnceCell<Columns>,
    min_hashes: OnceCell<Vec<MinHash>>,
}

/// The order of the fields is part of the stored format.
#[derive(Default, Serialize, Deserialize)]
struct Header {
    documents: Vec<Document>,
    groups: Vec<DocumentGroup>,
    /// All terms in sorted order, end to end.
    terms: String,
    /// For each term, the offsets at which it ends in `terms` and in the postings.
    term_ends: Vec<(u32, u32)>,
}

/// What every search reads about all documents, packed so that it need not touch the documents themselves.
pub(crate) struct Columns {
    /// The length of each document.
    pub lengths: Vec<u32>,
    /// For each document, a checksum of its domain and content. Documents with the same text have the same one.
    pub text_keys: Vec<u32>,
    /// The same keys by id, for the documents that may have replaced others.
    pub follow_up_keys: Vec<(EntryId, u32)>,
    /// For each group, the number of its documents and their total length.
    pub group_sizes: Vec<(u32, u64)>,
    /// The languages other than English that any document is in.
    pub languages: Vec<&'static Language>,
}

impl Segment {
    /// Indexes at most [`MAX_DOCUMENTS`] lessons.
    pub fn build(lessons: &[&Lesson]) -> Self {
        let mut segment = Self::default();
        let mut vocabulary = Vocabulary::default();
        for (index, lesson) in (0..).zip(lessons) {
            let document = Document {
                id: lesson.id,
                text_hash: lesson.text_hash,
                is_observation: lesson.body.kind == "observation",
                is_follow_up: lesson.body.is_follow_up(),
                group: segment.intern_group(&DocumentGroup { author: lesson.author, domain: lesson.domain.clone() }),
                length: vocabulary.add(index, lesson),
                confidence: lesson.body.confidence,
                created_at: lesson.created_at,
                expires_at: lesson.body.expires_at,
            };
            segment.header.documents.push(document);
        }
        vocabulary.for_each_term(|term, postings| {
            segment.postings.extend(postings.as_flattened());
            segment.finish_term(term);
        });
        segment
    }

    /// Merges segments into one with the documents that `keep` accepts, which must be [`MAX_DOCUMENTS`] at most.
    pub fn merge(sources: &[&Self], keep: impl Fn(&EntryId) -> bool) -> Self {
        let mut merged = Self::default();
        let new_indices: Vec<_> = sources.iter().map(|source| merged.copy_documents(source, &keep)).collect();

        let mut terms = Vec::new();
        for (source, new_indices) in sources.iter().zip(&new_indices) {
            terms.extend(source.terms().map(|(term, postings)| (term, postings, new_indices)));
        }
        // A stable sort merges the sorted runs, and keeps each term's postings in the order of the documents.
        let terms = sorted_by_key(terms, |(term, ..)| *term);
        for same_term in terms.chunk_by(|(one, ..), (other, ..)| one == other) {
            for (_, postings, new_indices) in same_term {
                for (old_index, frequency) in postings.iter().map(decode_posting) {
                    if let Some(Some(new_index)) = new_indices.get(old_index) {
                        merged.postings.extend(encode_posting(*new_index, frequency));
                    }
                }
            }
            merged.finish_term(same_term.first().map_or("", |(term, ..)| term));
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

    /// An estimate of its stored size.
    pub fn bytes(&self) -> usize {
        self.postings.len() + self.header.terms.len() + 6 * self.header.term_ends.len() + 100 * self.documents().len()
    }

    pub fn documents(&self) -> &[Document] {
        &self.header.documents
    }

    pub fn groups(&self) -> &[DocumentGroup] {
        &self.header.groups
    }

    pub(crate) fn columns(&self) -> &Columns {
        self.columns.get_or_init(|| {
            let mut columns = Columns {
                lengths: self.documents().iter().map(|document| document.length).collect(),
                text_keys: self.text_keys(),
                follow_up_keys: Vec::new(),
                group_sizes: vec![(0, 0); self.groups().len()],
                languages: LANGUAGES.iter().filter(|language| !self.terms_from(language.prefix).is_empty()).collect(),
            };
            for (document, key) in self.documents().iter().zip(&columns.text_keys) {
                if document.is_follow_up {
                    columns.follow_up_keys.push((document.id, *key));
                }
                if let Some((count, length)) = columns.group_sizes.get_mut(usize::from(document.group)) {
                    *count += 1;
                    *length += u64::from(document.length);
                }
            }
            columns
        })
    }

    fn text_keys(&self) -> Vec<u32> {
        let mut keys = vec![0; self.documents().len()];
        for (term, postings) in self.terms_from(CONTENT_TERM_PREFIX).map(|index| self.term(index)) {
            for (index, _) in postings.iter().map(decode_posting) {
                if let Some(key) = keys.get_mut(index)
                    && let Some(group) = self.documents().get(index).and_then(|document| self.group_of(document))
                {
                    *key = checksum(&[group.domain.as_str().as_bytes(), term.as_bytes()]);
                }
            }
        }
        keys
    }

    /// The signature of each document.
    pub fn min_hashes(&self) -> &[MinHash] {
        self.min_hashes.get_or_init(|| {
            let mut signatures = vec![MinHash::EMPTY; self.documents().len()];
            for (term, postings) in self.terms().filter(|(term, _)| !term.starts_with(CONTENT_TERM_PREFIX)) {
                let of_term = MinHash::of_term(term);
                for (index, _) in postings.iter().map(decode_posting) {
                    if let Some(signature) = signatures.get_mut(index) {
                        signature.add(&of_term);
                    }
                }
            }
            signatures
        })
    }

    pub fn postings(&self, term: &str) -> Postings<'_> {
        self.combined_postings(self.find_term(term).as_slice())
    }

    /// The index of a term.
    pub fn find_term(&self, text: &str) -> Option<usize> {
        let index = self.partition_point(&|term| term < text);
        if self.term_text(index) == text { Some(index) } else { None }
    }

    /// The indices of the terms that start with `prefix`.
    pub fn terms_from(&self, prefix: &str) -> Range<usize> {
        self.partition_point(&|term| term < prefix)
            ..self.partition_point(&|term| term < prefix || term.starts_with(prefix))
    }

    pub fn term_text(&self, index: usize) -> &str {
        self.term(index).0
    }

    /// The postings of several terms, as if they were one. A document has the highest of its frequencies.
    pub fn combined_postings(&self, terms: &[usize]) -> Postings<'_> {
        match terms {
            [] => return Postings(Vec::new().into()),
            [only] => return Postings(self.term(*only).1.into()),
            _ => {}
        }
        let mut frequencies = vec![0_u8; self.documents().len()];
        for (index, frequency) in terms.iter().flat_map(|term| self.term(*term).1).map(decode_posting) {
            if let Some(highest) = frequencies.get_mut(index) {
                *highest = frequency.max(*highest);
            }
        }
        let present = (0..).zip(frequencies).filter(|(_, frequency)| *frequency > 0);
        Postings(present.map(|(index, frequency)| encode_posting(index, frequency)).collect())
    }

    /// The index of the first term for which `is_before` is false, by binary search.
    fn partition_point(&self, is_before: &dyn Fn(&str) -> bool) -> usize {
        let mut range = 0..self.header.term_ends.len();
        while !range.is_empty() {
            let middle = range.start.midpoint(range.end);
            if is_before(self.term_text(middle)) { range.start = middle + 1 } else { range.end = middle }
        }
        range.start
    }

    fn terms(&self) -> impl Iterator<Item = (&str, &[Posting])> {
        (0..self.header.term_ends.len()).map(|index| self.term(index))
    }

    /// The text and the postings of the term with this index.
    fn term(&self, index: usize) -> (&str, &[Posting]) {
        let ends_of = |index: usize| self.header.term_ends.get(index).copied().unwrap_or_default();
        let (text_start, postings_start) = index.checked_sub(1).map(ends_of).unwrap_or_default();
        let (text_end, postings_end) = ends_of(index);
        let text = self.header.terms.get(text_start as usize..text_end as usize).unwrap_or_default();
        let postings = self.postings.get(postings_start as usize..postings_end as usize).unwrap_or_default();
        (text, postings.as_chunks().0)
    }

    fn group_of(&self, document: &Document) -> Option<&DocumentGroup> {
        self.header.groups.get(usize::from(document.group))
    }

    /// Appends the documents that `keep` accepts. Returns, for each document of `source`, its index here.
    fn copy_documents(&mut self, source: &Self, keep: &dyn Fn(&EntryId) -> bool) -> Vec<Option<u16>> {
        let mut new_indices = Vec::with_capacity(source.documents().len());
        for document in source.documents() {
            if let Some(group) = source.group_of(document)
                && keep(&document.id)
            {
                new_indices.push(Some(self.documents().len() as u16));
                let group = self.intern_group(group);
                self.header.documents.push(Document { group, ..*document });
            } else {
                new_indices.push(None);
            }
        }
        new_indices
    }

    /// Assigns to `term` the postings that were appended since the last term. A term that has none is left out.
    fn finish_term(&mut self, term: &str) {
        let postings_start = self.header.term_ends.last().map_or(0, |(_, end)| *end as usize);
        if self.postings.len() != postings_start {
            self.header.terms.push_str(term);
            self.header.term_ends.push((self.header.terms.len() as u32, self.postings.len() as u32));
        }
    }

    /// Returns the group's index, after adding the group if it is new.
    fn intern_group(&mut self, group: &DocumentGroup) -> u16 {
        let groups = &mut self.header.groups;
        let index = groups.iter().rposition(|known| known == group).unwrap_or_else(|| {
            groups.push(group.clone());
            groups.len() - 1
        });
        index as u16
    }
}
