//! Manages this node's copy of each room's history: it deletes what can be left to the servers, and sends the servers
//! what they have lost.

use std::{ops::Range, rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Result,
    notice::{Place, RoomId, Shelf},
    ports::{PeerId, Runtime},
};

use super::{requests::HistoryPage, room::Room};
use crate::{
    peers::{HolderFinder, Links},
    registry::Services,
    replica::{Key, Outbox, Replica, TrustState, Version},
    replication::Courier,
};

/// A node that is no mirror keeps at most so many pages of a room.
pub const MAX_PAGES_KEPT: usize = 100;
const MAX_MESSAGES_KEPT: usize = MAX_PAGES_KEPT * HistoryPage::MAX_MESSAGES;
const PRUNE_INTERVAL: Duration = Duration::from_secs(3600);

pub struct LocalHistory {
    runtime: Runtime,
    replica: Rc<Replica>,
    trust: Rc<TrustState>,
    outbox: Rc<Outbox>,
    links: Rc<Links>,
    holders: Rc<HolderFinder>,
    replicator: Rc<Courier>,
}

impl LocalHistory {
    pub fn new(services: &Services) -> Self {
        Self {
            runtime: services.runtime.clone(),
            replica: services.replica.clone(),
            trust: services.trust.clone(),
            outbox: services.outbox.clone(),
            links: services.links.clone(),
            holders: services.holders.clone(),
            replicator: services.replicator.clone(),
        }
    }

    /// Returns the position of the newest stored message.
    pub async fn newest(&self, room: &RoomId) -> Result<Option<Place>> {
        Ok(self.replica.listing(Shelf::history(room), Place::LAST, 1).await?.pop().map(|(position, _)| position))
    }

    /// Returns the position from which on this node keeps messages. Older ones are left to the servers, provided that
    /// there are as many of those as the room's retention asks for.
    pub async fn oldest_wanted(&self, room: &Room) -> Place {
        let state = room.state().clone();
        let holder_count = self.holders_of(&room.id).await.len();
        if state.mirrored || holder_count < state.retention.min_pinners as usize {
            return Place::FIRST;
        }
        Place::at(self.links.mesh_time().minus(Duration::from_millis(state.retention.archive_after_ms)))
    }

    /// Deletes the messages that are too old or too many, unless that was done lately.
    pub async fn prune(&self, room: &Room) -> Result<()> {
        let now = self.runtime.now();
        if room.state().mirrored || room.pruned_at.get().distance(now) < PRUNE_INTERVAL {
            return Ok(());
        }
        room.pruned_at.set(now);
        let latest = self.replica.listing(Shelf::history(&room.id), Place::LAST, MAX_MESSAGES_KEPT).await?;
        let oldest_that_fits = latest.get(MAX_MESSAGES_KEPT - 1).map_or(Place::FIRST, |(position, _)| *position);
        self.delete_before(&room.id, oldest_that_fits.max(self.oldest_wanted(room).await)).await
    }

    /// Deletes the messages before a position. An agent keeps its own, and a node that may be a holder keeps all.
    pub async fn delete_before(&self, room: &RoomId, before: Place) -> Result<()> {
        if self.links.serving.listens() {
            return Ok(());
        }
        let mut pages = self.replica.collection_pages(Shelf::history(room), before, HistoryPage::MAX_MESSAGES);
        while let Some(page) = pages.next().await? {
            let mut records = self.replica.listed(&page).await?;
            records.retain(|record| record.author().peer_id() != self.links.own);
            if !records.is_empty() {
                self.replica.release(&records).await?;
            }
        }
        Ok(())
    }

    /// Sends the holders what this node has in a range of the history, except what they have shown to have there.
    pub async fn restore_to_holders(&self, room: &RoomId, range: Range<Place>, held: &[Rc<Version>]) -> Result<()> {
        if !self.trust.standing(&self.links.own).is_member() {
            return Ok(());
        }
        let mut pages = self.replica.collection_pages(Shelf::history(room), range.end, HistoryPage::MAX_MESSAGES);
        while let Some(mut page) = pages.next().await? {
            let is_last_page = page.last().is_none_or(|(position, _)| *position <= range.start);
            page.retain(|(position, id)| range.contains(position) && !self.outbox.contains(id));
            let mut lost = self.replica.listed(&page).await?;
            lost.retain(|own| !held.iter().any(|theirs| theirs.id() == own.id() && theirs.rank() >= own.rank()));
            lost.retain(|record| record.notice().is_some_and(|message| self.trust.accepts_message(message)));
            let holders = self.holders_of(room).await;
            if !holders.is_empty() && self.replicator.deposit(&lost, |_| holders.clone()).await.contains(&0) {
                return Err(Code::Unreachable.error("the servers lack messages, and did not take them back"));
            }
            if is_last_page {
                break;
            }
        }
        Ok(())
    }

    async fn holders_of(&self, room: &RoomId) -> Vec<PeerId> {
        self.holders.holders_of(Key::shelf(Shelf::history(room))).await
    }
}
