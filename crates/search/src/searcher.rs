//! Runs one query over a set of segments.
//!
//! A score is `match × author's weight × document's weight × freshness`. It depends only on the
//! document, the query, the [`CorpusStats`] and the [`RankOptions`]. So every node computes the same score, and the
//! lists of different nodes can be merged.

use std::ops::Range;

use nocturne_protocol::{
    hashing::HashMap,
    order::sorted,
    ports::Timestamp,
    record::{EntryId, Lesson, PublicKey},
};

use crate::{
    corpus_stats::CorpusStats,
    document::{Document, DocumentGroup},
    filter::SearchFilter,
    hit::Hit,
    passages::best_excerpt,
    query_terms::{QueryTerm, TermKind, query_terms},
    scoring::{KeywordMatch, TermWeight, line_ranges, term_weights},
    segment::Segment,
    segment_set::SegmentSet,
    similarity::{SimilarityHits, SimilarityScale},
    term_lookup::TermLookup,
    terms::tag_term,
    top_hits::{Match, TopHits},
};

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
    /// The similarities that set how much any similarity weighs. Lists that are to be merged need the same.
    pub scale_from: Option<&'a SimilarityHits>,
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
    segments: Vec<TermLookup>,
}

/// What a query's terms and similarities weigh, in every segment.
struct QueryWeights {
    terms: Vec<TermWeight>,
    scale: Option<SimilarityScale>,
}

impl<'a> Searcher<'a> {
    pub fn new(set: &SegmentSet, filter: &'a SearchFilter) -> Self {
        let terms = query_terms(filter);
        Self { filter, segments: set.segments().map(|segment| TermLookup::new(segment, terms.len())).collect(), terms }
    }

    /// Searches one lesson alone, to check the score that another node gave it.
    pub fn over_lesson(lesson: &Lesson, filter: &'a SearchFilter) -> Self {
        let mut set = SegmentSet::default();
        set.add(&[lesson]);
        Self::new(&set, filter)
    }

    /// The statistics of the documents in the filter's domain.
    pub fn corpus_stats(&self) -> CorpusStats {
        let mut stats = CorpusStats { documents: 0, length: 0, frequencies: Vec::new() };
        let mut groups_in_domain: Vec<Vec<bool>> = Vec::new();
        for TermLookup { segment, .. } in &self.segments {
            let in_domain =
                Vec::from_iter(segment.groups().iter().map(|group| self.filter.includes_domain(&group.domain)));
            for (&(documents, length), _) in
                segment.columns().group_sizes.iter().zip(&in_domain).filter(|(_, is_in)| **is_in)
            {
                stats.documents += documents;
                stats.length += length;
            }
            groups_in_domain.push(in_domain);
        }
        for (index, term) in self.terms.iter().enumerate() {
            let is_needed = term.fallback_for.is_none_or(|word| stats.frequency(word) == 0);
            stats.frequencies.push(if is_needed { self.count(index, term, &groups_in_domain) } else { (0, 0) });
        }
        stats
    }

    /// The number of documents in the domain that have a term, and the sum of its frequencies in them.
    fn count(&self, index: usize, term: &QueryTerm, groups_in_domain: &[Vec<bool>]) -> (u32, u32) {
        let mut counts = (0, 0);
        for (lookup, groups) in self.segments.iter().zip(groups_in_domain) {
            let is_in_domain = |document: usize| {
                let document = lookup.segment.documents().get(document);
                document.and_then(|document| groups.get(usize::from(document.group))) == Some(&true)
            };
            let postings = lookup.postings(index, term);
            let add = |(documents, sum), (_, frequency)| (documents + 1, sum + u32::from(frequency));
            counts = match self.filter.domain {
                Some(_) => postings.iter().filter(|(document, _)| is_in_domain(*document)).fold(counts, add),
                None => postings.iter().fold(counts, add),
            };
        }
        counts
    }

    /// One page of the ranking. A correction and the entries that it has replaced make one hit: the best among them.
    pub fn rank(&self, options: &RankOptions) -> TopHits {
        let weights = self.weights(options.stats, options.similarities.and(options.scale_from));
        let mut top = TopHits::new(options.after, options.limit);
        let mut best_by_correction: HashMap<EntryId, Hit> = HashMap::default();
        for lookup in &self.segments {
            self.rank_segment(lookup, &weights, options, &mut top, &mut best_by_correction);
        }

        if !best_by_correction.is_empty() {
            for &(shown_id, text_key) in
                self.segments.iter().flat_map(|lookup| &lookup.segment.columns().follow_up_keys)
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
        lookup: &TermLookup,
        weights: &QueryWeights,
        options: &RankOptions,
        top: &mut TopHits,
        best_by_correction: &mut HashMap<EntryId, Hit>,
    ) {
        let segment = &lookup.segment;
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
        let max_weight = max_author_weight * options.weights.max_document_weight();
        let similarities = options.similarities.filter(|hits| !hits.is_empty());
        let is_listing = self.filter.is_listing();

        let matches = self.keyword_matches(lookup, &weights.terms, options.stats);
        let documents = segment.documents().iter().zip(&segment.columns().text_keys).zip(self.tagged(segment));
        for (((document, &text_key), is_tagged), keywords) in documents.zip(matches) {
            let similar = similarities.and_then(|hits| hits.get(&document.id));
            let is_too_weak =
                || keywords.is_empty() && !is_listing || keywords.max_score() * max_weight < top.lowest_useful_score();
            if !is_tagged || similar.is_none() && is_too_weak() {
                continue;
            }
            let may_be_unread = similar.is_none() && options.similarities.is_some_and(SimilarityHits::is_partial);
            let scale = if may_be_unread { None } else { weights.scale.as_ref() };
            let strength = keywords.score(scale, similar);
            if strength * max_weight < top.lowest_useful_score() || document.has_expired(options.now) {
                continue;
            }
            let relevance = if is_listing { 0 } else { (100.0 * keywords.relevance(scale.is_some(), similar)) as u8 };
            if !is_listing && f64::from(relevance) / 100.0 < self.filter.min_relevance {
                continue;
            }
            let Some(Some((author, author_weight))) = authors.get(usize::from(document.group)) else { continue };
            let Some(shown) = options.weights.of_document(document, author) else { continue };
            let is_replaced = shown.shown_id != document.id;
            // In a listing a correction appears at its own date and not at the original's.
            if shown.confidence < self.filter.min_confidence || is_replaced && is_listing {
                continue;
            }
            let score = strength * author_weight * shown.weight * freshness(document.created_at, options.asked_at);
            let hit = Hit { id: document.id, score, relevance, created_at: document.created_at };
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
        for TermLookup { segment, .. } in &self.segments {
            let is_eligible =
                |group: &DocumentGroup| self.filter.includes_domain(&group.domain) && is_trusted(&group.author);
            let eligible_groups: Vec<bool> = segment.groups().iter().map(is_eligible).collect();
            for (document, is_tagged) in segment.documents().iter().zip(self.tagged(segment)) {
                let is_in_eligible_group = eligible_groups.get(usize::from(document.group)) == Some(&true);
                if is_tagged && is_in_eligible_group && !document.has_expired(now) {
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
        let weights = self.weights(stats, similarities);
        let similar = similarities.and_then(|hits| hits.get(&lesson.id)).zip(weights.scale.as_ref());
        let similar_passage = similar.map(|(hit, scale)| (hit.passage.0..hit.passage.1, scale.fuse(0.0, hit)));
        let terms = self.terms.iter().zip(weights.terms.iter().map(|weight| weight.score));
        best_excerpt(&lesson.body.content, &Vec::from_iter(terms.filter(|(_, weight)| *weight > 0.0)), similar_passage)
    }

    /// The entries among the hits that match best by words and meaning together, whoever wrote them.
    pub fn best_of(&self, hits: &SimilarityHits, count: usize) -> Vec<EntryId> {
        let stats = self.corpus_stats();
        let weights = self.weights(&stats, Some(hits));
        let mut scored = Vec::new();
        for lookup in &self.segments {
            let matches = self.keyword_matches(lookup, &weights.terms, &stats);
            for (document, keywords) in lookup.segment.documents().iter().zip(matches) {
                if let Some(hit) = hits.get(&document.id) {
                    scored.push((keywords.score(weights.scale.as_ref(), Some(hit)), hit.id));
                }
            }
        }
        sorted(scored, |a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1))).iter().take(count).map(|(_, id)| *id).collect()
    }

    fn weights(&self, stats: &CorpusStats, similarities: Option<&SimilarityHits>) -> QueryWeights {
        let words = self.terms.iter().filter(|term| term.line == 0 && matches!(term.kind, TermKind::Word(_))).count();
        let scale = similarities.filter(|hits| !hits.is_empty()).map(|hits| SimilarityScale::new(hits, words));
        QueryWeights { terms: term_weights(&self.terms, stats), scale }
    }

    /// For each document of the segment, its match with the line of the query that fits it best.
    fn keyword_matches(&self, lookup: &TermLookup, weights: &[TermWeight], stats: &CorpusStats) -> Vec<KeywordMatch> {
        let lengths = &lookup.segment.columns().lengths;
        let per_length = 1.0 / stats.average_length();
        let match_line = |line: Range<usize>| {
            let mut matches = vec![KeywordMatch::default(); lengths.len()];
            let terms = self.terms.iter().zip(weights).enumerate().take(line.end).skip(line.start);
            for (index, (term, weight)) in terms.filter(|(_, (_, weight))| weight.score > 0.0) {
                for (document, frequency) in lookup.postings(index, term).iter() {
                    if let Some(keywords) = matches.get_mut(document)
                        && let Some(length) = lengths.get(document)
                    {
                        keywords.add(weight, frequency, f64::from(*length) * per_length);
                    }
                }
            }
            matches
        };

        let lines = line_ranges(&self.terms);
        if let [only] = lines.as_slice() {
            return match_line(only.clone());
        }
        let mut best = vec![KeywordMatch::default(); lengths.len()];
        for line in lines {
            for (best, other) in best.iter_mut().zip(match_line(line)).filter(|(_, other)| !other.is_empty()) {
                best.keep_best(&other);
            }
        }
        best
    }

    /// For each document of the segment, whether it has all of the filter's tags.
    fn tagged(&self, segment: &Segment) -> Vec<bool> {
        let mut has_all = vec![true; segment.documents().len()];
        for tag in &self.filter.tags {
            let postings = segment.postings(&tag_term(tag));
            let mut tagged = postings.iter().map(|(index, _)| index).peekable();
            for (index, has_all) in has_all.iter_mut().enumerate() {
                *has_all &= tagged.next_if_eq(&index).is_some();
            }
        }
        has_all
    }
}

/// Falls from 1 with age. It counts whole days, so that the entries of one day are ranked by relevance alone.
fn freshness(created_at: Timestamp, now: Timestamp) -> f64 {
    let years = (created_at.until(now).as_secs() / SECONDS_PER_DAY) as f64 / 365.0;
    MIN_FRESHNESS + (1.0 - MIN_FRESHNESS) / (1.0 + years)
}
