//! A holder notes that a domain had no answer to a member's question, so that a task can ask for the gap to be filled.
//!
//! The note names a domain that already has public entries, and neither the question nor who asked. The asker signs
//! nothing, so a query stays a read.

use std::time::Duration;

use nocturne_protocol::{
    Result,
    record::{Domain, json},
    review::{Body, Gap, Remark, Topic},
};

use super::{Knowledge, SearchIndex, search::Matches};
use crate::replica::{Record, Version};

const NOTED_AGAIN_AFTER: Duration = Duration::from_secs(24 * 3600);

impl Knowledge {
    pub(super) async fn note_if_gap(&self, request: &SearchIndex, matches: &Matches) {
        let filter = &request.filter;
        let is_plain = !filter.typing && filter.tags.is_empty() && filter.min_confidence == 0.0;
        let is_first_page = request.limit > 0 && request.from.as_ref().is_none_or(|from| from.after.is_none());
        if let Some(domain) = &filter.domain
            && is_plain
            && is_first_page
            && matches.hits.is_empty()
            && !matches.incomplete
            && self.index.search_public(filter).corpus().documents > 0
            && !self.is_known_gap(domain)
            && let Err(error) = self.note_gap(domain).await
        {
            tracing::debug!("could not note a gap: {error}");
        }
    }

    fn is_known_gap(&self, domain: &Domain) -> bool {
        let judge = self.replica.judge();
        let since = judge.now.minus(NOTED_AGAIN_AFTER);
        judge.remarks(Topic::Gaps.subject()).iter().any(|(_, remark)| {
            remark.published > since && matches!(&remark.body, Body::Gap(gap) if gap.domain == *domain)
        })
    }

    /// The query does not wait for the other servers to have it.
    async fn note_gap(&self, domain: &Domain) -> Result<()> {
        let mesh = self.replica.require_ledger()?.roster.mesh;
        let gap = json::to_value(&Gap { domain: domain.clone() })?;
        let now = self.replica.runtime.now();
        let version = Version::new(Remark::sign(gap, Some(mesh), now, &self.replica.identity.agent)?)?;
        self.replica.admit_own(Record::Version(version.clone())).await?;
        let courier = self.courier.clone();
        self.replica.runtime.spawn(async move { _ = courier.deliver(vec![version]).await });
        Ok(())
    }
}
