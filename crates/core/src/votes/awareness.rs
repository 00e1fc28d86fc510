//! What the mesh knows: the latest snapshot that an agent has written, and facts that are true now.

use nocturne_protocol::{
    Result,
    ports::Timestamp,
    record::{Domain, OperatorId, TaskType, json},
    review::{Snapshot, Topic},
};
use serde::Serialize;
use serde_json::Value;

use super::{Task, TaskFilter, Verifier};
use crate::knowledge::DomainCount;

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Awareness {
    /// `null` until someone has reflected.
    pub snapshot: Option<Reflection>,
    pub entries: u32,
    pub domains: Vec<DomainCount>,
    /// The domains in which a query has lately found nothing.
    pub gaps: Vec<Domain>,
    pub tasks: Vec<Task>,
    /// True if no server answered, so that this is only what the node has itself.
    pub partial: bool,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Reflection {
    #[cfg_attr(feature = "typescript", ts(type = "unknown"))]
    pub content: Value,
    pub operator_id: OperatorId,
    pub created_at: Timestamp,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Receipted {
    /// How many holders have confirmed it.
    pub replicas: u32,
    /// True while it has reached no holder. It is kept, and sent when one is in reach.
    pub queued: bool,
    /// For a rating that does not count on its own, a sentence that says why.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(optional))]
    pub note: Option<String>,
}

impl Verifier {
    pub async fn awareness(&self) -> Result<Awareness> {
        self.peers.consult(vec![Topic::Snapshots.subject()], &self.common_panel().await).await;
        let (domains, tasks) = (self.knowledge.domains().await, self.tasks(TaskFilter::default()).await);
        let (partial, tasks) = (tasks.is_err(), tasks.unwrap_or_default());
        Ok(Awareness {
            snapshot: self.latest_snapshot().await?,
            entries: domains.iter().map(|domain| domain.count).fold(0, u32::saturating_add),
            domains,
            gaps: tasks.iter().filter(|it| it.kind == TaskType::FillGap).filter_map(|it| it.domain.clone()).collect(),
            tasks,
            partial,
        })
    }

    async fn latest_snapshot(&self) -> Result<Option<Reflection>> {
        let latest = self.replica.judge().latest_snapshot().map(|(operator, it)| (operator, it.slot));
        let Some((operator_id, slot)) = latest else { return Ok(None) };
        let Some(version) = self.replica.versions(&[slot]).await?.pop().flatten() else { return Ok(None) };
        let Snapshot { snapshot } = json::parse(version.signed.text())?;
        Ok(Some(Reflection { content: json::parse(&snapshot)?, operator_id, created_at: version.signed_at() }))
    }

    /// Outside a mesh it stays private, also after joining one.
    pub async fn reflect(&self, snapshot: String) -> Result<Receipted> {
        if self.replica.ledger().is_some() {
            self.knowledge.require_writer()?;
        }
        self.knowledge.remark(&Snapshot { snapshot }).await.map(|replicas| self.receipt(replicas))
    }

    pub(super) fn receipt(&self, replicas: u32) -> Receipted {
        Receipted { replicas, queued: replicas == 0 && self.replica.ledger().is_some(), note: None }
    }
}
