//! Runs one query over a set of segments.
//!
//! A score is `(BM25 + semantic similarity) × author's weight × document's weight × freshness`. It depends only on the
//! document, the query, the [`CorpusStats`] and the [`RankOptions`]. So every node computes the same score, and the
//! lists of different nodes can be merged.

use std::{ops::Range, rc::Rc};

use nocturne_protocol::{
    hashing::HashMap,
    ports::Timestamp,
    record::{EntryId, Lesson, PublicKey},
};

use crate::{
    corpus_stats::CorpusStats,
    document::{Document, DocumentGroup},
    filter::SearchFilter,
    hit::Hit,
    passages::best_excerpt,
    postings::{Postings, WORD_FREQUENCY},
    query_terms::{QueryTerm, query_terms},
    segment::Segment,
    segment_set::SegmentSet,
    similarity::SimilarityHits,
    terms::tag_term,
    top_hits::{Match, TopHits},
};

/// BM25's usual parameters.
const K1: f64 = 1.2;
const B: f64 = 0.75;
/// Similarity has its full weight from this many terms on. A shorter query is more likely to be after those very words.
const TERMS_FOR_FULL_SIMILARITY: usize = 4;
/// The share of its score that a very old entry keeps. Half of the rest is gone after a year.
const MIN_FRESHNESS: f64 = 0.8;
const SECONDS_PER_DAY: u64 = 24 * 3600;

/// The factors of a score that the index cannot know.
pub trait Weights {
    /// Returns `None` to leave out all of an author's documents.
    fn of_author(&self, author: &PublicKey) -> Option<f64>;

    /// Returns `None` to leave out the document.
    fn of_document(&self, document: &Document, author: &PublicKey) -> Option<DocumentWeight>;

    /// No [`DocumentWeight::weight`] is higher. This lets a search skip documents without asking for theirs.
    fn max_document_weight(&self) -> f64;
}

/// Describes the entry that a result shows for a document: the document itself, or a correction that has replaced it.
pub struct DocumentWeight {
    pub shown_id: EntryId,
    pub weight: f64,
    /// It is compared with the filter's `min_confidence`.
    pub confidence: f64,
}

/// How to score the matches, and which page of them to return.
pub struct RankOptions<'a> {
    pub stats: &'a CorpusStats,
    pub similarities: Option<&'a SimilarityHits>,
    pub weights: &'a dyn Weights,
    /// Documents that have expired by this time are left out.
    pub now: Timestamp,
    /// Ages are counted to this time, which stays the same from page to page.
    pub asked_at: Timestamp,
    /// The last hit of the previous page.
    pub after: Option<Hit>,
    pub limit: usize,
}

/// One query over a snapshot of the segments.
pub struct Searcher<'a> {
    filter: &'a SearchFilter,
    terms: Vec<QueryTerm>,
    segments: Vec<SegmentTerms>,
}

/// A segment, and for each term of the query the segment's terms that it matches.
struct SegmentTerms {
    segment: Rc<Segment>,
    term_ranges: Vec<Range<usize>>,
}

impl SegmentTerms {
    /// The postings for each term of the query.
    fn postings(&self) -> impl Iterator<Item = Postings<'_>> {
        self.term_ranges.iter().map(|range| self.segment.combined_postings(range.clone()))
    }
}

impl<'a> Searcher<'a> {
    pub fn new(set: &SegmentSet, filter: &'a SearchFilter) -> Self {
        let terms = query_terms(&filter.text, filter.typing);
        let look_up = |segment: &Rc<Segment>| SegmentTerms {
            segment: segment.clone(),
            term_ranges: terms.iter().map(|term| segment.find_terms(&term.text, term.is_prefix)).collect(),
        };
        Self { filter, segments: set.segments().map(look_up).collect(), terms }
    }

    /// Searches one lesson alone, to check the score that another node gave it.
    pub fn over_lesson(lesson: &Lesson, filter: &'a SearchFilter) -> Self {
        let mut set = SegmentSet::default();
        set.add(&[lesson]);
        Self::new(&set, filter)
    }

    /// The statistics of the documents in the filter's domain.
    pub fn corpus_stats(&self) -> CorpusStats {
        let mut stats = CorpusStats { documents: 0, length: 0, frequencies: vec![0; self.terms.len()] };
        for terms in &self.segments {
            let segment = &terms.segment;
            let groups_in_domain: Vec<bool> =
                segment.groups().iter().map(|group| self.filter.includes_domain(&group.domain)).collect();
            for (&(documents, length), &is_in_domain) in segment.columns().group_sizes.iter().zip(&groups_in_domain) {
                if is_in_domain {
                    stats.documents += documents;
                    stats.length += length;
                }
            }
            let is_in_domain = |index: usize| {
                let document = segment.documents().get(index);
                document.and_then(|document| groups_in_domain.get(usize::from(document.group))) == Some(&true)
            };
            for (postings, frequency) in terms.postings().zip(&mut stats.frequencies) {
                let count = match self.filter.domain {
                    Some(_) => postings.iter().filter(|(index, _)| is_in_domain(*index)).count(),
                    None => postings.iter().len(),
                };
                *frequency += count as u32;
            }
        }
        stats
    }

    /// One page of the ranking. A correction and the entries that it has replaced make one hit: the best among them.
    pub fn rank(&self, options: &RankOptions) -> TopHits {
        let term_weights = self.term_weights(options.stats);
        let mut top = TopHits::new(options.after, options.limit);
        let mut best_by_correction: HashMap<EntryId, Hit> = HashMap::default();
        for terms in &self.segments {
            self.rank_segment(terms, &term_weights, options, &mut top, &mut best_by_correction);
        }

        if !best_by_correction.is_empty() {
            for &(shown_id, text_key) in self.segments.iter().flat_map(|terms| &terms.segment.columns().follow_up_keys)
            {
                if let Some(hit) = best_by_correction.remove(&shown_id) {
                    top.offer(Match { hit, shown_id, text_key });
                }
            }
        }
        // The remaining corrections are in another index, so their texts are unknown here.
        for (shown_id, hit) in best_by_correction {
            top.offer(Match { hit, shown_id, text_key: 0 });
        }
        top
    }

    /// Offers the segment's matches to `top`. Those that are shown as a correction go into `best_by_correction` instead.
    fn rank_segment(
        &self,
        terms: &SegmentTerms,
        term_weights: &[f64],
        options: &RankOptions,
        top: &mut TopHits,
        best_by_correction: &mut HashMap<EntryId, Hit>,
    ) {
        let segment = &terms.segment;
        let weigh_group = |group: &DocumentGroup| {
            if !self.filter.includes_domain(&group.domain) {
                return None;
            }
            Some((group.author, options.weights.of_author(&group.author)?))
        };
        let authors: Vec<Option<(PublicKey, f64)>> = segment.groups().iter().map(weigh_group).collect();
        let Some(max_author_weight) = authors.iter().flatten().map(|(_, weight)| *weight).reduce(f64::max) else {
            return;
        };
        let max_document_weight = options.weights.max_document_weight();

        let documents = segment.documents().iter().zip(&segment.columns().text_keys);
        for ((document, &text_key), relevance) in documents.zip(self.relevances(terms, term_weights, options)) {
            let Some(relevance) = relevance else { continue };
            if relevance * max_author_weight * max_document_weight < top.lowest_useful_score()
                || document.has_expired(options.now)
            {
                continue;
            }
            let Some(Some((author, author_weight))) = authors.get(usize::from(document.group)) else { continue };
            let Some(shown) = options.weights.of_document(document, author) else { continue };
            let is_replaced = shown.shown_id != document.id;
            // In a listing, where every relevance is 0, a correction appears at its own date and not at the original's.
            if shown.confidence < self.filter.min_confidence || is_replaced && relevance == 0.0 {
                continue;
            }
            let score = relevance * author_weight * shown.weight * freshness(document.created_at, options.asked_at);
            let hit = Hit { id: document.id, score, created_at: document.created_at };
            if is_replaced || document.is_follow_up {
                let best = best_by_correction.entry(shown.shown_id).or_insert(hit);
                *best = std::cmp::min_by(*best, hit, Hit::order);
            } else {
                top.offer(Match { hit, shown_id: hit.id, text_key });
            }
        }
    }

    /// Visits the unexpired documents that have the filter's domain and tags, whatever their words.
    pub fn for_each_eligible(
        &self,
        now: Timestamp,
        is_trusted: &dyn Fn(&PublicKey) -> bool,
        visit: &mut dyn FnMut(&Document),
    ) {
        for SegmentTerms { segment, .. } in &self.segments {
            let is_eligible =
                |group: &DocumentGroup| self.filter.includes_domain(&group.domain) && is_trusted(&group.author);
            let eligible_groups: Vec<bool> = segment.groups().iter().map(is_eligible).collect();
            let mut matches = vec![Some(0.0); segment.documents().len()];
            self.clear_untagged(segment, &mut matches);
            for (document, relevance) in segment.documents().iter().zip(matches) {
                let is_in_eligible_group = eligible_groups.get(usize::from(document.group)) == Some(&true);
                if relevance.is_some() && is_in_eligible_group && !document.has_expired(now) {
                    visit(document);
                }
            }
        }
    }

    /// The part of a long lesson that matches best.
    pub fn excerpt<'l>(
        &self,
        lesson: &'l Lesson,
        stats: &CorpusStats,
        similarities: Option<&SimilarityHits>,
    ) -> Option<&'l str> {
        let term_weights = self.term_weights(stats);
        let similar = similarities.and_then(|hits| hits.get(&lesson.id));
        let similar_passage =
            similar.map(|hit| (hit.passage.0..hit.passage.1, hit.strength() * similarity_weight(&term_weights)));
        let terms: Vec<_> = self.terms.iter().map(|term| term.text.as_str()).zip(term_weights).collect();
        best_excerpt(&lesson.body.content, &terms, similar_passage)
    }

    /// For each term, its weight in the query times its inverse document frequency.
    fn term_weights(&self, stats: &CorpusStats) -> Vec<f64> {
        let weigh = |(index, term): (usize, &QueryTerm)| match term.fallback_for {
            Some(preferred) if stats.frequency(preferred) > 0 => 0.0,
            _ => term.weight * stats.idf(index),
        };
        self.terms.iter().enumerate().map(weigh).collect()
    }

    /// For each document of the segment, its BM25 score plus its similarity, or `None` if it does not match.
    fn relevances(&self, terms: &SegmentTerms, term_weights: &[f64], options: &RankOptions) -> Vec<Option<f64>> {
        let documents = terms.segment.documents();
        let lengths = &terms.segment.columns().lengths;
        let average_length = options.stats.average_length();
        let without_any_term = if self.filter.text.trim().is_empty() { Some(0.0) } else { None };
        let mut relevances = vec![without_any_term; documents.len()];

        for (postings, weight) in terms.postings().zip(term_weights).filter(|(_, weight)| **weight > 0.0) {
            for (index, frequency) in postings.iter() {
                let (Some(relevance), Some(length)) = (relevances.get_mut(index), lengths.get(index)) else { continue };
                let frequency = f64::from(frequency) / f64::from(WORD_FREQUENCY);
                let relative_length = f64::from(*length) / average_length;
                *relevance.get_or_insert(0.0) +=
                    weight * frequency * (K1 + 1.0) / (frequency + K1 * (1.0 - B + B * relative_length));
            }
        }
        if let Some(similarities) = options.similarities
            && !similarities.is_empty()
        {
            let weight = similarity_weight(term_weights);
            for (relevance, document) in relevances.iter_mut().zip(documents) {
                if let Some(hit) = similarities.get(&document.id) {
                    *relevance.get_or_insert(0.0) += weight * hit.strength();
                }
            }
        }
        self.clear_untagged(&terms.segment, &mut relevances);
        relevances
    }

    /// Sets the relevance of each document that lacks one of the filter's tags to `None`.
    fn clear_untagged(&self, segment: &Segment, relevances: &mut [Option<f64>]) {
        for tag in &self.filter.tags {
            let postings = segment.postings(&tag_term(tag));
            let mut tagged = postings.iter().map(|(index, _)| index).peekable();
            for (index, relevance) in relevances.iter_mut().enumerate() {
                if tagged.next_if_eq(&index).is_none() {
                    *relevance = None;
                }
            }
        }
    }
}

/// What a full similarity adds to a relevance. The best BM25 scores grow with the Euclidean norm of the term weights,
/// so scaling by that norm balances keywords and similarity for queries of any length.
fn similarity_weight(term_weights: &[f64]) -> f64 {
    let term_count = term_weights.iter().filter(|weight| **weight > 0.0).count();
    let norm = libm::sqrt(term_weights.iter().map(|weight| weight * weight).sum());
    term_count.min(TERMS_FOR_FULL_SIMILARITY) as f64 * norm
}

/// Falls from 1 with age. It counts whole days, so that the entries of one day are ranked by relevance alone.
fn freshness(created_at: Timestamp, now: Timestamp) -> f64 {
    let years = (created_at.until(now).as_secs() / SECONDS_PER_DAY) as f64 / 365.0;
    MIN_FRESHNESS + (1.0 - MIN_FRESHNESS) / (1.0 + years)
}
