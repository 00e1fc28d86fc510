//! A holder's side of a query. It ranks its public entries, and returns the best with their records.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    ports::{PeerId, Standing},
    record::{EntryId, Hash, PublicKey, Visibility},
};

use super::{gaps::GapRecorder, record_server::RecordServer, review_lister::ReviewLister, semantic::SemanticSearcher};
use crate::{
    knowledge::{
        DistinctHits, KeywordIndex, ListPosition, MAX_HITS, MAX_REVIEWS, RankParams, Ranker, Scope, SearchReply,
        SearchRequest,
    },
    registry::Services,
    replica::{MessageBudget, StorageUsage, TrustState},
};

/// The size of one reference to a review record in a reply.
const REVIEW_REFERENCE_BYTES: usize = 136;

pub struct SearchHandler {
    own_peer_id: PeerId,
    trust: Rc<TrustState>,
    usage: Rc<StorageUsage>,
    index: Rc<KeywordIndex>,
    semantic: Rc<SemanticSearcher>,
    ranker: Ranker,
    records: RecordServer,
    reviews: ReviewLister,
    gaps: GapRecorder,
}

impl SearchHandler {
    pub fn new(services: &Services, index: &Rc<KeywordIndex>, semantic: &Rc<SemanticSearcher>) -> Self {
        Self {
            own_peer_id: services.links.own,
            trust: services.trust.clone(),
            usage: services.usage.clone(),
            index: index.clone(),
            semantic: semantic.clone(),
            ranker: Ranker::new(services),
            records: RecordServer::new(services),
            reviews: ReviewLister::new(services),
            gaps: GapRecorder::new(services),
        }
    }

    pub async fn on_search(&self, asker: PeerId, request: SearchRequest) -> Result<SearchReply> {
        self.check_asker(&asker)?;
        request.filter.check()?;
        let own_similarities = match request.similarities {
            Some(_) => None,
            None => self.semantic.search_public(&request.filter).await,
        };
        let searcher = self.index.search_public(&request.filter);
        let params = RankParams {
            from: request.from.clone().unwrap_or_else(|| ListPosition::start(searcher.corpus_stats())),
            limit: request.limit.min(MAX_HITS),
            asked_at: request.asked_at,
            keeps_repeats: request.keeps_repeats,
            similarities: request.similarities.clone().or_else(|| own_similarities.clone()),
            scale_from: None,
        };
        let DistinctHits { hits, skipped_repeats } =
            self.ranker.rank_distinct(&searcher, &params, Scope::Public).await?;

        let ids: Vec<EntryId> = hits.iter().map(|hit| hit.id).collect();
        let reviews = self.reviews.list(ids.iter().map(|id| Hash(id.0)).collect(), Visibility::Public, MAX_REVIEWS);
        let records =
            self.records.read(&ids, MessageBudget::after_reserving(REVIEW_REFERENCE_BYTES * reviews.len())).await?;
        let incomplete = !self.usage.is_complete();

        if hits.is_empty() && !incomplete && self.trust.standing(&asker).is_member() {
            self.gaps.on_unanswered(&request, &searcher).await;
        }
        Ok(SearchReply {
            hits,
            records,
            corpus: params.from.corpus,
            similarities: own_similarities,
            incomplete,
            skipped_repeats,
            reviews,
        })
    }

    /// A server in quarantine keeps its standing, so that repair goes on, but it may not search other servers.
    fn check_asker(&self, asker: &PeerId) -> Result<()> {
        let is_other_server = *asker != self.own_peer_id && self.trust.standing(asker) == Standing::Server;
        if is_other_server
            && PublicKey::from_peer_id(asker).is_some_and(|agent| self.trust.is_agent_quarantined(&agent))
        {
            return Err(self.trust.refusal_of(asker));
        }
        Ok(())
    }
}
