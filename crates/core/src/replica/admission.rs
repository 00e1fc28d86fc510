//! The one way into the store. [`Record`] has checked size, shape and signature; here follow trust, rate, room, and a
//! single atomic write of the records with everything that is derived from them.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashMap,
    ports::{PeerId, Standing, Timestamp},
    record::{EntryId, OperatorId, PublicKey, Visibility},
    review::{Body, Remark},
    trust::{Grant, Role},
};

use super::{
    Batch, Class, Ledger, Record, Replica, Table, Version, dates::is_ahead, expiry, granting::grants_among, shelves,
};
use crate::CAN_SERVE;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
// RENAME: RecordSource
pub enum Source {
    /// This node's own user. What is shared goes into the outbox.
    Local,
    /// One of this server's gateways. It goes into the outbox too.
    Outside,
    /// A peer that asks this node to hold the record.
    Peer(PeerId),
    /// A peer that gives this node a record of its own again, because this node has lost it.
    Restored(PeerId),
    /// A server from which this node has fetched the record, to hold or to follow.
    Pulled(PeerId),
    /// A holder that showed the record to this node, which keeps a copy while it has room.
    Seen(PeerId),
}

impl Source {
    /// The peer that asks this node to hold the record, if one does.
    fn sender(self) -> Option<PeerId> {
        match self {
            Self::Peer(sender) | Self::Restored(sender) => Some(sender),
            Self::Local | Self::Outside | Self::Pulled(_) | Self::Seen(_) => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
// RENAME: AdmissionOutcome
pub enum Outcome {
    Stored,
    /// The node has the record or one that outranks it, or the record has expired.
    Unchanged,
}

/// An entry's stored version is being replaced.
// RENAME: RecordChange
pub struct Change {
    pub id: EntryId,
    pub source: Source,
    pub before: Option<Rc<Version>>,
    pub after: Option<Rc<Version>>,
}

/// Brings memory in line with a batch, once that is written.
pub type Commit<'a> = Box<dyn FnOnce() + 'a>;

/// Something derived from the entries, such as the search index. It is written in the same batch as they are, so the
/// two never disagree, whenever the host dies.
pub trait View {
    fn stage<'a>(&'a self, changes: &'a [Change], batch: &mut Batch) -> Result<Commit<'a>>;

    /// What it keeps in the store, roughly.
    fn bytes(&self) -> usize {
        0
    }
}

impl Replica {
    /// Gives each record a verdict. An outer error means that none of them was stored.
    pub async fn admit(self: &Rc<Self>, records: Vec<Result<Record>>, source: Source) -> Result<Vec<Result<Outcome>>> {
        let replica = self.clone();
        let admission = async move {
            let _turn = replica.storage.lock().await;
            // Grants go first, since the other records may depend on them.
            let new_grants = replica.admit_grants(&grants_among(&records), source, Batch::default()).await?;
            replica.admit_versions(records, &new_grants, source).await
        };
        self.runtime.detach(admission).await
    }

    /// Admits one record that this node has just signed.
    pub async fn admit_own(self: &Rc<Self>, record: Record) -> Result<()> {
        self.admit(vec![Ok(record)], Source::Local).await?.into_iter().try_for_each(|verdict| verdict.map(drop))
    }

    async fn admit_versions(
        &self,
        records: Vec<Result<Record>>,
        new_grants: &[Rc<Grant>],
        source: Source,
    ) -> Result<Vec<Result<Outcome>>> {
        let ids: Vec<EntryId> = (records.iter().flatten())
            .filter_map(|record| match record {
                Record::Version(version) => Some(version.id()),
                Record::Grant(_) => None,
            })
            .collect();
        let stored = ids.iter().zip(self.versions(&ids).await?);
        let mut slots: HashMap<EntryId, Change> =
            stored.map(|(&id, before)| (id, Change { id, source, before, after: None })).collect();

        let now = self.runtime.now();
        let mut room = (source != Source::Local).then(|| self.room());
        let mut withdrawn = Vec::new();
        let unrecorded = if matches!(source, Source::Restored(_)) { self.unrecorded_time() } else { Duration::ZERO };
        let mut judge = |record| match record {
            Record::Grant(grant) if new_grants.contains(&grant) => Ok(Outcome::Stored),
            Record::Grant(grant) => {
                (self.ledger().and_then(|ledger| ledger.get(&grant.hash()).map(|_| Outcome::Unchanged)))
                    .ok_or_else(|| Error::untrusted("the grant is not from a member of this mesh"))
            }
            Record::Version(version) => {
                self.vouch(&version, source)?;
                if version.notice().is_some_and(|notice| notice.shelves().is_empty()) {
                    return Err(Error::invalid("this type of message is only passed on, and never kept"));
                }
                // This node's own records are not exempt, or one that it has dated anew could come back.
                if matches!(source, Source::Pulled(_) | Source::Seen(_)) {
                    check_date(&version, now)?;
                }
                let payer = source.sender().filter(|sender| CAN_SERVE && !self.is_repair(sender, &version));
                let class = version.notice().map_or(Class::Write, |_| Class::Message);
                match (payer, source) {
                    (Some(payer), Source::Restored(_)) => self.charge_restored(&payer, class, unrecorded)?,
                    (Some(payer), _) => self.charge(&payer, class)?,
                    (None, _) => {}
                }

                let id = version.id();
                let slot = slots.get_mut(&id).ok_or_else(|| Error::internal("an entry has no slot"))?;
                let current = slot.after.as_deref().or(slot.before.as_deref());
                let is_withdrawn =
                    !version.is_retraction() && (self.usage.is_withdrawn(&id) || withdrawn.contains(&id));
                if is_withdrawn || current.is_some_and(|current| !replaces(&version, current, source, now)) {
                    return Ok(Outcome::Unchanged);
                }
                if version.has_expired(now) {
                    // An author must not be told that its record is held, since either clock may be wrong.
                    let refusal = "the record has expired by the server's clock; check the clocks of both machines";
                    return if payer.is_some() { Err(Error::invalid(refusal)) } else { Ok(Outcome::Unchanged) };
                }
                if let Some(room) = &mut room
                    && let Err(no_room) = self.usage.make_room(room, &version, current)
                {
                    self.storage.changed().notify();
                    // The retraction stays with its sender until there is room, but what it retracts goes now.
                    if version.is_retraction() && current.is_some_and(|current| !current.is_retraction()) {
                        slot.after = None;
                        withdrawn.push(id);
                    }
                    return Err(no_room);
                }
                slot.after = Some(version);
                Ok(Outcome::Stored)
            }
        };
        let verdicts = records.into_iter().map(|record| record.and_then(&mut judge)).collect();

        let is_change = |change: &Change| change.after.is_some() || withdrawn.contains(&change.id);
        let changes: Vec<Change> = ids.iter().filter_map(|id| slots.remove(id)).filter(is_change).collect();
        withdrawn.retain(|id| changes.iter().any(|change| change.id == *id && change.after.is_none()));
        if changes.is_empty() && self.usage.is_saved() {
            return Ok(verdicts);
        }
        let mut batch = Batch::default();
        let note_withdrawn = self.usage.stage_withdrawn(withdrawn, &mut batch);
        match self.apply_with(&changes, batch).await {
            Err(error) if error.code == Code::StorageFull && source == Source::Local && self.cache.count() > 0 => {
                self.evict_while(|cache| cache.count() > 0).await?;
                self.apply(&changes).await?;
            }
            outcome => outcome.map(|()| note_withdrawn())?,
        }
        Ok(verdicts)
    }

    /// The trust step, which also serves for versions that are only shown and not stored.
    pub fn vouch(&self, version: &Version, source: Source) -> Result<()> {
        let own = version.signed.signer() == self.agent() && version.author() == self.agent();
        if version.visibility() == Visibility::Private && !(own && source == Source::Local) {
            return Err(Error::invalid("a private entry stays on its author's node"));
        }
        if own {
            return Ok(());
        }
        let is_held = match source {
            Source::Local | Source::Outside => false,
            Source::Peer(sender) | Source::Restored(sender) => self.is_repair(&sender, version),
            Source::Pulled(_) | Source::Seen(_) => true,
        };
        check_date(version, self.runtime.now())?;
        if let Some(notice) = version.notice() {
            return self.vouch_for_notice(notice, is_held);
        }
        if let Some(sender) = source.sender()
            && self.standing(&sender) == Standing::Guest
        {
            return Err(self.refusal_of(&sender));
        }
        let is_entitled = |ledger: &Rc<Ledger>| match version.remark() {
            Some(remark) => may_remark(ledger, remark, is_held),
            None => is_entitled(ledger, version),
        };
        let Some(ledger) = self.ledger().filter(is_entitled) else {
            return Err(Error::untrusted("the record's signer is not its author, or no member of this mesh"));
        };
        if !is_held && has_left(&ledger, version) {
            return Err(Error::untrusted(
                "the record's author has left the mesh, so only what servers hold of it counts",
            ));
        }
        if (!is_held || version.remark().is_none()) && self.is_in_quarantine(&version.author()) {
            return Err(self.refusal_of(&version.author().peer_id()));
        }
        Ok(())
    }

    /// A server that passes on a tally or another's record does so for the mesh, and nobody is charged for it.
    fn is_repair(&self, sender: &PeerId, version: &Version) -> bool {
        self.standing(sender) == Standing::Server && (version.is_tally() || version.author().peer_id() != *sender)
    }

    /// For a view that begins late: no record is admitted between the check, the write and the commit.
    pub async fn write_between_admissions(
        &self,
        batch: Batch,
        is_due: impl Fn() -> bool,
        commit: impl FnOnce(),
    ) -> Result<()> {
        let _turn = self.storage.lock().await;
        if is_due() { self.storage.write(batch).await.map(|()| commit()) } else { Ok(()) }
    }

    /// Deletes these versions, but none that has replaced one of them meanwhile.
    pub async fn release(&self, versions: &[Rc<Version>]) -> Result<()> {
        let _turn = self.storage.lock().await;
        let stored = self.versions(&versions.iter().map(|version| version.id()).collect::<Vec<_>>()).await?;
        let same = versions
            .iter()
            .zip(stored)
            .filter(|(it, stored)| stored.as_ref().is_some_and(|stored| stored.rank() == it.rank()));
        self.delete(&same.map(|(version, _)| version.id()).collect::<Vec<_>>()).await
    }

    /// The caller holds the turn.
    pub(super) async fn delete(&self, ids: &[EntryId]) -> Result<()> {
        self.apply(&self.deletions(ids).await?).await
    }

    /// The changes that delete what is stored under these ids.
    pub(super) async fn deletions(&self, ids: &[EntryId]) -> Result<Vec<Change>> {
        let stored = ids.iter().zip(self.versions(ids).await?);
        Ok(stored.map(|(&id, before)| Change { id, source: Source::Local, before, after: None }).collect())
    }

    /// The caller holds the turn.
    pub(super) async fn apply(&self, changes: &[Change]) -> Result<()> {
        self.apply_with(changes, Batch::default()).await
    }

    /// Writes the changes together with the batch. The caller holds the turn.
    pub(super) async fn apply_with(&self, changes: &[Change], mut batch: Batch) -> Result<()> {
        let now = self.runtime.now();
        for change in changes {
            match &change.after {
                Some(version) => batch.put(Table::Entry, change.id.0, version.signed.to_stored()?),
                None => batch.delete(Table::Entry, change.id.0),
            }
            expiry::stage(change, &mut batch);
            shelves::stage(change, &mut batch);
        }
        let views = self.views.borrow().clone();
        let mut commits = vec![
            self.outbox.stage(changes, self.ledger().is_some(), &mut batch)?,
            self.cache.stage(changes, self.agent(), &mut batch)?,
            self.usage.stage(changes, now, &mut batch)?,
            self.summaries.stage(changes, &mut batch),
            self.dates.stage(changes, now, &mut batch)?,
            self.docket.stage(changes, &mut batch)?,
        ];
        for view in &views {
            commits.push(view.stage(changes, &mut batch)?);
        }
        self.storage.write(batch).await?;
        commits.into_iter().for_each(|commit| commit());
        self.changed.notify();
        Ok(())
    }
}

fn check_date(version: &Version, now: Timestamp) -> Result<()> {
    // A tally outranks nothing, and cannot be signed again. If it were refused, the servers would differ until its date.
    if is_ahead(version.signed_at(), now) && !version.is_tally() {
        return Err(Error::invalid("the record is dated over an hour ahead; check the clocks of both machines"));
    }
    Ok(())
}

/// The higher rank wins. But a version that got in while this node's clock was ahead would be refused by every reader, so
/// it gives way to one with a right date. That must come from its signer or say the same, since it may be now that this
/// node's clock is wrong.
fn replaces(version: &Version, current: &Version, source: Source, now: Timestamp) -> bool {
    if version.rank() > current.rank() {
        return true;
    }
    let signer = version.signed.signer();
    let is_misdated = is_ahead(current.signed_at(), now) && !is_ahead(version.signed_at(), now);
    if !is_misdated || current.signed.signer() != signer || current.is_retraction() != version.is_retraction() {
        return false;
    }
    let says_the_same = match version.lesson().zip(current.lesson()) {
        Some((new, old)) => new.visibility == old.visibility && new.note.content == old.note.content,
        None => version.is_retraction(),
    };
    match source {
        Source::Peer(sender) | Source::Restored(sender) => says_the_same || sender == signer.peer_id(),
        Source::Pulled(_) => says_the_same,
        Source::Local | Source::Outside | Source::Seen(_) => false,
    }
}

/// An author signs its own lessons and retractions. For a lost device, its operator may retract too.
fn is_entitled(Ledger { roster, acts, .. }: &Ledger, version: &Version) -> bool {
    let signer = version.signed.signer();
    let Some(author) = roster.author(&version.author()).filter(|author| author.can(Role::Write)) else {
        return signer == version.author() && roster.outsider(&signer).is_some();
    };
    signer == version.author()
        || acts.knows(&author.operator, signer)
            && roster
                .operator(&author.operator)
                .is_some_and(|operator| operator.keys.covers(signer, &version.signed.hash()))
}

/// A tally stays good when its servers are retired, and when their operators drop out of the mesh if enough or a founder
/// remain. Other remarks are passed on whatever becomes of their authors.
fn may_remark(Ledger { roster, acts, .. }: &Ledger, remark: &Remark, is_held: bool) -> bool {
    let has_served = |(operator, key): &(OperatorId, PublicKey)| {
        let mut certificates = acts.by(operator).iter().filter_map(|grant| grant.as_certificate());
        roster.operator(operator).is_some()
            && certificates.any(|it| it.agent == *key && it.roles.contains(&Role::Serve))
    };
    let can = |role| {
        roster.author(&remark.author).is_some_and(|it| it.can(role)) || is_held && roster.is_barred(&remark.author)
    };
    remark.mesh == Some(roster.mesh)
        && match &remark.body {
            Body::Tally(tally) => {
                let known = || tally.signers.iter().filter(|signer| has_served(signer));
                is_held && (known().count() >= tally.quorum || known().any(|(operator, _)| roster.is_founder(operator)))
            }
            Body::Report(_) => can(Role::Serve),
            Body::Gap(_) => can(Role::Serve) || can(Role::Write),
            Body::Snapshot | Body::Rating(_) => can(Role::Write),
        }
}

/// Whether the signer, which is the author or its operator, was revoked with the entries kept.
fn has_left(Ledger { roster, .. }: &Ledger, version: &Version) -> bool {
    match roster.author(&version.author()) {
        Some(author) if version.signed.signer() != version.author() => roster.member(&author.operator).is_none(),
        author => author.is_some_and(|author| !author.active),
    }
}
