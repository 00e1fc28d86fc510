//! How grants get into the ledger, and how a node comes to have one.

use std::rc::Rc;

use nocturne_protocol::{Error, Result, ports::PeerId, trust::Grant};
use serde_json::value::RawValue;

use super::{Batch, Ledger, Record, Replica, Source};

impl Replica {
    /// Writes grants that this node has signed, together with the batch, and queues them until a server has them.
    pub async fn grant(&self, grants: &[Rc<Grant>], mut batch: Batch) -> Result<()> {
        let _turn = self.storage.lock().await;
        let Some(ledger) = self.ledger() else { return self.storage.write(batch).await };
        let queue = ledger.queue.clone();
        let new = ledger.stage(grants, &mut batch)?;
        let mut queued = None;
        if self.needs_delivery(&new, &ledger) {
            queued = Some(ledger.log.len()..ledger.log.len() + new.len());
            queue.stage(queued.clone(), &mut batch)?;
        }
        drop(ledger);
        self.storage.write(batch).await?;
        if let Some(positions) = queued {
            queue.push(positions);
        }
        self.extend_ledger(&new, Source::Local);
        Ok(())
    }

    /// While a mesh has no other server, a certificate waits for nobody: its agent will show it to the first that comes.
    fn needs_delivery(&self, grants: &[Rc<Grant>], ledger: &Ledger) -> bool {
        let own = self.agent().peer_id();
        let has_other_server = ledger.roster.servers().any(|(server, _)| server != own);
        grants.iter().any(|grant| has_other_server || grant.as_certificate().is_none())
    }

    /// Returns how many of the user's changes to trust no server has yet.
    pub fn queued_grant_count(&self) -> usize {
        self.ledger.borrow().as_ref().map_or(0, |ledger| ledger.queue.count())
    }

    /// Returns the size of the outbox as users see it: the records and the changes to trust that wait for a server.
    pub fn queued_count(&self) -> usize {
        self.outbox.count() + self.queued_grant_count()
    }

    /// Removes the grants that have been delivered from the stored queue.
    pub async fn save_grant_queue(&self) {
        let _turn = self.storage.lock().await;
        let Some(queue) = self.ledger().map(|ledger| ledger.queue.clone()).filter(|queue| queue.is_stale()) else {
            return;
        };
        let saving = async {
            let mut batch = Batch::default();
            queue.stage(None, &mut batch)?;
            self.storage.write(batch).await
        };
        if let Err(error) = saving.await {
            tracing::debug!("could not save the queue of grants: {error}");
        }
    }

    /// Takes a peer's grants. One that is no member is heard only if they make it one, so whoever was put out can add
    /// nothing.
    pub async fn take_grants(self: &Rc<Self>, peer: PeerId, texts: &[Box<RawValue>]) -> Result<()> {
        let grants = grants_among(&self.verify_from(peer, texts));
        let replica = self.clone();
        let admission = async move {
            let _turn = replica.storage.lock().await;
            if replica.ledger().is_some_and(|ledger| is_heard(&ledger, &peer, &grants)) {
                replica.admit_grants(&grants, Source::Peer(peer), Batch::default()).await?;
            }
            Ok(())
        };
        self.runtime.detach(admission).await
    }

    /// Returns those that were new. The caller holds the turn.
    pub(super) async fn admit_grants(
        &self,
        grants: &[Rc<Grant>],
        source: Source,
        mut batch: Batch,
    ) -> Result<Vec<Rc<Grant>>> {
        let new = self.ledger().map_or(Ok(Vec::new()), |ledger| ledger.stage(grants, &mut batch))?;
        self.storage.write(batch).await?;
        self.extend_ledger(&new, source);
        Ok(new)
    }

    fn extend_ledger(&self, new: &[Rc<Grant>], source: Source) {
        if let Some(ledger) = self.ledger.borrow_mut().as_mut().filter(|_| !new.is_empty()) {
            Rc::make_mut(ledger).extend(new.to_vec(), source);
            self.changed.notify();
        }
    }

    /// Makes the ledger this node's, and writes it together with the batch.
    pub async fn enter(&self, ledger: Ledger, mut batch: Batch) -> Result<()> {
        let _turn = self.storage.lock().await;
        if self.ledger().is_some() {
            return Err(Error::invalid("this node is in a mesh already; use another home for another mesh"));
        }
        ledger.stage_whole(&mut batch)?;
        self.storage.write(batch).await?;
        self.ledger.replace(Some(Rc::new(ledger)));
        self.changed.notify();
        Ok(())
    }

    /// Writes another identity, with its mesh, over that of a node that has neither a mesh nor entries. Nothing is
    /// written after it.
    pub async fn replace(&self, mut identity: Batch, ledger: Option<Ledger>) -> Result<()> {
        let _turn = self.storage.lock().await;
        let has_entries = self.scan_versions(&[], 1000).await?.iter().any(|version| version.lesson().is_some());
        if self.ledger().is_some() || has_entries {
            return Err(Error::invalid(
                "this node has a mesh or entries of its own, which another identity would lose; use a new home or \
                 browser profile",
            ));
        }
        ledger.map_or(Ok(()), |ledger| ledger.stage_whole(&mut identity))?;
        self.storage.write(identity).await?;
        self.storage.seal();
        self.changed.notify();
        Ok(())
    }
}

/// A newcomer's own certificate, which is the usual case, needs no trial.
fn is_heard(ledger: &Ledger, peer: &PeerId, grants: &[Rc<Grant>]) -> bool {
    let is_a_members = |grant: &Rc<Grant>| {
        ledger.roster.member(&grant.issuer).is_some_and(|issuer| issuer.keys.current() == Some(grant.signer()))
    };
    ledger.roster.peer(peer).is_some()
        || ledger.acts.select(grants).iter().all(is_a_members)
        || ledger.supposing(grants, &[]).peer(peer).is_some()
}

pub(super) fn grants_among(records: &[Result<Record>]) -> Vec<Rc<Grant>> {
    let grants = records.iter().flatten().filter_map(|record| match record {
        Record::Grant(grant) => Some(grant.clone()),
        Record::Version(_) => None,
    });
    grants.collect()
}
