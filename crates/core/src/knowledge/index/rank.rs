//! BM25 over segments. Scores depend only on the entry, the query and the [`Corpus`], so every host computes the same
//! ones, and lists from different nodes can be merged.

use std::{cmp::Ordering, iter, rc::Rc};

use serde::{Deserialize, Serialize};

use super::{
    segment::{Document, Origin, Segment},
    terms,
};
use crate::{
    Result, limits,
    ports::Timestamp,
    record::{Domain, EntryId, Lesson, PublicKey},
};

const K1: f64 = 1.2;
const B: f64 = 0.75;

/// What is looked for. With no text, everything that passes the rest matches, newest first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Filter {
    pub text: String,
    /// Whether the last word may be unfinished.
    pub typing: bool,
    pub domain: Option<Domain>,
    /// An entry must have all of them.
    pub tags: Vec<String>,
    pub min_confidence: f64,
}

/// What BM25 needs to know of the whole collection, for one query.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Corpus {
    pub documents: u32,
    length: u64,
    /// For each term of the query, how many documents have it.
    frequencies: Vec<u32>,
    /// How many have a word that the unfinished one begins.
    #[serde(default)]
    completions: u32,
}

impl Corpus {
    pub fn plus(&self, other: &Self) -> Self {
        let theirs = other.frequencies.iter().chain(iter::repeat(&0));
        Self {
            documents: self.documents.saturating_add(other.documents),
            length: self.length.saturating_add(other.length),
            frequencies: self.frequencies.iter().zip(theirs).map(|(own, other)| own.saturating_add(*other)).collect(),
            completions: self.completions.saturating_add(other.completions),
        }
    }
}

/// A match, and its place in the results: the best score first, then the newest, then by id.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Hit {
    pub id: EntryId,
    pub keyword: f64,
    pub created_at: Timestamp,
}

impl Hit {
    pub fn order(&self, other: &Self) -> Ordering {
        other.keyword.total_cmp(&self.keyword).then(other.created_at.cmp(&self.created_at)).then(self.id.cmp(&other.id))
    }
}

impl Filter {
    pub fn check(&self) -> Result<()> {
        limits::check_bytes("query", &self.text, limits::QUERY_BYTES)?;
        limits::check_items("tags", &self.tags, limits::LIST_ITEMS)?;
        self.tags.iter().try_for_each(|tag| limits::check_bytes("one of the tags", tag, limits::NAME_BYTES))
    }

    /// All but the text, for a lesson that another node says is a match.
    pub fn allows(&self, lesson: &Lesson) -> bool {
        let has = |tag: &String| lesson.note.tags.iter().any(|own| terms::tag_term(own) == terms::tag_term(tag));
        self.includes(&lesson.domain) && lesson.note.confidence >= self.min_confidence && self.tags.iter().all(has)
    }

    fn includes(&self, domain: &Domain) -> bool {
        self.domain.as_ref().is_none_or(|wanted| wanted.includes(domain.as_str()))
    }
}

/// One query over some segments.
pub struct Search<'a> {
    segments: Vec<Rc<Segment>>,
    filter: &'a Filter,
    terms: Vec<String>,
    unfinished: Option<String>,
}

/// Which of the matches are wanted.
pub struct Window<'a> {
    pub after: Option<Hit>,
    pub limit: usize,
    pub now: Timestamp,
    pub trusts: &'a dyn Fn(&PublicKey) -> bool,
}

impl<'a> Search<'a> {
    pub(super) fn new(segments: Vec<Rc<Segment>>, filter: &'a Filter) -> Self {
        let unfinished = terms::unfinished_word(&filter.text).filter(|_| filter.typing);
        Self { segments, filter, terms: terms::query_terms(&filter.text), unfinished }
    }

    pub fn corpus(&self) -> Corpus {
        let documents = || self.segments.iter().flat_map(|segment| segment.documents());
        let frequency = |term: &String| self.segments.iter().map(|segment| segment.postings(term).len() as u32).sum();
        let completions = |start: &String| self.segments.iter().map(|it| it.postings_from(start).len() as u32).sum();
        Corpus {
            documents: self.segments.iter().map(|segment| segment.documents().len() as u32).sum(),
            length: documents().map(|document| u64::from(document.length)).sum(),
            frequencies: self.terms.iter().map(frequency).collect(),
            completions: self.unfinished.as_ref().map_or(0, completions),
        }
    }

    pub fn best(&self, corpus: &Corpus, window: &Window) -> Vec<Hit> {
        let mut hits: Vec<Hit> = Vec::new();
        for segment in &self.segments {
            let wanted = |origin: &Origin| self.filter.includes(&origin.domain) && (window.trusts)(&origin.author);
            let origins: Vec<bool> = segment.origins().iter().map(wanted).collect();
            if !origins.contains(&true) {
                continue;
            }
            let is_wanted = |document: &Document| {
                origins.get(usize::from(document.origin)) == Some(&true)
                    && document.confidence >= self.filter.min_confidence
                    && !document.has_expired(window.now)
            };
            let matches =
                segment.documents().iter().zip(self.scores(segment, corpus)).filter_map(|(document, score)| {
                    let keyword = score.filter(|_| is_wanted(document))?;
                    Some(Hit { id: document.id, keyword, created_at: document.created_at })
                });
            for hit in matches.filter(|hit| window.after.is_none_or(|after| after.order(hit).is_lt())) {
                if hits.len() < window.limit || hits.last().is_some_and(|last| hit.order(last).is_lt()) {
                    hits.insert(hits.partition_point(|better| better.order(&hit).is_lt()), hit);
                    hits.truncate(window.limit);
                }
            }
        }
        hits
    }

    /// For each document of the segment, its score if it has the tags and one of the terms.
    fn scores(&self, segment: &Segment, corpus: &Corpus) -> Vec<Option<f64>> {
        let documents = segment.documents();
        let mut scores = vec![self.filter.text.trim().is_empty().then_some(0.0); documents.len()];
        let total = f64::from(corpus.documents.max(1));
        let average_length = (corpus.length as f64 / total).max(1.0);
        let mut add = |frequency: u32, postings: &mut dyn Iterator<Item = (usize, u8)>| {
            let having = f64::from(frequency).min(total);
            let rarity = libm::log(1.0 + (total - having + 0.5) / (having + 0.5));
            for (number, count) in postings {
                let (Some(score), Some(document)) = (scores.get_mut(number), documents.get(number)) else { continue };
                let (count, length) = (f64::from(count), f64::from(document.length) / average_length);
                *score.get_or_insert(0.0) += rarity * count * (K1 + 1.0) / (count + K1 * (1.0 - B + B * length));
            }
        };
        for (term, &frequency) in self.terms.iter().zip(corpus.frequencies.iter().chain(iter::repeat(&0))) {
            add(frequency, &mut segment.postings(term));
        }
        if let (Some(start), Some(0)) = (&self.unfinished, corpus.frequencies.last()) {
            add(corpus.completions, &mut segment.postings_from(start).into_iter());
        }
        for tag in &self.filter.tags {
            let mut tagged = segment.postings(&terms::tag_term(tag)).map(|(number, _)| number).peekable();
            for (number, score) in scores.iter_mut().enumerate() {
                if tagged.next_if_eq(&number).is_none() {
                    *score = None;
                }
            }
        }
        scores
    }
}
