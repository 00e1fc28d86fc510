//! Searches this node's own index, with the statistics and similarities that the holders ranked with.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    record::{Lesson, Visibility},
};
use nocturne_search::{Hit, Searcher, SimilarityHits};

use super::{
    cursor::Cursor,
    deadline::Deadline,
    holder_search::{HolderResults, review_subjects},
    plan::QueryPlan,
    request::SearchMode,
};
use crate::{
    knowledge::{
        keyword_index::KeywordIndex,
        ranker::{RankParams, Ranker, Scope},
        search_request::{ListPosition, SearchReply, SearchRequest},
    },
    peers::QueryTargets,
    registry::Services,
};

/// A ranked list from one of this node's indexes, and what it was ranked with.
pub struct LocalList<'a> {
    pub hits: Vec<Hit>,
    pub searcher: Searcher<'a>,
    pub params: RankParams,
}

pub struct LocalResults<'a> {
    pub public: LocalList<'a>,
    pub private: LocalList<'a>,
    /// Where both lists start.
    pub start: Cursor,
    pub mode: SearchMode,
}

impl LocalResults<'_> {
    /// The part of a long lesson that matches the query best.
    pub fn excerpt(&self, lesson: &Lesson) -> Option<String> {
        let list = if lesson.visibility == Visibility::Private { &self.private } else { &self.public };
        list.searcher.excerpt(lesson, &list.params.from.corpus, list.params.similarities.as_ref()).map(String::from)
    }
}

pub struct LocalSearch {
    services: Rc<Services>,
    index: Rc<KeywordIndex>,
    ranker: Ranker,
}

impl LocalSearch {
    pub fn new(services: &Rc<Services>, index: &Rc<KeywordIndex>) -> Self {
        Self { services: services.clone(), index: index.clone(), ranker: Ranker::new(services) }
    }

    pub async fn search<'a>(
        &self,
        plan: &'a QueryPlan,
        remote: &HolderResults,
        private_similarities: Option<&SimilarityHits>,
        deadline: &Deadline,
    ) -> Result<LocalResults<'a>> {
        let request = &remote.request;
        let public = self.index.search_public(&plan.filter);
        let private = self.index.search_private(plan.private_filter());
        let mode = if !plan.is_keyword_only && request.similarities.is_some() {
            SearchMode::Fused
        } else {
            SearchMode::Keyword
        };
        let start = plan.cursor.clone().unwrap_or_else(|| first_cursor(plan, request, mode, &public, &private));
        let public_params = RankParams {
            from: start.public.clone(),
            limit: request.limit,
            asked_at: request.asked_at,
            keeps_repeats: request.keeps_repeats,
            similarities: request.similarities.clone(),
            scale_from: None,
        };
        let public_hits = self.rank_public(&public, &public_params, remote, deadline).await?;

        let private_params = RankParams {
            from: start.private.clone(),
            similarities: private_similarities.cloned(),
            scale_from: request.similarities.clone().filter(|hits| !hits.is_empty()),
            ..public_params.clone()
        };
        let private_hits = self.ranker.rank(&private, &private_params, Scope::Private);

        Ok(LocalResults {
            public: LocalList { hits: public_hits, searcher: public, params: public_params },
            private: LocalList { hits: private_hits, searcher: private, params: private_params },
            start,
            mode,
        })
    }

    async fn rank_public(
        &self,
        searcher: &Searcher<'_>,
        params: &RankParams,
        remote: &HolderResults,
        deadline: &Deadline,
    ) -> Result<Vec<Hit>> {
        let scope = self.public_scope(remote);
        let hits = self.ranker.rank_distinct(searcher, params, scope).await?.hits;
        if self.fetch_reviews_of_omitted(&hits, remote, deadline).await {
            return Ok(self.ranker.rank_distinct(searcher, params, scope).await?.hits);
        }
        Ok(hits)
    }

    /// Which of the public entries that this node stores take part.
    fn public_scope(&self, remote: &HolderResults) -> Scope {
        if self.services.links.is_holder() || remote.replies.is_empty() {
            Scope::Public
        } else if remote.replies.iter().any(|(_, reply)| reply.omits_only_repeats()) {
            // A client cannot tell which of its entries repeat another member's, so it leaves that to the holders.
            Scope::Queued
        } else {
            // A client's copies of others' entries may have been retracted since, so they count only while no holder answers.
            Scope::Own
        }
    }

    /// A local hit that every holder should have listed, and none has, may have been voted down or corrected. This asks
    /// about those, and returns whether it learnt anything.
    async fn fetch_reviews_of_omitted(&self, hits: &[Hit], remote: &HolderResults, deadline: &Deadline) -> bool {
        let omits = |reply: &SearchReply, hit: &Hit| {
            let last_of_full_list = reply.hits.get(remote.request.limit - 1);
            reply.hits.iter().all(|listed| listed.id != hit.id)
                && last_of_full_list.is_none_or(|last| hit.ranks_before(last))
        };
        let mut omitted = hits.to_vec();
        omitted.retain(|hit| {
            !self.services.outbox.contains(&hit.id) && remote.replies.iter().all(|(_, reply)| omits(reply, hit))
        });
        if omitted.is_empty() || remote.replies.is_empty() {
            return false;
        }
        let revision_before = self.services.reviews.revision();
        let targets = QueryTargets::of(remote.holders());
        let review_sync = self.services.review_sync.clone();
        deadline
            .wait_for(async move { _ = review_sync.fetch_reviews(review_subjects(&omitted), &targets).await })
            .await;
        self.services.reviews.revision() != revision_before
    }
}

/// The start of a query's first page. Private entries are scored as part of the whole collection, unless they are
/// searched for other terms than the public ones.
fn first_cursor(
    plan: &QueryPlan,
    request: &SearchRequest,
    mode: SearchMode,
    public: &Searcher,
    private: &Searcher,
) -> Cursor {
    let public_corpus = match &request.from {
        Some(from) => from.corpus.clone(),
        None => public.corpus_stats(),
    };
    let private_corpus =
        if plan.has_credential() { private.corpus_stats() } else { private.corpus_stats().plus(&public_corpus) };
    Cursor {
        asked_at: request.asked_at,
        mode,
        public: ListPosition::start(public_corpus),
        private: ListPosition::start(private_corpus),
        recent_texts: Vec::new(),
    }
}
