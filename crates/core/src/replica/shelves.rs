//! Lists the stored notices by shelf, the newest first, and says whose notices count.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    notice::{Body, Notice, Place, Shelf},
    ports::Standing,
    record::EntryId,
    trust::Role,
};

use super::{Batch, Change, Replica, Table, Version};

pub(super) fn stage(change: &Change, batch: &mut Batch) {
    let keys = |version: &Option<Rc<Version>>| -> Vec<Vec<u8>> {
        let Some(notice) = version.as_ref().and_then(|version| version.notice()) else { return Vec::new() };
        notice.shelves().into_iter().map(|shelf| key(shelf, notice.place())).collect()
    };
    keys(&change.before).into_iter().for_each(|key| batch.delete(Table::Shelf, key));
    keys(&change.after).into_iter().for_each(|key| batch.put(Table::Shelf, key, change.id.0.to_vec()));
}

pub(super) fn key(shelf: Shelf, place: Place) -> Vec<u8> {
    [shelf.0.0.as_slice(), &place.reversed().0].concat()
}

impl Replica {
    /// Up to `limit` of the notices that stand before a place, the newest first.
    pub async fn listing(&self, shelf: Shelf, before: Place, limit: usize) -> Result<Vec<(Place, EntryId)>> {
        let (start, end) = ([key(shelf, before), vec![0]].concat(), [key(shelf, Place::FIRST), vec![0]].concat());
        let mut listing = Vec::new();
        for (key, id) in self.storage.scan_between(Table::Shelf, &start, &end, limit).await? {
            let (place, id) =
                key.last_chunk().zip(id.first_chunk()).ok_or_else(|| Error::damaged("a bad shelf row"))?;
            listing.push((Place(*place).reversed(), EntryId(*id)));
        }
        Ok(listing)
    }

    pub async fn listed(&self, listing: &[(Place, EntryId)]) -> Result<Vec<Rc<Version>>> {
        let ids: Vec<EntryId> = listing.iter().map(|(_, id)| *id).collect();
        Ok(self.versions(&ids).await?.into_iter().flatten().collect())
    }

    /// As [`listing`](Self::listing), with the notices themselves.
    pub async fn shelved(&self, shelf: Shelf, before: Place, limit: usize) -> Result<Vec<Rc<Version>>> {
        self.listed(&self.listing(shelf, before, limit).await?).await
    }

    /// Whether the notice is in force, and its author is heard here.
    pub fn heeds(&self, notice: &Notice) -> bool {
        let is_heard = match self.ledger().and_then(|it| Some(it.roster.author(&notice.author)?.can(Role::Write))) {
            _ if notice.relay.is_some() => self.heeds_relayed(notice),
            _ if notice.author == self.agent() => true,
            // A server that only serves can still say who it is.
            Some(writes) => {
                (writes || matches!(notice.body, Body::Profile(_))) && !self.is_in_quarantine(&notice.author)
            }
            None => notice.is_open_to_guests() && self.standing(&notice.author.peer_id()) == Standing::Guest,
        };
        is_heard && notice.expires_at.is_none_or(|expiry| expiry > self.runtime.now())
    }

    /// A server can speak for a guest, or put a federated node's question, and never for a member.
    fn heeds_relayed(&self, notice: &Notice) -> bool {
        let Some((ledger, relay)) = self.ledger().zip(notice.relay) else { return false };
        let is_heard = match notice.body {
            Body::Testimony(_) => true,
            Body::Question(_) if ledger.roster.outsider(&notice.author).is_some() => true,
            _ => notice.is_open_to_guests() && self.standing(&notice.author.peer_id()) == Standing::Guest,
        };
        is_heard && ledger.roster.was_relay_at(&relay, notice.id.time())
    }

    /// The trust step for a notice. What servers hold is passed on whatever has become of its author, so that all of them have
    /// the same pages.
    pub(super) fn vouch_for_notice(&self, notice: &Notice, is_held: bool) -> Result<()> {
        let ledger = self.require_ledger()?;
        let (roster, author) = (&ledger.roster, notice.author.peer_id());
        let is_entitled = match self.standing(&author) {
            _ if is_held && roster.is_or_was_agent(&notice.relay.unwrap_or(notice.author)) => true,
            // A revoked server could backdate a message, so only those that servers hold already count.
            _ if notice.relay.is_some_and(|relay| roster.agent(&relay).is_none()) => false,
            _ if notice.relay.is_some() => self.heeds_relayed(notice),
            // It may be a guest's, from when the mesh was open.
            Standing::Stranger if is_held => notice.is_open_to_guests(),
            Standing::Stranger => false,
            Standing::Guest => notice.is_open_to_guests(),
            Standing::Member | Standing::Server => !self.is_in_quarantine(&notice.author),
        };
        if notice.mesh != Some(roster.mesh) {
            return Err(Error::untrusted("the message is for another mesh"));
        }
        if is_entitled { Ok(()) } else { Err(self.refusal_of(&author)) }
    }
}
