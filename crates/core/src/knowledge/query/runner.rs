//! The path of one query, from the client's request to a page of results.

use std::rc::Rc;

use nocturne_protocol::{Result, record::Domain};

use super::{
    candidate::merge,
    deadline::{Deadline, QUERY_TIMEOUT},
    holder_search::HolderSearch,
    local_search::LocalSearch,
    page::Page,
    page_builder::{PageBuilder, PartialPage},
    plan::QueryPlan,
    request::Query,
    verifier::ResultVerifier,
};
use crate::{
    knowledge::{
        domains::DomainCounter,
        federated_search,
        keyword_index::KeywordIndex,
        remote_records::RemoteRecords,
        router::QueryRouter,
        semantic::{LocalSimilarities, SemanticSlot},
    },
    registry::Services,
};

/// The holders are asked at most this many further times to fill one page.
const MAX_REFILLS: usize = 6;

pub struct QueryRunner {
    services: Rc<Services>,
    semantic: Rc<SemanticSlot>,
    domains: Rc<DomainCounter>,
    holders: HolderSearch,
    local: LocalSearch,
    verifier: ResultVerifier,
    pages: PageBuilder,
}

impl QueryRunner {
    pub fn new(
        services: &Rc<Services>,
        index: &Rc<KeywordIndex>,
        router: &Rc<QueryRouter>,
        records: &Rc<RemoteRecords>,
        semantic: &Rc<SemanticSlot>,
        domains: &Rc<DomainCounter>,
    ) -> Self {
        Self {
            services: services.clone(),
            semantic: semantic.clone(),
            domains: domains.clone(),
            holders: HolderSearch::new(services, index, router),
            local: LocalSearch::new(services, index),
            verifier: ResultVerifier::new(services, router, records),
            pages: PageBuilder::new(services),
        }
    }

    /// Answers a query with one page of results.
    pub async fn run(&self, query: Query) -> Result<Page> {
        let plan = QueryPlan::new(query)?;
        let outside_nodes_answered = self.search_outside_nodes(&plan).await;
        let similarities = self.search_by_meaning(&plan).await;

        let deadline = Deadline::starting_now(&self.services.runtime);
        let mut page = PartialPage::new(&plan);
        self.search(&plan, similarities.as_ref(), &deadline, &mut page).await?;
        let suggested_domain = self.suggest_domain(&plan, &page, &deadline).await;
        self.refill(plan, similarities.as_ref(), &deadline, &mut page).await;

        let page = page.finish()?;
        Ok(Page { partial: page.partial || !outside_nodes_answered, suggested_domain, ..page })
    }

    /// Fetches one list of candidates from the holders and from this node, and adds those that pass to the page.
    async fn search(
        &self,
        plan: &QueryPlan,
        similarities: Option<&LocalSimilarities>,
        deadline: &Deadline,
        page: &mut PartialPage,
    ) -> Result<()> {
        let remote = self.holders.search(plan, similarities.map(|own| &own.public), deadline).await?;
        let local = self.local.search(plan, &remote, similarities.map(|own| &own.private), deadline).await?;
        let candidates = merge(&local, &remote);
        let verified = self.verifier.verify(plan, candidates, &local, &remote, deadline).await?;
        self.pages.fill(page, plan, verified, &local).await
    }

    /// Searches on while the page has room, which happens if candidates turn out to be retracted or to be repeats. The
    /// page is a valid answer as it is, so this gives up on an error, or when time is short.
    async fn refill(
        &self,
        mut plan: QueryPlan,
        similarities: Option<&LocalSimilarities>,
        deadline: &Deadline,
        page: &mut PartialPage,
    ) {
        for _ in 0..MAX_REFILLS {
            let Some(cursor) = page.cursor_to_refill_from() else { return };
            plan = plan.continued_from(cursor);
            if deadline.time_left() <= QUERY_TIMEOUT / 2
                || self.search(&plan, similarities, deadline, page).await.is_err()
            {
                return;
            }
        }
    }

    /// If the query's domain has no entries, the one that was probably meant.
    async fn suggest_domain(&self, plan: &QueryPlan, page: &PartialPage, deadline: &Deadline) -> Option<Domain> {
        let asked = plan.filter.domain.as_ref()?;
        if !page.is_domain_empty() || !plan.may_be_sent {
            return None;
        }
        deadline.timeout(self.domains.nearest_to(asked)).await?
    }

    /// For a federated query, has servers fetch matches from outside the mesh. Returns false if any node did not answer.
    async fn search_outside_nodes(&self, plan: &QueryPlan) -> bool {
        match plan.federated_request() {
            Some(request) => federated_search::search(&self.services, &request).await,
            None => true,
        }
    }

    /// The entries that this node's own embedding model finds closest to the query, if it has a model.
    async fn search_by_meaning(&self, plan: &QueryPlan) -> Option<LocalSimilarities> {
        if plan.is_keyword_only {
            return None;
        }
        self.semantic.get()?.search(&plan.filter, plan.private_filter()).await
    }
}
