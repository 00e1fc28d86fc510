//! Chooses the servers to ask about what every server holds: the public tallies, ratings, snapshots and reports.

use nocturne_protocol::{Code, Result, record::Hash};

use crate::{
    peers::QueryTargets,
    registry::Services,
    replica::{PlacementKey, RateClass},
};

/// Returns the same servers for all members, so that those who race for a task meet at one server.
pub async fn targets(services: &Services) -> QueryTargets {
    services.links.including_self(services.holders.targets_for(PlacementKey::directory()).await)
}

/// Fetches the review records on these subjects, and says whether any server answered.
pub async fn fetch_reviews(services: &Services, subjects: Vec<Hash>) -> bool {
    services.review_sync.fetch_reviews(subjects, &targets(services).await).await
}

/// Fails, with the most likely cause, if no server has replied. Outside a mesh there is nobody to ask, which is no
/// error.
pub fn require_replies(services: &Services, reply_count: usize) -> Result<()> {
    if reply_count > 0 || services.trust.ledger().is_none() {
        return Ok(());
    }
    services.links.check_rate_limit(RateClass::Query)?;
    Err(services.connectivity.problem().unwrap_or_else(|| Code::Unreachable.error("no server answered; try again")))
}
