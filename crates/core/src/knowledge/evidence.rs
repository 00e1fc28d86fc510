//! What a holder names as bearing on an entry, an operator or a topic, and the signing of remarks.

use std::{cmp::Reverse, rc::Rc, time::Duration};

use nocturne_protocol::{
    Result,
    hashing::HashSet,
    limits,
    order::sorted_by_key,
    record::{EntryId, Hash, Visibility, json},
    review::{Body, Remark},
};
use serde::Serialize;

use super::{Knowledge, search::HITS};
use crate::{
    peers::{Dossier, Exhibit},
    replica::{Filed, Judge, Record, Version},
};

/// In the reply to a search. A dossier has twice as many.
pub const EXHIBITS: usize = Dossier::EXHIBITS / 2;
pub const EXHIBIT_BYTES: usize = 136;
/// The latest may turn out not to count at the client.
const SNAPSHOTS: usize = 2;

impl Knowledge {
    pub async fn on_dossier(&self, Dossier { subjects }: Dossier) -> Result<Vec<Exhibit>> {
        limits::check_items("the list of subjects", &subjects, HITS)?;
        // Whoever has the id of an unlisted entry may learn of its unlisted corrections.
        let entries = self.replica.versions(&subjects.iter().map(|it| EntryId(it.0)).collect::<Vec<_>>()).await?;
        let is_unlisted =
            entries.iter().all(|it| it.as_ref().is_some_and(|it| it.visibility() == Visibility::Unlisted));
        Ok(self.evidence(
            subjects,
            if is_unlisted { Visibility::Unlisted } else { Visibility::Public },
            Dossier::EXHIBITS,
        ))
    }

    /// With what bears on their corrections in turn, and always with the cases that have decided a quarantine.
    pub(super) fn evidence(&self, mut subjects: Vec<Hash>, reach: Visibility, limit: usize) -> Vec<Exhibit> {
        let (judge, mut exhibits) = (self.replica.judge(), Vec::new());
        for (operator, next) in self.replica.decided_cases().iter() {
            let has_decided =
                |it: &&Rc<Filed>| it.tally().and_then(|it| it.motion.case).is_some_and(|case| case < *next);
            exhibits.extend(judge.files.about(&Hash(operator.0)).iter().filter(has_decided).map(|it| (it.id, it.hash)));
        }
        let mut seen: HashSet<Hash> = subjects.iter().copied().collect();
        while !subjects.is_empty() && exhibits.len() < limit {
            let found: Vec<&Filed> =
                subjects.drain(..).flat_map(|subject| bearing_on(subject, reach, &judge)).collect();
            exhibits.extend(found.iter().map(|filed| (filed.id, filed.hash)));
            let corrections = found.iter().filter(|filed| filed.sequel.is_some()).map(|filed| Hash(filed.id.0));
            subjects.extend(corrections.filter(|correction| seen.insert(*correction)));
        }
        exhibits.truncate(limit);
        exhibits
    }

    /// Signs a remark, stores it, and gives the holders their chance. Returns how many have it.
    pub async fn remark(&self, body: &impl Serialize) -> Result<u32> {
        self.issue(json::to_value(body)?).await
    }

    async fn issue(&self, body: serde_json::Value) -> Result<u32> {
        let mesh = self.replica.ledger().map(|ledger| ledger.roster.mesh);
        let sign = |time| Version::new(Remark::sign(body.clone(), mesh, time, &self.replica.identity.agent)?);
        let mut version = sign(self.replica.runtime.now())?;
        let earlier = self.replica.docket.files().get(&version.id()).map(|filed| filed.signed_at);
        if let Some(earlier) = earlier.filter(|earlier| *earlier >= version.signed_at()) {
            version = sign(earlier.plus(Duration::from_millis(1)))?;
        }
        self.replica.admit_own(Record::Version(version.clone())).await?;
        Ok(self.courier.deliver(vec![version]).await.pop().unwrap_or_default())
    }
}

/// The newest first, without the tallies that have only votes which were changed since.
fn bearing_on<'a>(subject: Hash, reach: Visibility, judge: &'a Judge) -> Vec<&'a Filed> {
    let counting: HashSet<EntryId> = judge.motions_under(subject).flatten().map(|vote| vote.record).collect();
    let bears = |filed: &&Filed| match filed.tally() {
        Some(tally) => counting.contains(&filed.id) || tally.motion.case.is_some(),
        None => filed.visibility >= reach && judge.is_live(filed),
    };
    let files = judge.files.about(&subject).iter().map(Rc::as_ref).filter(bears);
    let mut files = sorted_by_key(files, |filed| (filed.tally().is_none(), Reverse(filed.signed_at)));
    if files.first().and_then(|filed| filed.remark.as_ref()).is_some_and(|it| matches!(it.body, Body::Snapshot)) {
        files.truncate(SNAPSHOTS);
    }
    files
}
