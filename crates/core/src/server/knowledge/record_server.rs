//! Gives peers the shared records that they ask for by id, and completes prefixes of ids.

use std::rc::Rc;

use nocturne_protocol::{
    Code, Result, limits,
    record::{EntryId, Visibility},
};
use serde_json::value::RawValue;

use crate::{
    knowledge::{CompleteId, MAX_HITS, ids_with_prefix},
    peers::FetchRecords,
    registry::Services,
    replica::{MessageBudget, Replica, StorageUsage, StoredRecord, TrustState},
};

pub struct RecordServer {
    replica: Rc<Replica>,
    trust: Rc<TrustState>,
    usage: Rc<StorageUsage>,
}

impl RecordServer {
    pub fn new(services: &Services) -> Self {
        Self { replica: services.replica.clone(), trust: services.trust.clone(), usage: services.usage.clone() }
    }

    pub async fn on_fetch(&self, request: FetchRecords) -> Result<Vec<Option<Box<RawValue>>>> {
        limits::check_items("the list of ids", &request.ids, MAX_HITS)?;
        let records = self.read(&request.ids, MessageBudget::default()).await?;
        if records.iter().all(Option::is_none) {
            self.check_not_lacking_entries()?;
        }
        Ok(records)
    }

    pub async fn on_complete_id(&self, request: CompleteId) -> Result<Vec<EntryId>> {
        let ids = ids_with_prefix(&self.replica, &self.trust, &request.prefix, Visibility::Public).await?;
        if ids.is_empty() {
            self.check_not_lacking_entries()?;
        }
        Ok(ids)
    }

    /// The record for each of as many of the first ids as the budget allows, or `None` if there is none to show.
    pub async fn read(&self, ids: &[EntryId], mut budget: MessageBudget) -> Result<Vec<Option<Box<RawValue>>>> {
        let mut reply = Vec::new();
        for record in self.replica.records(ids).await? {
            match record.filter(|record| self.may_show(record)) {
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
    fn may_show(&self, record: &StoredRecord) -> bool {
        record.visibility() != Visibility::Private
            && record.message().is_none()
            && record.entry_author().is_none_or(|author| self.trust.trusts(&author))
    }

    /// The asker takes an empty reply to mean that there is no such entry, so only a complete server may give one.
    fn check_not_lacking_entries(&self) -> Result<()> {
        if !self.usage.is_complete() {
            return Err(Code::Unreachable.error("this server is new or full, so it may lack the entry"));
        }
        Ok(())
    }
}
