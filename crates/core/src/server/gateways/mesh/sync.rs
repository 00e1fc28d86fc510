//! MESH's sync, in both directions.

use nocturne_protocol::{Code, Result, limits, ports::Timestamp, record::Visibility};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    Mesh, Route,
    envoy::{Lane, Partner},
    journal::Checkpoint,
    search::Filters,
};
use crate::{
    replica::{Budget, Class, Table},
    server::gateways::{
        access::{Caller, Need},
        read, value_of,
    },
};

/// Of one round, after which the other node has to wait for the next.
const PAGES: usize = 1000;

#[derive(Deserialize)]
struct Request {
    since: Option<Timestamp>,
    topics: Option<Vec<String>>,
    checkpoint: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Response {
    lessons: Vec<Value>,
    revocations: Option<Vec<Value>>,
    checkpoint: Option<String>,
    has_more: Option<bool>,
}

impl Mesh {
    pub(super) async fn on_sync(&self, caller: Caller<'_>, payload: &Value) -> Result<Value> {
        self.inside.charge(&self.inside.let_in(caller, Need::ReadEverything)?, Class::Lookup)?;
        let Request { since, topics, checkpoint } = read(payload)?;
        let filters = Filters { since, topics, ..Filters::default() }.checked()?;
        let from = checkpoint.filter(|it| !it.is_empty()).map(|it| Checkpoint::decode(&it)).transpose()?;
        let stretch = self.journal.read(&self.inside.replica, from).await?;

        let (mut lessons, mut revocations, mut budget) = (Vec::new(), Vec::new(), Budget::default());
        let (mut reached, mut is_cut) = (stretch.start, false);
        for (version, after) in stretch.versions {
            // A revocation may be of a lesson that the filters have let through before.
            if version.is_retraction() || filters.allow(&version) {
                is_cut = budget.take(&version.signed).is_none();
                if is_cut {
                    break;
                }
                if version.is_retraction() { &mut revocations } else { &mut lessons }.push(value_of(&version.signed));
            }
            reached = after;
        }
        Ok(json!({
            "type": "syncResponse",
            "lessons": lessons,
            "revocations": revocations,
            "checkpoint": if is_cut { reached } else { stretch.end }.encode()?,
            "hasMore": is_cut || stretch.has_more,
        }))
    }

    /// Fetches what is new at the partner. While its lessons wait for room or for a rate limit, its retractions pass them.
    pub(super) async fn sync_with(&self, partner: &Partner) -> Result<()> {
        let outcome = self.pull(partner, Lane::Lessons).await;
        if outcome.as_ref().is_err_and(|error| matches!(error.code, Code::RateLimited | Code::StorageFull)) {
            _ = self.pull(partner, Lane::Retractions).await;
        }
        outcome
    }

    /// The checkpoint moves on only past what has been stored, or refused for good.
    async fn pull(&self, partner: &Partner, lane: Lane) -> Result<()> {
        let (storage, key) = (&self.inside.replica.storage, partner.key_of(Route::Sync, lane));
        let mut checkpoint: Option<String> = storage.get_json(Table::Meta, &key).await?;
        checkpoint.take_if(|checkpoint| checkpoint.is_empty());
        for _ in 0..PAGES {
            let request = match &checkpoint {
                Some(checkpoint) => json!({ "type": "syncRequest", "checkpoint": checkpoint }),
                None => json!({ "type": "syncRequest" }),
            };
            let response: Response = match self.call(partner, Route::Sync, "syncRequest", request).await {
                Err(error) if error.code == Code::InvalidRequest && checkpoint.take().is_some() => continue,
                reply => read(&reply?)?,
            };
            let lessons = response.lessons.iter().filter(|_| lane == Lane::Lessons);
            let records: Vec<&Value> = response.revocations.iter().flatten().chain(lessons).collect();
            for records in records.chunks(limits::IMPORT_BATCH) {
                self.take_fetched(partner, records).await?;
            }
            if response.checkpoint != checkpoint {
                checkpoint = response.checkpoint;
                limits::check_bytes("its checkpoint", checkpoint.as_deref().unwrap_or_default(), limits::QUERY_BYTES)?;
                storage.put_json(Table::Meta, &key, &checkpoint.as_deref().unwrap_or_default()).await?;
            }
            if response.has_more != Some(true) {
                break;
            }
        }
        Ok(())
    }

    /// Fails if a record was refused that a later try may get in.
    pub(super) async fn take_fetched(&self, partner: &Partner, records: &[&Value]) -> Result<()> {
        let (mut versions, mut refusals) = (Vec::new(), Vec::new());
        for record in records {
            match self.verify(partner.key, record) {
                Ok(version) => versions.extend(Some(version).filter(|it| it.visibility() == Visibility::Public)),
                Err(error) => refusals.push(error),
            }
        }
        refusals.extend(self.take(partner.key, versions).await?.into_iter().filter_map(Result::err));
        if let Some(first) = refusals.first() {
            self.inside.log_refusal("MESH", &partner.url, first);
        }
        refusals.into_iter().find(|it| matches!(it.code, Code::RateLimited | Code::StorageFull)).map_or(Ok(()), Err)
    }
}
