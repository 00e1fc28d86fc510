//! Gives peers the shared records that they ask for by id, and completes prefixes of ids.

use nocturne_protocol::{
    Code, Result, limits,
    record::{EntryId, Visibility},
};
use serde_json::value::RawValue;

use crate::{
    knowledge::{CompleteId, MAX_HITS, ids_with_prefix},
    peers::FetchRecords,
    registry::Services,
    replica::{MessageBudget, StoredRecord},
};

pub async fn on_fetch(services: &Services, request: FetchRecords) -> Result<Vec<Option<Box<RawValue>>>> {
    limits::check_items("the list of ids", &request.ids, MAX_HITS)?;
    let records = read(services, &request.ids, MessageBudget::default()).await?;
    if records.iter().all(Option::is_none) {
        check_not_lacking_entries(services)?;
    }
    Ok(records)
}

pub async fn on_complete_id(services: &Services, request: CompleteId) -> Result<Vec<EntryId>> {
    let ids = ids_with_prefix(&services.replica, &services.trust, &request.prefix, Visibility::Public).await?;
    if ids.is_empty() {
        check_not_lacking_entries(services)?;
    }
    Ok(ids)
}

/// The record for each of as many of the first ids as the budget allows, or `None` if there is none to show.
pub async fn read(
    services: &Services,
    ids: &[EntryId],
    mut budget: MessageBudget,
) -> Result<Vec<Option<Box<RawValue>>>> {
    let mut reply = Vec::new();
    for record in services.replica.records(ids).await? {
        match record.filter(|record| may_show(services, record)) {
            None => reply.push(None),
            Some(record) => {
                let Some(json) = budget.take(&record.signed) else { break };
                reply.push(Some(json));
            }
        }
    }
    Ok(reply)
}

/// Live messages are not shown here, since they have rules of access of their own.
fn may_show(services: &Services, record: &StoredRecord) -> bool {
    record.visibility() != Visibility::Private
        && record.message().is_none()
        && record.entry_author().is_none_or(|author| services.trust.trusts(&author))
}

/// The asker takes an empty reply to mean that there is no such entry, so only a complete server may give one.
fn check_not_lacking_entries(services: &Services) -> Result<()> {
    if !services.usage.is_complete() {
        return Err(Code::Unreachable.error("this server is new or full, so it may lack the entry"));
    }
    Ok(())
}
