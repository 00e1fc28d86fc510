//! A holder's side of a query. It ranks its public entries, and returns the best with their records.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    ports::{PeerId, Standing},
    record::{EntryId, Hash, PublicKey, Visibility},
};

use super::{gaps, record_server, review_lister, semantic::SemanticSearcher};
use crate::{
    knowledge::{
        DistinctHits, KeywordIndex, ListPosition, MAX_HITS, MAX_REVIEWS, RankParams, Ranker, Scope, SearchReply,
        SearchRequest,
    },
    registry::Services,
    replica::MessageBudget,
};

/// The size of one reference to a review record in a reply.
const REVIEW_REFERENCE_BYTES: usize = 136;

pub struct SearchHandler {
    services: Rc<Services>,
    own_peer_id: PeerId,
    index: Rc<KeywordIndex>,
    semantic: Rc<SemanticSearcher>,
    ranker: Ranker,
}

impl SearchHandler {
    pub fn new(services: &Rc<Services>, index: &Rc<KeywordIndex>, semantic: &Rc<SemanticSearcher>) -> Self {
        Self {
            services: services.clone(),
            own_peer_id: services.links.own,
            index: index.clone(),
            semantic: semantic.clone(),
            ranker: Ranker::new(services),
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
        let reviews = review_lister::list(
            &self.services,
            ids.iter().map(|id| Hash(id.0)).collect(),
            Visibility::Public,
            MAX_REVIEWS,
        );
        let records = record_server::read(
            &self.services,
            &ids,
            MessageBudget::after_reserving(REVIEW_REFERENCE_BYTES * reviews.len()),
        )
        .await?;
        let incomplete = !self.services.usage.is_complete();

        if hits.is_empty() && !incomplete && self.services.trust.standing(&asker).is_member() {
            gaps::on_unanswered(&self.services, &request, &searcher).await;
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
        let is_other_server = *asker != self.own_peer_id && self.services.trust.standing(asker) == Standing::Server;
        if is_other_server
            && PublicKey::from_peer_id(asker).is_some_and(|agent| self.services.trust.is_agent_quarantined(&agent))
        {
            return Err(self.services.trust.refusal_of(asker));
        }
        Ok(())
    }
}
