//! Fetches tallies, corrections and other review records from holders. A holder only names the records. This node
//! fetches those that it lacks and admits them as any others, so it works each entry's level out for itself.

use std::{rc::Rc, time::Duration};

use async_lock::Mutex;
use nocturne_protocol::{
    Code, Result,
    hashing::HashSet,
    limits,
    ports::{PeerId, Standing, Timestamp},
    record::{EntryId, Hash, PublicKey},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{grant_sync::GrantSync, links::Links, rpc::Rpc, rpc_client::RpcClient, targets::QueryTargets};
use crate::replica::{AdmissionOutcome, Rate, RateClass, RecordSource, ReplicaParts, StoredRecord};

const FETCH_TIMEOUT: Duration = Duration::from_secs(2);
/// For this long after asking about quarantines, a client takes its knowledge to be current.
const QUARANTINE_CHECK_INTERVAL: Duration = Duration::from_secs(3);

/// The id under which a record is stored, and its hash.
pub type RecordRef = (EntryId, Hash);

/// Asks which records bear on these entries, operators or categories. Every reply names the decided quarantines too.
#[derive(Serialize, Deserialize)]
pub struct ListReviews {
    pub subjects: Vec<Hash>,
}

impl ListReviews {
    /// A reply names this many records at most.
    pub const MAX_RECORDS: usize = 1400;
}

impl Rpc for ListReviews {
    const OP: &str = "list-reviews";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Lookup);
    type Reply = Vec<RecordRef>;
}

/// Asks for records by id. The reply has a record or `null` for as many of the first ids as fit.
#[derive(Serialize, Deserialize)]
pub struct FetchRecords {
    pub ids: Vec<EntryId>,
}

impl Rpc for FetchRecords {
    const OP: &str = "fetch-records";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Lookup);
    type Reply = Vec<Option<Box<RawValue>>>;
}

pub struct ReviewSync {
    local: Rc<ReplicaParts>,
    links: Rc<Links>,
    rpc: Rc<RpcClient>,
    grant_sync: Rc<GrantSync>,
    quarantines_checked_at: Mutex<Timestamp>,
}

impl ReviewSync {
    pub(super) fn new(
        local: &Rc<ReplicaParts>,
        links: Rc<Links>,
        rpc: Rc<RpcClient>,
        grant_sync: Rc<GrantSync>,
    ) -> Self {
        Self { local: local.clone(), links, rpc, grant_sync, quarantines_checked_at: Mutex::default() }
    }

    /// Brings the review index up to date on the subjects, as far as the targets answer. Returns whether any did.
    pub async fn fetch_reviews(&self, subjects: Vec<Hash>, targets: &QueryTargets) -> bool {
        let replies = self.rpc.ask(targets, &ListReviews { subjects }, |_| true).await;
        let is_answered = !replies.is_empty();
        let mut followed = HashSet::default();
        for (holder, named) in replies {
            self.fetch_missing(holder, &named).await;
            self.follow_corrections(holder, named, &mut followed).await;
        }
        is_answered
    }

    /// A full reply may end in the middle of a chain of corrections, so this asks on from the last ones that it names.
    async fn follow_corrections(&self, holder: PeerId, mut named: Vec<RecordRef>, followed: &mut HashSet<EntryId>) {
        let ReplicaParts { reviews, runtime, .. } = &*self.local;
        let is_follow_up = |id: &EntryId| reviews.records().get(id).is_some_and(|record| record.follow_up.is_some());
        while named.len() >= ListReviews::MAX_RECORDS {
            let last = named.iter().rev().map(|(id, _)| *id).filter(is_follow_up).take(limits::RESULTS);
            let subjects: Vec<Hash> = last.filter(|id| followed.insert(*id)).map(|id| Hash(id.0)).collect();
            if subjects.is_empty() {
                return;
            }
            let reply = runtime.timeout(FETCH_TIMEOUT, self.rpc.call(holder, &ListReviews { subjects })).await;
            let Some(Ok(more)) = reply else { return };
            named = more;
            self.fetch_missing(holder, &named).await;
        }
    }

    /// Fetches those of the named records that the review index lacks. It stops once a reply brings nothing new.
    pub async fn fetch_missing(&self, holder: PeerId, named: &[RecordRef]) {
        let ReplicaParts { rates, replica, reviews, runtime, .. } = &*self.local;
        let is_missing = |(id, hash): &&RecordRef| reviews.records().get(id).is_none_or(|record| record.hash != *hash);
        let mut ids: Vec<EntryId> = named.iter().filter(is_missing).map(|(id, _)| *id).collect();
        let source = if self.links.is_holder() { RecordSource::Pulled(holder) } else { RecordSource::Seen(holder) };
        while !ids.is_empty() {
            let request = FetchRecords { ids: ids.iter().take(limits::RESULTS).copied().collect() };
            let Some(Ok(texts)) = runtime.timeout(FETCH_TIMEOUT, self.rpc.call(holder, &request)).await else {
                return;
            };
            ids.drain(..texts.len().min(ids.len()));
            let texts: Vec<_> = texts.into_iter().take(limits::RESULTS).flatten().collect();
            let outcomes = replica.admit(rates.verify_records(holder, &texts), source).await;
            replica.trim_cache().await;
            if !outcomes.is_ok_and(|outcomes| outcomes.contains(&Ok(AdmissionOutcome::Stored))) {
                return;
            }
        }
    }

    /// If the agent is in quarantine, asks whether that has been lifted, since nobody would tell a client so.
    pub(super) async fn recheck_quarantine(&self, agent: &PublicKey) {
        if !self.local.trust.is_agent_quarantined(agent) || self.links.is_holder() {
            return;
        }
        let mut checked_at = self.quarantines_checked_at.lock().await;
        if checked_at.distance(self.local.runtime.now()) >= QUARANTINE_CHECK_INTERVAL {
            // Unboxed, this rare step would enlarge the future of every record's check.
            Box::pin(self.fetch_reviews(Vec::new(), &self.links.linked_targets())).await;
            *checked_at = self.local.runtime.now();
        }
    }

    /// Returns a record that a holder has shown, if it is valid and its signer counts in this mesh.
    pub async fn check_author(&self, holder: PeerId, record: Result<Rc<StoredRecord>>) -> Option<Rc<StoredRecord>> {
        let checked = match record {
            Ok(record) => self.authorize_shown(holder, &record).await.map(|()| record),
            Err(error) => Err(error),
        };
        checked.inspect_err(|error| tracing::warn!(%holder, "a server returned a bad record: {error}")).ok()
    }

    async fn authorize_shown(&self, holder: PeerId, record: &StoredRecord) -> Result<()> {
        self.recheck_quarantine(&record.author()).await;
        match self.local.replica.authorize(record, RecordSource::Seen(holder)) {
            // The record may have come here faster than its author's certificate.
            Err(error) if error.code == Code::UntrustedNode => {
                self.grant_sync.catch_up_with(holder).await?;
                self.local.replica.authorize(record, RecordSource::Seen(holder))
            }
            result => result,
        }
    }
}
