//! Asks the holders for their ranked lists.
//!
//! Scores compare only if they were computed with the same corpus statistics and the same similarities. So the asker
//! settles on one set of each, and has any holder that used others rank again. Holders usually have the same entries and
//! the same model, and then one round trip is enough.

use std::{rc::Rc, time::Duration};

use futures::future::join;
use nocturne_protocol::{
    Result,
    order::sorted_by_key,
    ports::{PeerId, Timestamp},
    record::Hash,
};
use nocturne_search::{CorpusStats, Hit, SearchFilter, SimilarityHits};

use super::{deadline::Deadline, plan::QueryPlan};
use crate::{
    knowledge::{
        keyword_index::KeywordIndex,
        router::QueryRouter,
        search_request::{ListPosition, MAX_REVIEWS, SearchReply, SearchRequest},
    },
    peers::{QueryTargets, RecordRef},
    registry::Services,
    replica::RateClass,
};

/// This much of a query's time is kept for verifying what the holders sent.
const VERIFICATION_TIME: Duration = Duration::from_millis(500);
/// A holder is asked for the reviews of this many entries at a time.
const ENTRIES_PER_REVIEW_REQUEST: usize = 10;

/// What the holders answered.
pub struct HolderResults {
    /// The request, with the statistics and similarities that all of the replies were ranked with.
    pub request: SearchRequest,
    /// The holders that were asked. It is `None` if the query may not be sent.
    pub targets: Option<QueryTargets>,
    pub replies: Vec<(PeerId, SearchReply)>,
}

impl HolderResults {
    /// The holders that answered.
    pub fn holders(&self) -> Vec<PeerId> {
        self.replies.iter().map(|(holder, _)| *holder).collect()
    }
}

pub struct HolderSearch {
    services: Rc<Services>,
    index: Rc<KeywordIndex>,
    router: Rc<QueryRouter>,
}

impl HolderSearch {
    pub fn new(services: &Rc<Services>, index: &Rc<KeywordIndex>, router: &Rc<QueryRouter>) -> Self {
        Self { services: services.clone(), index: index.clone(), router: router.clone() }
    }

    /// Returns the lists that came in time, after fetching the votes and corrections that their scores depend on.
    pub async fn search(
        &self,
        plan: &QueryPlan,
        own_similarities: Option<&SimilarityHits>,
        deadline: &Deadline,
    ) -> Result<HolderResults> {
        let request = self.first_request(plan, own_similarities);
        if !plan.may_be_sent {
            return Ok(HolderResults { request, targets: None, replies: Vec::new() });
        }
        let results = self.ask_holders(request, own_similarities, deadline).await;
        if results.replies.is_empty() && !self.router.has_all_entries() {
            self.services.links.check_rate_limit(RateClass::Query)?;
        }
        self.fetch_reviews(&results.replies, deadline).await;
        Ok(results)
    }

    fn first_request(&self, plan: &QueryPlan, own_similarities: Option<&SimilarityHits>) -> SearchRequest {
        let similarities = if plan.is_keyword_only {
            Some(SimilarityHits::default())
        } else if self.router.has_all_entries() {
            own_similarities.cloned()
        } else {
            None
        };
        SearchRequest {
            filter: plan.filter.clone(),
            // The extra hit shows whether there is a further page.
            limit: plan.limit + 1,
            asked_at: plan.cursor.as_ref().map_or(self.services.runtime.now(), |cursor| cursor.asked_at),
            from: plan.cursor.as_ref().map(|cursor| cursor.public.clone()),
            // Folding counts the repeats, so it has to see them.
            keeps_repeats: plan.folds,
            similarities,
        }
    }

    async fn ask_holders(
        &self,
        mut request: SearchRequest,
        own_similarities: Option<&SimilarityHits>,
        deadline: &Deadline,
    ) -> HolderResults {
        let timeout = deadline.time_left().saturating_sub(VERIFICATION_TIME);
        let until = self.services.runtime.now().plus(timeout);
        let preparation = join(self.router.targets_for(request.filter.domain.as_ref()), self.sample_corpus(&request));
        let Some((targets, sampled_corpus)) = self.services.runtime.timeout(timeout, preparation).await else {
            return HolderResults { request, targets: Some(QueryTargets::of(Vec::new())), replies: Vec::new() };
        };
        if let Some(corpus) = sampled_corpus {
            request.from = Some(ListPosition::start(corpus));
        }

        let targets = targets.with_deadline(until);
        let replies = self.services.rpc.ask(&targets, &request, has_hits).await;
        let mut results = HolderResults { request, targets: Some(targets), replies };
        self.make_scores_comparable(&mut results, own_similarities, until).await;
        results
    }

    /// Fills in what the request left to the holders, and asks those again that ranked with something else.
    async fn make_scores_comparable(
        &self,
        results: &mut HolderResults,
        own_similarities: Option<&SimilarityHits>,
        until: Timestamp,
    ) {
        let HolderResults { request, replies, .. } = results;
        if request.from.is_none() {
            request.from = self.median_corpus(replies, &request.filter).map(ListPosition::start);
        }
        let holders_chose_similarities = request.similarities.is_none();
        if holders_chose_similarities {
            let lists: Vec<_> = replies.iter().filter_map(|(_, reply)| reply.similarities.as_ref()).collect();
            request.similarities = SimilarityHits::merge(&lists).or_else(|| own_similarities.cloned());
        }

        let corpus = request.from.as_ref().map(|from| &from.corpus);
        let no_similarities = SimilarityHits::default();
        let similarities = request.similarities.as_ref().unwrap_or(&no_similarities);
        let must_rank_again = |(_, reply): &mut (PeerId, SearchReply)| {
            let used_other_corpus = has_hits(reply) && corpus.is_some_and(|corpus| *corpus != reply.corpus);
            let used_other_similarities =
                holders_chose_similarities && reply.similarities.as_ref().unwrap_or(&no_similarities) != similarities;
            used_other_corpus || used_other_similarities
        };
        let discarded: Vec<_> = replies.extract_if(.., must_rank_again).collect();
        let targets = QueryTargets::of(discarded.iter().map(|(holder, _)| *holder).collect()).with_deadline(until);
        replies.extend(self.services.rpc.ask(&targets, &*request, has_hits).await);

        // If nobody could rank again in time, one holder's list with its own similarities is better than none.
        if replies.is_empty()
            && let Some((holder, reply)) = discarded.into_iter().find(|(_, reply)| Some(&reply.corpus) == corpus)
        {
            request.similarities.clone_from(&reply.similarities);
            replies.push((holder, reply));
        }
    }

    /// The statistics for the first page of a query over all domains of a large mesh, where no two holders have the same
    /// entries. Entries are also spread by id, so any linked server has a fair sample, and is asked while the directory
    /// is being read. For any other query this is `None`.
    async fn sample_corpus(&self, request: &SearchRequest) -> Option<CorpusStats> {
        let Services { connectivity, links, rpc, .. } = &*self.services;
        connectivity.ready().await;
        if request.from.is_some() || request.filter.domain.is_some() || links.is_small_mesh() {
            return None;
        }
        let stats_only = SearchRequest { limit: 0, similarities: Some(SimilarityHits::default()), ..request.clone() };
        let replies = rpc.ask(&links.linked_targets(), &stats_only, |reply| reply.corpus.documents > 0).await;
        self.median_corpus(&replies, &request.filter)
    }

    /// The statistics of the median holder by number of entries, so that neither an empty nor a lying holder sets them.
    fn median_corpus(&self, replies: &[(PeerId, SearchReply)], filter: &SearchFilter) -> Option<CorpusStats> {
        let mut all: Vec<CorpusStats> = replies.iter().map(|(_, reply)| reply.corpus.clone()).collect();
        if self.services.links.holds_everything() {
            all.push(self.index.search_public(filter).corpus_stats());
        }
        all.retain(|corpus| corpus.documents > 0);
        let median = all.len() / 2;
        sorted_by_key(all, |corpus| corpus.documents).into_iter().nth(median)
    }

    /// Fetches the tallies and corrections that the replies name, so that this node computes the same scores.
    async fn fetch_reviews(&self, replies: &[(PeerId, SearchReply)], deadline: &Deadline) {
        let named: Vec<(PeerId, Vec<RecordRef>)> = replies
            .iter()
            .filter(|(_, reply)| !reply.reviews.is_empty())
            .map(|(holder, reply)| (*holder, reply.reviews.clone()))
            .collect();
        if named.is_empty() {
            return;
        }
        // A reply that names as many as fit may have left some out, so that holder is asked about its hits in full.
        let truncated = replies.iter().find(|(_, reply)| reply.reviews.len() >= MAX_REVIEWS);
        let truncated = truncated.map(|(holder, reply)| (*holder, review_subjects(&reply.hits)));
        let review_sync = self.services.review_sync.clone();
        let fetch = async move {
            for (holder, reviews) in named {
                review_sync.fetch_missing(holder, &reviews).await;
            }
            if let Some((holder, subjects)) = truncated {
                for subjects in subjects.chunks(ENTRIES_PER_REVIEW_REQUEST) {
                    review_sync.fetch_reviews(subjects.to_vec(), &QueryTargets::of(vec![holder])).await;
                }
            }
        };
        deadline.wait_for(fetch).await;
    }
}

/// The keys under which the reviews of these hits are listed.
pub fn review_subjects(hits: &[Hit]) -> Vec<Hash> {
    hits.iter().map(|hit| Hash(hit.id.0)).collect()
}

fn has_hits(reply: &SearchReply) -> bool {
    !reply.hits.is_empty()
}
