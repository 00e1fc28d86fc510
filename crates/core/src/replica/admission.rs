//! Decides which records of a batch are stored. Making a `VerifiedRecord` has checked size, shape and signature; here
//! follow trust, rate, rank and room. Nothing is written here: the result is a list of changes.

use std::rc::Rc;

use nocturne_protocol::{Error, Result, hashing::HashMap, ports::Timestamp, record::EntryId};

use super::{
    authorization::{authorize, check_date, is_repair},
    dates::is_ahead,
    rate_class::RateClass,
    rate_limiter::RateLimiter,
    record::StoredRecord,
    source::RecordSource,
    trust_state::TrustState,
    usage::{Room, StorageUsage},
    view::RecordChange,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AdmissionOutcome {
    Stored,
    /// The node has the record or one that outranks it, or the record has expired.
    Unchanged,
}

/// The admission of one batch of records from one source.
pub(super) struct Admission<'a> {
    trust: &'a TrustState,
    rates: &'a RateLimiter,
    usage: &'a StorageUsage,
    source: RecordSource,
    now: Timestamp,
    /// This is `None` for the node's own user, to whom no quota applies.
    room: Option<Room>,
    /// What is stored under each id of the batch, and what will replace it.
    changes: HashMap<EntryId, RecordChange>,
    /// The entries to delete for a retraction that does not fit.
    withdrawn: Vec<EntryId>,
}

/// What an admission has decided.
pub(super) struct Admitted {
    pub changes: Vec<RecordChange>,
    /// The entries that the changes delete for a retraction which does not fit.
    pub withdrawn: Vec<EntryId>,
}

impl<'a> Admission<'a> {
    /// `current` has a change for each id in the batch, with what is stored now as its `before`.
    pub fn new(
        trust: &'a TrustState,
        rates: &'a RateLimiter,
        usage: &'a StorageUsage,
        source: RecordSource,
        now: Timestamp,
        current: Vec<RecordChange>,
    ) -> Self {
        let room = if source == RecordSource::Local { None } else { Some(usage.room()) };
        let changes = current.into_iter().map(|change| (change.id, RecordChange { source, ..change })).collect();
        Self { trust, rates, usage, source, now, room, changes, withdrawn: Vec::new() }
    }

    pub fn decide(&mut self, record: Rc<StoredRecord>) -> Result<AdmissionOutcome> {
        authorize(self.trust, &record, self.source, self.now)?;
        if record.message().is_some_and(|message| message.collections().is_empty()) {
            return Err(Error::invalid("this type of message is only passed on, and never kept"));
        }
        // This holds for the node's own records too, or one that it has signed again with a right date could come back.
        if matches!(self.source, RecordSource::Pulled(_) | RecordSource::Seen(_)) {
            check_date(&record, self.now)?;
        }
        let payer = self.source.sender().filter(|sender| !is_repair(self.trust, sender, &record));
        if let Some(payer) = &payer {
            let class = if record.message().is_some() { RateClass::Message } else { RateClass::Write };
            match self.source {
                RecordSource::Restored(_) => self.rates.charge_restored(payer, class, self.usage.unrecorded_time())?,
                _ => self.rates.charge(payer, class)?,
            }
        }

        let id = record.id();
        let change = self.changes.get_mut(&id).ok_or_else(|| Error::internal("a record was not looked up"))?;
        let current = change.after.as_deref().or(change.before.as_deref());
        let is_withdrawn = !record.is_retraction() && (self.usage.is_withdrawn(&id) || self.withdrawn.contains(&id));
        if is_withdrawn || current.is_some_and(|current| !replaces(&record, current, self.source, self.now)) {
            return Ok(AdmissionOutcome::Unchanged);
        }
        if record.has_expired(self.now) {
            // An author must not be told that its record is held, since either clock may be wrong.
            let refusal = "the record has expired by the server's clock; check the clocks of both machines";
            return if payer.is_some() { Err(Error::invalid(refusal)) } else { Ok(AdmissionOutcome::Unchanged) };
        }
        if let Some(room) = &mut self.room
            && let Err(no_room) = self.usage.reserve(room, &record, current)
        {
            // The retraction stays with its sender until there is room, but what it retracts is deleted now.
            if record.is_retraction() && current.is_some_and(|current| !current.is_retraction()) {
                change.after = None;
                self.withdrawn.push(id);
            }
            return Err(no_room);
        }
        change.after = Some(record);
        Ok(AdmissionOutcome::Stored)
    }

    /// Returns what is to be written, in the order of `ids`.
    pub fn finish(mut self, ids: &[EntryId]) -> Admitted {
        let mut admitted = Admitted { changes: Vec::new(), withdrawn: Vec::new() };
        for change in ids.iter().filter_map(|id| self.changes.remove(id)) {
            if change.after.is_some() {
                admitted.changes.push(change);
            } else if self.withdrawn.contains(&change.id) {
                admitted.withdrawn.push(change.id);
                admitted.changes.push(change);
            }
        }
        admitted
    }
}

/// Whether a record replaces the current one under its id, which it does if it has the higher rank.
///
/// There is one exception. A record that got in while this node's clock was ahead would be refused by every reader, so
/// it gives way to one with a right date. That one must come from its signer or say the same, since it may be now that
/// this node's clock is wrong.
fn replaces(record: &StoredRecord, current: &StoredRecord, source: RecordSource, now: Timestamp) -> bool {
    if record.rank() > current.rank() {
        return true;
    }
    let signer = record.signed.signer();
    let corrects_date = is_ahead(current.signed_at(), now) && !is_ahead(record.signed_at(), now);
    if !corrects_date || current.signed.signer() != signer || current.is_retraction() != record.is_retraction() {
        return false;
    }
    let says_the_same = match (record.lesson(), current.lesson()) {
        (Some(new), Some(old)) => new.visibility == old.visibility && new.body.content == old.body.content,
        _ => record.is_retraction(),
    };
    match source {
        RecordSource::Peer(sender) | RecordSource::Restored(sender) => says_the_same || sender == signer.peer_id(),
        RecordSource::Pulled(_) => says_the_same,
        RecordSource::Local | RecordSource::Gateway | RecordSource::Seen(_) => false,
    }
}
