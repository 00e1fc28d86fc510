//! Signs, stores and delivers review records: tallies, ratings, snapshots and reports of anomalies.

use std::time::Duration;

use nocturne_protocol::{Result, review::ReviewRecord};
use serde::Serialize;
use serde_json::Value;

use crate::{
    registry::Services,
    replica::{StoredRecord, VerifiedRecord},
};

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "Receipted"))]
pub struct ReviewReceipt {
    /// How many holders have confirmed it.
    pub replicas: u32,
    /// True while it has reached no holder. It is kept, and sent when one is in reach.
    pub queued: bool,
    /// For a rating that does not count on its own, a sentence that says why.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(optional))]
    pub note: Option<String>,
}

/// Writes a record with this body, in place of this agent's earlier one in the same slot.
pub async fn write_review(services: &Services, body: Value) -> Result<ReviewReceipt> {
    let mesh = services.trust.ledger().map(|ledger| ledger.roster.mesh);
    let sign = |time| StoredRecord::new(ReviewRecord::sign(body.clone(), mesh, time, &services.identity.agent)?);
    let mut record = sign(services.runtime.now())?;
    let earlier = services.reviews.records().get(&record.id()).map(|earlier| earlier.signed_at);
    if let Some(earlier) = earlier
        && earlier >= record.signed_at()
    {
        record = sign(earlier.plus(Duration::from_millis(1)))?;
    }
    services.replica.admit_own(VerifiedRecord::Stored(record.clone())).await?;
    let replicas = services.replicator.deliver(vec![record]).await.pop().unwrap_or_default();
    Ok(ReviewReceipt { replicas, queued: replicas == 0 && mesh.is_some(), note: None })
}
