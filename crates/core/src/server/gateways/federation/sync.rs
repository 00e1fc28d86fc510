//! MESH's sync, by which a node copies another's public lessons and retractions a page at a time. Both sides are here.

use std::rc::Rc;

use nocturne_protocol::{Code, Result, limits, ports::Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    client::FederationClient,
    filters::Filters,
    intake::Intake,
    journal::{Checkpoint, Journal},
    partner::{Partner, RecordQueue},
    route::Route,
};
use crate::{
    replica::{MessageBudget, Storage, Table},
    server::gateways::json::{from_json, record_json},
};

/// After this many pages, the rest has to wait for the next sync.
const MAX_PAGES: usize = 1000;

#[derive(Default, Serialize, Deserialize)]
#[serde(tag = "type", rename = "syncRequest")]
pub struct SyncRequest {
    #[serde(skip_serializing)]
    since: Option<Timestamp>,
    #[serde(skip_serializing)]
    topics: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    checkpoint: Option<String>,
}

/// This node always sends every field, and other nodes may not.
#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename = "syncResponse", rename_all = "camelCase")]
pub struct SyncResponse {
    lessons: Vec<Value>,
    revocations: Option<Vec<Value>>,
    checkpoint: Option<String>,
    has_more: Option<bool>,
}

/// Answers with as much of the next page as fits in a reply.
pub async fn on_sync(journal: &Journal, request: SyncRequest) -> Result<SyncResponse> {
    let filters = Filters { since: request.since, topics: request.topics, ..Filters::default() };
    filters.check_sizes()?;
    let from = match request.checkpoint.as_deref() {
        None | Some("") => None,
        Some(text) => Some(Checkpoint::decode(text)?),
    };
    let page = journal.read(from).await?;

    let mut lessons = Vec::new();
    let mut revocations = Vec::new();
    let mut budget = MessageBudget::default();
    let mut reached = page.start;
    let mut is_cut = false;
    for (record, after) in page.records {
        // Retractions are never filtered, since the filters may have let their lessons through before.
        if record.is_retraction() || filters.matches(&record) {
            if budget.take(&record.signed).is_none() {
                is_cut = true;
                break;
            }
            let list = if record.is_retraction() { &mut revocations } else { &mut lessons };
            list.push(record_json(&record.signed));
        }
        reached = after;
    }
    let checkpoint = if is_cut { reached } else { page.end };
    Ok(SyncResponse {
        lessons,
        revocations: Some(revocations),
        checkpoint: Some(checkpoint.encode()?),
        has_more: Some(is_cut || page.has_more),
    })
}

/// Copies from partners.
pub struct SyncClient {
    pub storage: Rc<Storage>,
    pub client: Rc<FederationClient>,
    pub intake: Rc<Intake>,
}

impl SyncClient {
    /// Fetches what is new at the partner. While its lessons wait for room or for a rate limit, its retractions still
    /// come.
    pub async fn sync_from(&self, partner: &Partner) -> Result<()> {
        let outcome = self.pull(partner, RecordQueue::Lessons).await;
        if outcome.as_ref().is_err_and(|error| matches!(error.code, Code::RateLimited | Code::StorageFull)) {
            _ = self.pull(partner, RecordQueue::Retractions).await;
        }
        outcome
    }

    /// The checkpoint moves on only past what has been stored, or refused for good.
    async fn pull(&self, partner: &Partner, queue: RecordQueue) -> Result<()> {
        let key = partner.checkpoint_key(Route::Sync, queue);
        let stored: Option<String> = self.storage.get_json(Table::Meta, &key).await?;
        let mut checkpoint = stored.filter(|checkpoint| !checkpoint.is_empty());
        for _ in 0..MAX_PAGES {
            let request = SyncRequest { checkpoint: checkpoint.clone(), ..SyncRequest::default() };
            let response: SyncResponse = match self.client.call(partner, Route::Sync, "syncRequest", &request).await {
                // The partner no longer knows the checkpoint, so the sync starts again.
                Err(error) if error.code == Code::InvalidRequest && checkpoint.is_some() => {
                    checkpoint = None;
                    continue;
                }
                reply => from_json(&reply?)?,
            };
            let mut records: Vec<&Value> = response.revocations.as_deref().unwrap_or_default().iter().collect();
            if queue == RecordQueue::Lessons {
                records.extend(&response.lessons);
            }
            for batch in records.chunks(limits::IMPORT_BATCH) {
                self.intake.admit_fetched(partner, batch).await?;
            }
            if response.checkpoint != checkpoint {
                checkpoint = response.checkpoint;
                let text = checkpoint.as_deref().unwrap_or_default();
                limits::check_bytes("its checkpoint", text, limits::QUERY_BYTES)?;
                self.storage.put_json(Table::Meta, &key, &text).await?;
            }
            if response.has_more != Some(true) {
                break;
            }
        }
        Ok(())
    }
}
