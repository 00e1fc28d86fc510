//! How a node learns of tallies, corrections and other remarks. Holders only name the records. The node fetches those
//! that it lacks, and admits them as any others, so it works each level out for itself.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    hashing::HashSet,
    limits,
    ports::{PeerId, Standing},
    record::{EntryId, Hash, PublicKey},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Panel, Peers, Rpc};
use crate::replica::{Class, Outcome, Rate, Source};

const FETCH_TIMEOUT: Duration = Duration::from_secs(2);
/// So long after asking about quarantines, a client takes its knowledge to be current.
const CASES_KEEP: Duration = Duration::from_secs(3);

/// Where a record is stored, and its hash.
// RENAME: RecordRef
pub type Exhibit = (EntryId, Hash);

/// Asks what bears on these entries, operators or topics.
#[derive(Serialize, Deserialize)]
// RENAME: ListReviews
pub struct Dossier {
    pub subjects: Vec<Hash>,
}

impl Dossier {
    /// A reply names so many records at most.
    pub const EXHIBITS: usize = 1400;
}

impl Rpc for Dossier {
    const OP: &str = "dossier";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Lookup);
    type Reply = Vec<Exhibit>;
}

/// The reply has a version or `null` for as many of the first ids as fit.
#[derive(Serialize, Deserialize)]
// RENAME: FetchRecords
pub struct Fetch {
    pub ids: Vec<EntryId>,
}

impl Rpc for Fetch {
    const OP: &str = "fetch";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Lookup);
    type Reply = Vec<Option<Box<RawValue>>>;
}

impl Peers {
    /// Brings the docket up to date on the subjects, as far as the panel answers. Returns whether any of it did.
    pub async fn consult(self: &Rc<Self>, subjects: Vec<Hash>, panel: &Panel) -> bool {
        let replies = self.ask(panel, &Dossier { subjects }, |_| true).await;
        let mut followed = HashSet::default();
        for (holder, exhibits) in &replies {
            self.learn(*holder, exhibits).await;
            self.follow_corrections(*holder, exhibits.clone(), &mut followed).await;
        }
        !replies.is_empty()
    }

    /// A full reply may end in the middle of a chain of corrections, so this asks on from the last ones that it names.
    async fn follow_corrections(&self, holder: PeerId, mut exhibits: Vec<Exhibit>, followed: &mut HashSet<EntryId>) {
        while exhibits.len() >= Dossier::EXHIBITS {
            let is_correction =
                |id: &EntryId| self.replica.docket.files().get(id).is_some_and(|filed| filed.sequel.is_some());
            let last = exhibits.iter().rev().map(|(id, _)| *id).filter(is_correction).take(limits::RESULTS);
            let subjects: Vec<Hash> = last.filter(|id| followed.insert(*id)).map(|id| Hash(id.0)).collect();
            if subjects.is_empty() {
                return;
            }
            let reply = self.replica.runtime.timeout(FETCH_TIMEOUT, self.call(holder, &Dossier { subjects })).await;
            exhibits = reply.and_then(Result::ok).unwrap_or_default();
            self.learn(holder, &exhibits).await;
        }
    }

    /// It goes on only while the holder delivers.
    pub async fn learn(&self, holder: PeerId, exhibits: &[Exhibit]) {
        let lacks = |(id, hash): &&Exhibit| self.replica.docket.files().get(id).is_none_or(|filed| filed.hash != *hash);
        let mut ids: Vec<EntryId> = exhibits.iter().filter(lacks).map(|(id, _)| *id).collect();
        let source = if self.holds() { Source::Pulled(holder) } else { Source::Seen(holder) };
        while !ids.is_empty() {
            let request = Fetch { ids: ids.iter().take(limits::RESULTS).copied().collect() };
            let reply = self.replica.runtime.timeout(FETCH_TIMEOUT, self.call(holder, &request)).await;
            let texts = reply.and_then(Result::ok).unwrap_or_default();
            ids.drain(..texts.len().min(ids.len()));
            let texts: Vec<_> = texts.into_iter().take(limits::RESULTS).flatten().collect();
            let verdicts = self.replica.admit(self.replica.verify_from(holder, &texts), source).await;
            self.replica.trim_cache().await;
            if !verdicts.is_ok_and(|verdicts| verdicts.contains(&Ok(Outcome::Stored))) {
                return;
            }
        }
    }

    /// Before holding a quarantine against an agent, a client asks whether it has been lifted, since nobody would tell it.
    pub(super) async fn review_quarantine(self: &Rc<Self>, agent: &PublicKey) {
        if self.replica.is_in_quarantine(agent) && !self.holds() {
            let mut reviewed_at = self.cases_reviewed_at.lock().await;
            if reviewed_at.distance(self.replica.runtime.now()) >= CASES_KEEP {
                // Boxed, or the future of each record's check would have room for it.
                Box::pin(self.consult(Vec::new(), &self.panel_at_hand())).await;
                *reviewed_at = self.replica.runtime.now();
            }
        }
    }
}
