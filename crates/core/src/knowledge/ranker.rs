//! Ranks the entries in this node's own index. It gives the search crate the weights that follow from trust and votes.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    ports::Timestamp,
    record::{EntryId, Hash, Lesson, PublicKey, Visibility},
    review::MAX_SCORE_MULTIPLIER,
};
use nocturne_search::{Document, DocumentWeight, Hit, RankOptions, Searcher, SimilarityHits, TopHits, Weights};

use super::{search_request::ListPosition, twins::are_twins};
use crate::{
    registry::Services,
    replica::{ReviewEvaluator, last_successor},
};

/// While repeats are being skipped, the index is asked for this many hits at a time.
const SKIPPING_PAGE_SIZE: usize = 1024;

/// Which page of a ranking is wanted, and what its scores are computed with.
#[derive(Clone)]
pub struct RankParams {
    pub from: ListPosition,
    pub limit: usize,
    pub asked_at: Timestamp,
    pub keeps_repeats: bool,
    pub similarities: Option<SimilarityHits>,
    /// The similarities that set how much these weigh, if they do not do so themselves.
    pub scale_from: Option<SimilarityHits>,
}

/// Which entries take part in a ranking.
#[derive(Clone, Copy)]
pub enum Scope {
    /// The public entries of all trusted authors.
    Public,
    /// This agent's public entries.
    Own,
    /// Those of this agent's public entries that have reached no holder yet.
    Queued,
    /// The private entries.
    Private,
}

/// A page of hits, none of which has a better-ranked twin on this page or an earlier one.
pub struct DistinctHits {
    pub hits: Vec<Hit>,
    pub skipped_repeats: bool,
}

pub struct Ranker {
    services: Rc<Services>,
    agent: PublicKey,
}

impl Ranker {
    pub fn new(services: &Rc<Services>) -> Self {
        Self { services: services.clone(), agent: services.identity.agent.public() }
    }

    /// The best hits, twins included.
    pub fn rank(&self, searcher: &Searcher, params: &RankParams, scope: Scope) -> Vec<Hit> {
        self.top_hits(searcher, params, scope, params.from.after, params.limit).hits()
    }

    /// The best hits, without those that have a better-ranked twin, unless those are to be kept. It reads records only where texts may be the same.
    pub async fn rank_distinct(
        &self,
        searcher: &Searcher<'_>,
        params: &RankParams,
        scope: Scope,
    ) -> Result<DistinctHits> {
        if params.keeps_repeats {
            return Ok(DistinctHits { hits: self.rank(searcher, params, scope), skipped_repeats: false });
        }
        let mut distinct = DistinctHits { hits: Vec::new(), skipped_repeats: false };
        let mut after = params.from.after;
        let mut page_size = params.limit;
        while distinct.hits.len() < params.limit {
            let page = self.top_hits(searcher, params, scope, after, page_size).hits_with_twin_candidates();
            for (hit, twin_candidates) in &page {
                if self.is_last_a_repeat(twin_candidates).await? {
                    distinct.skipped_repeats = true;
                } else {
                    distinct.hits.push(*hit);
                }
                if distinct.hits.len() == params.limit {
                    break;
                }
            }
            if page.len() < page_size {
                break;
            }
            after = page.last().map(|(hit, _)| *hit);
            page_size = SKIPPING_PAGE_SIZE;
        }
        Ok(distinct)
    }

    /// Given entries in order of rank, whether the last is a twin of an earlier one that is itself shown.
    async fn is_last_a_repeat(&self, ids: &[EntryId]) -> Result<bool> {
        if ids.len() < 2 {
            return Ok(false);
        }
        let records = self.services.replica.records(ids).await?;
        let mut shown: Vec<&Lesson> = Vec::new();
        let mut is_repeat = false;
        for record in &records {
            is_repeat = false;
            let Some(lesson) = record.as_ref().and_then(|record| record.lesson()) else { continue };
            is_repeat = shown.iter().any(|better| are_twins(better, lesson));
            if !is_repeat {
                shown.push(lesson);
            }
        }
        Ok(is_repeat)
    }

    fn top_hits(
        &self,
        searcher: &Searcher,
        params: &RankParams,
        scope: Scope,
        after: Option<Hit>,
        limit: usize,
    ) -> TopHits {
        let weights = MeshWeights { ranker: self, evaluator: self.services.trust.evaluator(), scope };
        searcher.rank(&RankOptions {
            stats: &params.from.corpus,
            similarities: params.similarities.as_ref(),
            scale_from: params.scale_from.as_ref().or(params.similarities.as_ref()),
            weights: &weights,
            now: weights.evaluator.now,
            asked_at: params.asked_at,
            after,
            limit,
        })
    }
}

/// An author weighs by how far the mesh trusts it, and an entry by its votes.
struct MeshWeights<'a> {
    ranker: &'a Ranker,
    evaluator: ReviewEvaluator<'a>,
    scope: Scope,
}

impl Weights for MeshWeights<'_> {
    fn of_author(&self, author: &PublicKey) -> Option<f64> {
        let agent = &self.ranker.agent;
        let trust = &self.ranker.services.trust;
        match self.scope {
            Scope::Private => Some(1.0),
            Scope::Public if trust.trusts(author) => Some(trust.search_weight(author)),
            Scope::Own | Scope::Queued if author == agent => Some(trust.search_weight(author)),
            Scope::Public | Scope::Own | Scope::Queued => None,
        }
    }

    /// A corrected entry is weighed as the correction that is shown in its place.
    fn of_document(&self, document: &Document, author: &PublicKey) -> Option<DocumentWeight> {
        if matches!(self.scope, Scope::Queued) && !self.ranker.services.outbox.contains(&document.id) {
            return None;
        }
        let evaluator = &self.evaluator;
        // Most entries have neither votes nor corrections.
        if evaluator.records.about(&Hash(document.id.0)).is_empty() {
            return Some(DocumentWeight { shown_id: document.id, weight: 1.0, confidence: document.confidence });
        }
        let weigh = |id, text_hash, author, stated_confidence| {
            let verdict = evaluator.verdict(id, text_hash, author);
            DocumentWeight {
                shown_id: id,
                weight: verdict.score_multiplier(&evaluator.policy),
                confidence: verdict.confidence(stated_confidence),
            }
        };
        let visibility = if matches!(self.scope, Scope::Private) { Visibility::Private } else { Visibility::Public };
        if let Some(correction) = last_successor(evaluator, document.id, author, visibility)
            && let Some(follow_up) = &correction.follow_up
        {
            return Some(weigh(correction.id, follow_up.text_hash, &correction.author, follow_up.confidence));
        }
        Some(weigh(document.id, document.text_hash, author, document.confidence))
    }

    fn max_document_weight(&self) -> f64 {
        MAX_SCORE_MULTIPLIER
    }
}
