//! Ranks by BM25 over segments, times the author's trust, times what votes say, times a little less with age.
//!
//! A score depends only on the entry, the query, the ledger, the tallies and the [`Corpus`], so every host computes the same one, and
//! lists from different nodes can be merged.

use std::{cmp::Ordering, collections::HashMap, iter, rc::Rc};

use serde::{Deserialize, Serialize};

use super::{
    segment::{Document, Origin, Segment},
    terms,
};
use crate::{
    Result, limits,
    ports::Timestamp,
    record::{Domain, EntryId, Lesson, PublicKey, Visibility},
};

const K1: f64 = 1.2;
const B: f64 = 0.75;
/// What a very old entry keeps of its score. Half of the rest is gone after a year.
const LASTING_SHARE: f64 = 0.8;
const DAY_SECONDS: u64 = 24 * 3600;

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

/// What BM25 needs to know of the collection, for one query. With a domain that is the domain alone, on which all its
/// holders agree whatever else they have.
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
    pub score: f64,
    pub created_at: Timestamp,
}

impl Hit {
    pub fn order(&self, other: &Self) -> Ordering {
        other.score.total_cmp(&self.score).then(other.created_at.cmp(&self.created_at)).then(self.id.cmp(&other.id))
    }
}

impl Filter {
    pub fn check(&self) -> Result<()> {
        limits::check_bytes("query", &self.text, limits::QUERY_BYTES)?;
        limits::check_items("tags", &self.tags, limits::LIST_ITEMS)?;
        self.tags.iter().try_for_each(|tag| limits::check_bytes("one of the tags", tag, limits::NAME_BYTES))
    }

    /// The domain and the tags, for a lesson that another node says is a match.
    pub fn allows(&self, lesson: &Lesson) -> bool {
        let has = |tag: &String| lesson.note.tags.iter().any(|own| terms::tag_term(own) == terms::tag_term(tag));
        self.includes(&lesson.domain) && self.tags.iter().all(has)
    }

    fn includes(&self, domain: &Domain) -> bool {
        self.domain.as_ref().is_none_or(|wanted| wanted.includes(domain.as_str()))
    }
}

/// One query over some segments.
pub struct Search<'a> {
    pub reach: Visibility,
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
    /// Ages are counted to this time, which stays the same from page to page.
    pub asked_at: Timestamp,
    /// `None` for an author whose entries do not count.
    pub trust: &'a dyn Fn(&PublicKey) -> Option<f64>,
    pub repute: &'a dyn Fn(&Document, &PublicKey) -> Repute,
}

/// Of an entry, or of the correction that is shown in its place.
pub struct Repute {
    pub id: EntryId,
    pub merit: f64,
    pub confidence: f64,
}

impl Window<'_> {
    fn offer(&self, hit: Hit, hits: &mut Vec<Hit>) {
        let has_room = hits.len() < self.limit || hits.last().is_some_and(|last| hit.order(last).is_lt());
        if has_room && self.after.is_none_or(|after| after.order(&hit).is_lt()) {
            hits.insert(hits.partition_point(|better| better.order(&hit).is_lt()), hit);
            hits.truncate(self.limit);
        }
    }
}

impl<'a> Search<'a> {
    pub(super) fn new(reach: Visibility, segments: Vec<Rc<Segment>>, filter: &'a Filter) -> Self {
        let unfinished = terms::unfinished_word(&filter.text).filter(|_| filter.typing);
        Self { reach, segments, filter, terms: terms::query_terms(&filter.text), unfinished }
    }

    /// Over one lesson alone, to check the score that a holder gave it.
    pub fn of_lesson(lesson: &Lesson, filter: &'a Filter) -> Self {
        Self::new(Visibility::Public, vec![Rc::new(Segment::build(&[lesson]))], filter)
    }

    pub fn corpus(&self) -> Corpus {
        let mut corpus = Corpus { documents: 0, length: 0, frequencies: vec![0; self.terms.len()], completions: 0 };
        for segment in &self.segments {
            let origins: Vec<bool> =
                segment.origins().iter().map(|origin| self.filter.includes(&origin.domain)).collect();
            let counts = |document: &Document| origins.get(usize::from(document.origin)) == Some(&true);
            let count = |postings: &mut dyn ExactSizeIterator<Item = (usize, u8)>| match self.filter.domain {
                Some(_) => {
                    postings.filter(|(number, _)| segment.documents().get(*number).is_some_and(counts)).count() as u32
                }
                None => postings.len() as u32,
            };
            for document in segment.documents().iter().filter(|document| counts(document)) {
                corpus.documents += 1;
                corpus.length += u64::from(document.length);
            }
            for (term, frequency) in self.terms.iter().zip(&mut corpus.frequencies) {
                *frequency += count(&mut segment.postings(term));
            }
            corpus.completions +=
                self.unfinished.as_ref().map_or(0, |it| count(&mut segment.postings_from(it).into_iter()));
        }
        corpus
    }

    /// A correction and the entries that it has replaced come once, as the best match among them.
    pub fn best(&self, corpus: &Corpus, window: &Window) -> Vec<Hit> {
        let (mut hits, mut families) = (Vec::new(), HashMap::<EntryId, Hit>::new());
        for segment in &self.segments {
            let trust = |origin: &Origin| {
                Some((self.filter.includes(&origin.domain).then(|| (window.trust)(&origin.author))??, origin.author))
            };
            let origins: Vec<Option<(f64, PublicKey)>> = segment.origins().iter().map(trust).collect();
            if origins.iter().all(Option::is_none) {
                continue;
            }
            for (document, relevance) in segment.documents().iter().zip(self.scores(segment, corpus)) {
                let origin = origins.get(usize::from(document.origin)).filter(|_| !document.has_expired(window.now));
                let (Some(relevance), Some(Some((trust, author)))) = (relevance, origin) else { continue };
                let repute = (window.repute)(document, author);
                let score = relevance * trust * repute.merit * freshness(document.created_at, window.asked_at);
                let hit = Hit { id: document.id, score, created_at: document.created_at };
                let is_replaced = repute.id != document.id;
                if repute.confidence < self.filter.min_confidence || is_replaced && relevance == 0.0 {
                    continue;
                }
                if is_replaced || document.is_sequel {
                    let best = families.entry(repute.id).or_insert(hit);
                    *best = std::cmp::min_by(*best, hit, Hit::order);
                } else {
                    window.offer(hit, &mut hits);
                }
            }
        }
        families.into_values().for_each(|hit| window.offer(hit, &mut hits));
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

/// In whole days, so that entries of one day are ranked by their words alone.
fn freshness(created_at: Timestamp, now: Timestamp) -> f64 {
    let years = (created_at.until(now).as_secs() / DAY_SECONDS) as f64 / 365.0;
    LASTING_SHARE + (1.0 - LASTING_SHARE) / (1.0 + years)
}
