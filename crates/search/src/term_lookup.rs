//! Finds the terms of one segment that each term of a query matches.

use std::{cell::OnceCell, rc::Rc};

use crate::{
    postings::Postings,
    query_terms::{QueryTerm, TermKind},
    segment::Segment,
};

pub struct TermLookup {
    pub segment: Rc<Segment>,
    /// For each term of the query, the indices of its matches. They are found when they are first needed, which for most
    /// fallbacks is never.
    matches: Vec<OnceCell<Vec<usize>>>,
}

impl TermLookup {
    pub fn new(segment: &Rc<Segment>, term_count: usize) -> Self {
        Self { segment: segment.clone(), matches: vec![OnceCell::new(); term_count] }
    }

    /// The postings for the query's term, which has this index.
    pub fn postings(&self, index: usize, term: &QueryTerm) -> Postings<'_> {
        let matches = self.matches.get(index).map(|matches| matches.get_or_init(|| self.find(term)).as_slice());
        self.segment.combined_postings(matches.unwrap_or_default())
    }

    fn find(&self, term: &QueryTerm) -> Vec<usize> {
        let segment = &self.segment;
        let mut found = Vec::new();
        match &term.kind {
            TermKind::Word(written) => {
                found.extend(segment.find_term(&term.text));
                for language in &segment.columns().languages {
                    found.extend(segment.find_term(&language.term(written)));
                }
            }
            TermKind::Compound | TermKind::Piece => found.extend(segment.find_term(&term.text)),
            TermKind::Prefix => found.extend(segment.terms_from(&term.text)),
            // A misspelt word nearly always starts with the right letter, or has it second.
            TermKind::Approximate => {
                for letter in term.text.chars().take(2) {
                    let candidates = segment.terms_from(letter.encode_utf8(&mut [0; 4]));
                    found.extend(candidates.filter(|index| term.matches(segment.term_text(*index))));
                }
            }
        }
        found
    }
}
