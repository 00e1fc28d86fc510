//! Sums up what the mesh knows: the latest snapshot that an agent has written, and its domains, gaps and tasks as they
//! are now.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    ports::Timestamp,
    record::{Domain, OperatorId, TaskType, json},
    review::{ReviewCategory, Snapshot},
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    task::{Task, TaskFilter},
    task_client::TaskClient,
};
use crate::{
    knowledge::{DomainCount, DomainCounter, require_write_permission},
    registry::{NoArguments, Registry, Services},
    votes::{
        review_servers,
        review_writer::{ReviewReceipt, write_review},
    },
};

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

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct ReflectArguments {
    /// Any JSON, as text.
    snapshot: String,
}

struct AwarenessClient {
    services: Rc<Services>,
    domains: Rc<DomainCounter>,
    task_client: Rc<TaskClient>,
}

pub fn register(
    services: &Rc<Services>,
    domains: &Rc<DomainCounter>,
    task_client: &Rc<TaskClient>,
    registry: &mut Registry,
) {
    let client = Rc::new(AwarenessClient {
        services: services.clone(),
        domains: domains.clone(),
        task_client: task_client.clone(),
    });
    registry.requests.add("awareness", &client, async |client, NoArguments {}, _| client.awareness().await);
    registry.requests.add("reflect", &client, async |client, ReflectArguments { snapshot }, context| {
        context.secrets.check("snapshot", &snapshot)?;
        client.reflect(snapshot).await
    });
}

impl AwarenessClient {
    async fn awareness(&self) -> Result<Awareness> {
        review_servers::fetch_reviews(&self.services, vec![ReviewCategory::Snapshots.subject()]).await;
        let domains = self.domains.count_all().await;
        let tasks = self.task_client.tasks(TaskFilter::default()).await;
        let partial = tasks.is_err();
        let tasks = tasks.unwrap_or_default();
        let gap_tasks = tasks.iter().filter(|task| task.kind == TaskType::FillGap);
        Ok(Awareness {
            snapshot: self.latest_snapshot().await?,
            entries: domains.iter().map(|domain| domain.count).fold(0, u32::saturating_add),
            domains,
            gaps: gap_tasks.filter_map(|task| task.domain.clone()).collect(),
            tasks,
            partial,
        })
    }

    async fn latest_snapshot(&self) -> Result<Option<Reflection>> {
        let Services { replica, trust, .. } = &*self.services;
        let latest = trust.evaluator().latest_snapshot().map(|(operator, snapshot)| (operator, snapshot.slot));
        let Some((operator_id, slot)) = latest else { return Ok(None) };
        let Some(record) = replica.record(slot).await? else { return Ok(None) };
        let Snapshot { snapshot } = json::parse(record.signed.text())?;
        Ok(Some(Reflection { content: json::parse(&snapshot)?, operator_id, created_at: record.signed_at() }))
    }

    /// Writes a snapshot. One that is written outside a mesh stays private, also after joining one.
    async fn reflect(&self, snapshot: String) -> Result<ReviewReceipt> {
        if self.services.trust.ledger().is_some() {
            require_write_permission(&self.services.trust, &self.services.links)?;
        }
        write_review(&self.services, json::to_value(&Snapshot { snapshot })?).await
    }
}
