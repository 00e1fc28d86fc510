//! Records a _gap_: a domain that had no answer to a member's question. A task then asks for it to be filled.
//!
//! The record names only a domain that already has public entries, and neither the question nor who asked. The holder
//! signs it, so a query stays a read for the asker.

use std::time::Duration;

use nocturne_protocol::{
    Result,
    record::{Domain, json},
    review::{GapRecord, ReviewBody, ReviewCategory, ReviewRecord},
};
use nocturne_search::Searcher;

use crate::{
    knowledge::SearchRequest,
    registry::Services,
    replica::{StoredRecord, VerifiedRecord},
};

/// A domain's gap is recorded at most once in this time.
const MIN_INTERVAL: Duration = Duration::from_secs(24 * 3600);

/// Takes a member's search that had no hits, and records a gap if it was a plain question within a domain.
pub async fn on_unanswered(services: &Services, request: &SearchRequest, searcher: &Searcher<'_>) {
    let filter = &request.filter;
    let Some(domain) = &filter.domain else { return };
    let is_plain_question = !filter.typing && filter.tags.is_empty() && filter.min_confidence == 0.0;
    let is_first_page = request.limit > 0 && request.from.as_ref().is_none_or(|from| from.after.is_none());
    if !is_plain_question
        || !is_first_page
        || searcher.corpus_stats().documents == 0
        || has_recent_gap(services, domain)
    {
        return;
    }
    if let Err(error) = record_gap(services, domain).await {
        tracing::debug!("could not note a gap: {error}");
    }
}

fn has_recent_gap(services: &Services, domain: &Domain) -> bool {
    let evaluator = services.trust.evaluator();
    let since = evaluator.now.minus(MIN_INTERVAL);
    let gaps = evaluator.reviews(ReviewCategory::Gaps.subject());
    gaps.iter().any(|(_, review)| {
        review.published > since && matches!(&review.body, ReviewBody::Gap(gap) if gap.domain == *domain)
    })
}

/// The record goes to the other servers in the background, so that the query does not wait for them.
async fn record_gap(services: &Services, domain: &Domain) -> Result<()> {
    let mesh = services.trust.require_ledger()?.roster.mesh;
    let body = json::to_value(&GapRecord { domain: domain.clone() })?;
    let record =
        StoredRecord::new(ReviewRecord::sign(body, Some(mesh), services.runtime.now(), &services.identity.agent)?)?;
    services.replica.admit_own(VerifiedRecord::Stored(record.clone())).await?;
    let replicator = services.replicator.clone();
    services.runtime.spawn(async move { _ = replicator.deliver(vec![record]).await });
    Ok(())
}
