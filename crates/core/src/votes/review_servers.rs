//! Chooses the servers to ask about what every server holds: the public tallies, ratings, snapshots and reports.

use std::rc::Rc;

use nocturne_protocol::{Code, Result, record::Hash};

use crate::{
    peers::{Connectivity, HolderFinder, Links, QueryTargets, ReviewSync},
    registry::Services,
    replica::{PlacementKey, RateClass, TrustState},
};

pub struct ReviewServers {
    trust: Rc<TrustState>,
    links: Rc<Links>,
    connectivity: Rc<Connectivity>,
    holders: Rc<HolderFinder>,
    review_sync: Rc<ReviewSync>,
}

impl ReviewServers {
    pub fn new(services: &Services) -> Self {
        Self {
            trust: services.trust.clone(),
            links: services.links.clone(),
            connectivity: services.connectivity.clone(),
            holders: services.holders.clone(),
            review_sync: services.review_sync.clone(),
        }
    }

    /// Returns the same servers for all members, so that those who race for a task meet at one server.
    pub async fn targets(&self) -> QueryTargets {
        self.including_self(self.holders.targets_for(PlacementKey::directory()).await)
    }

    /// Adds this node to the targets, if it is a holder.
    pub fn including_self(&self, targets: QueryTargets) -> QueryTargets {
        if self.links.is_holder() { targets.with_server(self.links.own) } else { targets }
    }

    /// Fetches the review records on these subjects, and says whether any server answered.
    pub async fn fetch_reviews(&self, subjects: Vec<Hash>) -> bool {
        self.review_sync.fetch_reviews(subjects, &self.targets().await).await
    }

    /// Fails, with the most likely cause, if no server has replied. Outside a mesh there is nobody to ask, which is no
    /// error.
    pub fn require_replies(&self, reply_count: usize) -> Result<()> {
        if reply_count > 0 || self.trust.ledger().is_none() {
            return Ok(());
        }
        self.links.check_rate_limit(RateClass::Query)?;
        Err(self.connectivity.problem().unwrap_or_else(|| Code::Unreachable.error("no server answered; try again")))
    }
}
