//! Finds an entry by its id, or by the start of its id. It says "there is none" only if a holder has said so.

use std::rc::Rc;

use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashSet,
    ports::{PeerId, Standing},
    record::{EntryId, Hash, Hex, Visibility},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{
    entry::{Entry, EntryRenderer},
    remote_records::{RemoteRecords, higher_ranked},
    router::QueryRouter,
    stored::{ids_with_prefix, load_record},
};
use crate::{
    peers::{FetchRecords, QueryTargets, Rpc},
    registry::Services,
    replica::{PlacementKey, Rate, RateClass, StoredRecord},
};

/// A prefix of this length that matches one of this node's entries is taken to match no other.
const UNIQUE_PREFIX_DIGITS: usize = 16;

/// Asks for the ids of public entries that start with a prefix. An unlisted entry is found only by its whole id.
#[derive(Serialize, Deserialize)]
pub struct CompleteId {
    pub prefix: String,
}

impl Rpc for CompleteId {
    const OP: &str = "complete-id";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Lookup);
    type Reply = Vec<EntryId>;
}

pub struct EntryLookup {
    services: Rc<Services>,
    router: Rc<QueryRouter>,
    remote: Rc<RemoteRecords>,
    renderer: EntryRenderer,
}

impl EntryLookup {
    pub fn new(services: &Rc<Services>, router: &Rc<QueryRouter>, remote: &Rc<RemoteRecords>) -> Self {
        Self {
            services: services.clone(),
            router: router.clone(),
            remote: remote.clone(),
            renderer: EntryRenderer::new(services),
        }
    }

    /// The entry as users see it, unless it was retracted or has expired.
    pub async fn get(&self, id: &str) -> Result<Option<Entry>> {
        let Some(record) = self.find_with_reviews(id).await? else { return Ok(None) };
        Ok(record.unexpired_lesson(self.services.runtime.now()).and_then(|lesson| self.renderer.render(lesson)))
    }

    /// Finds the entry's record, and fetches the votes on it and its corrections.
    pub async fn find_with_reviews(&self, id: &str) -> Result<Option<Rc<StoredRecord>>> {
        let Some(record) = self.find(id).await? else { return Ok(None) };
        if is_shared_lesson(&record) {
            self.refresh_reviews(record.id()).await;
        }
        Ok(Some(record))
    }

    /// The highest-ranking record of the entry that this node or its holders have. It may be a retraction.
    pub(super) async fn find(&self, id: &str) -> Result<Option<Rc<StoredRecord>>> {
        let Some(id) = self.resolve_id(id).await? else { return Ok(None) };
        match self.load_entry(id).await? {
            // No holder can have anything later than a retraction or a private lesson.
            Some(stored) if !is_shared_lesson(&stored) => Ok(Some(stored)),
            stored => self.ask_holders(id, stored).await,
        }
    }

    /// As [`find`](Self::find), but it asks the holders only if this node has no record, so it works offline too.
    pub(super) async fn find_local_first(&self, id: &str) -> Result<Option<Rc<StoredRecord>>> {
        let Some(id) = self.resolve_id(id).await? else { return Ok(None) };
        match self.load_entry(id).await? {
            Some(stored) => Ok(Some(stored)),
            None => self.ask_holders(id, None).await,
        }
    }

    /// Fetches the votes on an entry and its corrections. Returns whether this node now knows of all that there are.
    pub(super) async fn refresh_reviews(&self, id: EntryId) -> bool {
        let targets = self.services.holders.targets_for(PlacementKey::entry(id)).await;
        self.services.review_sync.fetch_reviews(vec![Hash(id.0)], &targets).await || self.router.has_all_entries()
    }

    /// How many holders say that they have the entry, this node included.
    pub(super) async fn count_replicas(&self, id: EntryId) -> u32 {
        let Services { holders, links, rpc, .. } = &*self.services;
        let targets = holders.targets_for(PlacementKey::entry(id)).await;
        let replies = rpc.ask(&targets, &FetchRecords { ids: vec![id] }, |reply| first_record(reply).is_some()).await;
        let others = replies.iter().filter(|(_, reply)| first_record(reply).is_some()).count();
        others as u32 + u32::from(links.holds_everything())
    }

    /// The stored lesson or retraction. Votes and messages are stored under ids too, and are no entries.
    async fn load_entry(&self, id: EntryId) -> Result<Option<Rc<StoredRecord>>> {
        Ok(load_record(&self.services.replica, Some(id)).await?.filter(|record| record.entry_author().is_some()))
    }

    /// The highest-ranking record among `stored` and those of the entry's holders.
    async fn ask_holders(&self, id: EntryId, stored: Option<Rc<StoredRecord>>) -> Result<Option<Rc<StoredRecord>>> {
        let Services { holders, rpc, .. } = &*self.services;
        let is_stored = stored.is_some();
        let targets = holders.targets_for(PlacementKey::entry(id)).await;
        let replies = rpc
            .ask(&targets, &FetchRecords { ids: vec![id] }, |reply| is_stored || first_record(reply).is_some())
            .await;
        if !is_stored && replies.iter().all(|(_, reply)| first_record(reply).is_none()) {
            self.confirm_absence(&targets, &Vec::from_iter(replies.iter().map(|(holder, _)| *holder)))?;
        }

        let mut best = stored;
        for (holder, reply) in &replies {
            let Some(json) = first_record(reply) else { continue };
            let Some(record) = self.remote.verify(*holder, id, json).await else { continue };
            if self.remote.is_worth_keeping(&record, best.as_deref()) {
                self.remote.keep(*holder, vec![record.clone()]);
            }
            best = Some(higher_ranked(best, record));
        }
        Ok(best.filter(|record| record.entry_author().is_some()))
    }

    /// Turns a whole id, or a prefix that only one entry has, into that entry's id.
    async fn resolve_id(&self, text: &str) -> Result<Option<EntryId>> {
        let prefix = text.trim().to_ascii_lowercase();
        if let Some(whole) = Hex::decode(prefix.as_bytes()) {
            return Ok(Some(EntryId(whole)));
        }
        let local = ids_with_prefix(&self.services.replica, &self.services.trust, &prefix, Visibility::Private).await?;
        if let [only] = local.as_slice()
            && prefix.len() >= UNIQUE_PREFIX_DIGITS
        {
            return Ok(Some(*only));
        }

        let targets = self.router.targets_for(None).await;
        let request = CompleteId { prefix: prefix.clone() };
        let replies = self.services.rpc.ask(&targets, &request, |ids| !ids.is_empty() || !local.is_empty()).await;
        let mut ids = HashSet::from_iter(local);
        ids.extend(replies.iter().flat_map(|(_, ids)| ids).filter(|id| id.to_string().starts_with(&prefix)));
        if ids.is_empty() {
            self.confirm_absence(&targets, &Vec::from_iter(replies.iter().map(|(holder, _)| *holder)))?;
        }
        if ids.len() > 1 {
            return Err(Error::invalid(format!("several entries' ids start with {prefix}; give more of the id")));
        }
        Ok(ids.into_iter().next())
    }

    /// Fails, with the cause, unless those that answered would have had the entry if it existed.
    fn confirm_absence(&self, targets: &QueryTargets, answered: &[PeerId]) -> Result<()> {
        if targets.coverage(&|holder| answered.contains(holder)) > 0 || self.router.has_all_entries() {
            return Ok(());
        }
        self.services.links.check_rate_limit(RateClass::Lookup)?;
        let cause = match self.services.connectivity.problem() {
            Some(problem) => problem.message,
            None => "no server that would know of it answered".into(),
        };
        Err(Code::Unreachable.error(format!("this node does not have the entry, and {cause}")))
    }
}

fn is_shared_lesson(record: &StoredRecord) -> bool {
    record.lesson().is_some_and(|lesson| lesson.visibility > Visibility::Private)
}

/// The record in a holder's reply to a request for one.
fn first_record(reply: &[Option<Box<RawValue>>]) -> Option<&RawValue> {
    reply.first()?.as_deref()
}
