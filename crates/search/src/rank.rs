//! Ranks by BM25 plus likeness of meaning, times the author's trust, times what votes say, times a little less with age.
//!
//! A score depends only on the entry, the query, the ledger, the tallies, the [`Corpus`] and the [`Likenesses`], so every
//! host computes the same one, and lists from different nodes can be merged.

use std::{cmp::Ordering, iter, ops::Range, rc::Rc};

use nocturne_protocol::{
    Result,
    hashing::HashMap,
    limits,
    ports::Timestamp,
    record::{Domain, EntryId, Lesson, PublicKey, Visibility},
    review::HIGHEST_MERIT,
};
use serde::{Deserialize, Serialize};

use super::{
    Likenesses,
    passage::best_stretch,
    segment::{Document, Origin, Postings, Segment, WORD},
    terms::{self, Term},
    top_hits::{Match, TopHits},
};

const K1: f64 = 1.2;
const B: f64 = 0.75;
/// From so many terms on, meaning has its full weight. With fewer, someone is more likely to be after those very words.
const SENTENCE: usize = 4;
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
}

impl Corpus {
    pub fn plus(&self, other: &Self) -> Self {
        let theirs = other.frequencies.iter().chain(iter::repeat(&0));
        Self {
            documents: self.documents.saturating_add(other.documents),
            length: self.length.saturating_add(other.length),
            frequencies: self.frequencies.iter().zip(theirs).map(|(own, other)| own.saturating_add(*other)).collect(),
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
    parts: Vec<Part>,
    filter: &'a Filter,
    terms: Vec<Term>,
}

/// A segment, and where it has each of the query's terms.
struct Part {
    segment: Rc<Segment>,
    places: Vec<Range<usize>>,
}

impl Part {
    fn postings(&self) -> impl Iterator<Item = Postings<'_>> {
        self.places.iter().map(|place| self.segment.postings_at(place.clone()))
    }
}

/// Which of the matches are wanted.
pub struct Window<'a> {
    pub after: Option<Hit>,
    pub limit: usize,
    pub now: Timestamp,
    /// Ages are counted to this time, which stays the same from page to page.
    pub asked_at: Timestamp,
    pub likenesses: &'a Likenesses,
    /// `None` for an author whose entries do not count.
    pub trust: &'a dyn Fn(&PublicKey) -> Option<f64>,
    /// `None` for an entry that does not count.
    pub repute: &'a dyn Fn(&Document, &PublicKey) -> Option<Repute>,
}

/// Of an entry, or of the correction that is shown in its place.
pub struct Repute {
    pub id: EntryId,
    pub merit: f64,
    pub confidence: f64,
}

impl<'a> Search<'a> {
    pub fn new(reach: Visibility, segments: Vec<Rc<Segment>>, filter: &'a Filter) -> Self {
        let terms = terms::query_terms(&filter.text, filter.typing);
        let part = |segment: Rc<Segment>| Part {
            places: terms.iter().map(|term| segment.find(&term.spelling, term.is_start)).collect(),
            segment,
        };
        Self { reach, parts: segments.into_iter().map(part).collect(), filter, terms }
    }

    /// Over one lesson alone, to check the score that a holder gave it.
    pub fn of_lesson(lesson: &Lesson, filter: &'a Filter) -> Self {
        Self::new(Visibility::Public, vec![Rc::new(Segment::build(&[lesson]))], filter)
    }

    pub fn corpus(&self) -> Corpus {
        let mut corpus = Corpus { documents: 0, length: 0, frequencies: vec![0; self.terms.len()] };
        for part @ Part { segment, .. } in &self.parts {
            let origins: Vec<bool> =
                segment.origins().iter().map(|origin| self.filter.includes(&origin.domain)).collect();
            for ((documents, length), _) in segment.lengths().of_origins.iter().zip(&origins).filter(|it| *it.1) {
                corpus.documents += documents;
                corpus.length += length;
            }
            let counts = |document: &Document| origins.get(usize::from(document.origin)) == Some(&true);
            for (postings, frequency) in part.postings().zip(&mut corpus.frequencies) {
                *frequency += match self.filter.domain {
                    Some(_) => postings.iter().filter(|it| segment.documents().get(it.0).is_some_and(counts)).count(),
                    None => postings.iter().len(),
                } as u32;
            }
        }
        corpus
    }

    /// A correction and the entries that it has replaced come once, as the best match among them.
    pub fn best(&self, corpus: &Corpus, window: &Window) -> TopHits {
        let mut top = TopHits::new(window.after, window.limit);
        let mut families = HashMap::<EntryId, Hit>::default();
        let worths = self.worths(corpus);
        for part @ Part { segment, .. } in &self.parts {
            let trust = |origin: &Origin| {
                Some((self.filter.includes(&origin.domain).then(|| (window.trust)(&origin.author))??, origin.author))
            };
            let origins: Vec<Option<(f64, PublicKey)>> = segment.origins().iter().map(trust).collect();
            let Some(most_trust) = origins.iter().flatten().map(|(trust, _)| *trust).reduce(f64::max) else { continue };
            let documents = segment.documents().iter().zip(&segment.text_keys().of_documents);
            for ((document, &text_key), relevance) in
                documents.zip(self.scores(part, corpus, &worths, window.likenesses))
            {
                let has_a_chance =
                    |relevance: &f64| relevance * most_trust * HIGHEST_MERIT >= top.lowest_useful_score();
                let Some(relevance) = relevance.filter(has_a_chance) else { continue };
                let origin = origins.get(usize::from(document.origin)).filter(|_| !document.has_expired(window.now));
                let Some(Some((trust, author))) = origin else { continue };
                let Some(repute) = (window.repute)(document, author) else { continue };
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
                    top.offer(Match { hit, shown_id: hit.id, text_key });
                }
            }
        }
        if !families.is_empty() {
            for &(shown_id, text_key) in self.parts.iter().flat_map(|part| &part.segment.text_keys().of_sequels) {
                if let Some(hit) = families.remove(&shown_id) {
                    top.offer(Match { hit, shown_id, text_key });
                }
            }
        }
        // These corrections are not among the segments, so their texts are unknown.
        for (shown_id, hit) in families {
            top.offer(Match { hit, shown_id, text_key: 0 });
        }
        top
    }

    /// Visits the documents that pass the domain and the tags, whatever their words.
    pub fn for_each_eligible(
        &self,
        now: Timestamp,
        trusts: &dyn Fn(&PublicKey) -> bool,
        visit: &mut dyn FnMut(&Document),
    ) {
        for Part { segment, .. } in &self.parts {
            let counts = |origin: &Origin| self.filter.includes(&origin.domain) && trusts(&origin.author);
            let origins: Vec<bool> = segment.origins().iter().map(counts).collect();
            let mut tagged = vec![Some(0.0); segment.documents().len()];
            self.drop_untagged(segment, &mut tagged);
            for (document, _) in segment.documents().iter().zip(tagged).filter(|(_, tagged)| tagged.is_some()) {
                if origins.get(usize::from(document.origin)) == Some(&true) && !document.has_expired(now) {
                    visit(document);
                }
            }
        }
    }

    /// The part of a long lesson that matched.
    pub fn passage<'l>(&self, lesson: &'l Lesson, corpus: &Corpus, likenesses: &Likenesses) -> Option<&'l str> {
        let worths = self.worths(corpus);
        let chosen = likenesses.get(&lesson.id).map(|it| (it.passage, it.strength() * worth_of_meaning(&worths)));
        let terms: Vec<_> = self.terms.iter().map(|term| term.spelling.as_str()).zip(worths).collect();
        best_stretch(&lesson.note.content, &terms, chosen)
    }

    /// For each term, its weight times its rarity.
    fn worths(&self, corpus: &Corpus) -> Vec<f64> {
        let total = f64::from(corpus.documents.max(1));
        let having = |place: usize| f64::from(corpus.frequencies.get(place).copied().unwrap_or_default()).min(total);
        let worth = |(place, term): (usize, &Term)| match term.instead_of {
            Some(other) if having(other) > 0.0 => 0.0,
            _ => term.weight * libm::log(1.0 + (total - having(place) + 0.5) / (having(place) + 0.5)),
        };
        self.terms.iter().enumerate().map(worth).collect()
    }

    /// For each document of the segment, its score if it has the tags, and one of the terms or a likeness.
    fn scores(&self, part: &Part, corpus: &Corpus, worths: &[f64], likenesses: &Likenesses) -> Vec<Option<f64>> {
        let (documents, lengths) = (part.segment.documents(), &part.segment.lengths().of_documents);
        let mut scores = vec![self.filter.text.trim().is_empty().then_some(0.0); documents.len()];
        let average_length = (corpus.length as f64 / f64::from(corpus.documents.max(1))).max(1.0);
        for (postings, worth) in part.postings().zip(worths).filter(|(_, worth)| **worth > 0.0) {
            for (number, count) in postings.iter() {
                let (Some(score), Some(length)) = (scores.get_mut(number), lengths.get(number)) else { continue };
                let (count, length) = (f64::from(count) / f64::from(WORD), f64::from(*length) / average_length);
                *score.get_or_insert(0.0) += worth * count * (K1 + 1.0) / (count + K1 * (1.0 - B + B * length));
            }
        }
        if !likenesses.is_empty() {
            let worth = worth_of_meaning(worths);
            for (score, document) in scores.iter_mut().zip(documents) {
                if let Some(likeness) = likenesses.get(&document.id) {
                    *score.get_or_insert(0.0) += worth * likeness.strength();
                }
            }
        }
        self.drop_untagged(&part.segment, &mut scores);
        scores
    }

    fn drop_untagged(&self, segment: &Segment, scores: &mut [Option<f64>]) {
        for tag in &self.filter.tags {
            let postings = segment.postings(&terms::tag_term(tag));
            let mut tagged = postings.iter().map(|(number, _)| number).peekable();
            for (number, score) in scores.iter_mut().enumerate() {
                if tagged.next_if_eq(&number).is_none() {
                    *score = None;
                }
            }
        }
    }
}

/// The best keyword scores grow as the length of the query's vector of worths does, from one word to hundreds. So this
/// keeps the balance between words and meaning with no need to know those scores.
fn worth_of_meaning(worths: &[f64]) -> f64 {
    let terms = worths.iter().filter(|worth| **worth > 0.0).count();
    terms.min(SENTENCE) as f64 * libm::sqrt(worths.iter().map(|worth| worth * worth).sum())
}

/// In whole days, so that entries of one day are ranked by their words alone.
fn freshness(created_at: Timestamp, now: Timestamp) -> f64 {
    let years = (created_at.until(now).as_secs() / DAY_SECONDS) as f64 / 365.0;
    LASTING_SHARE + (1.0 - LASTING_SHARE) / (1.0 + years)
}
