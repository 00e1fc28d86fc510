//! Keeps this node's copy of a room's history: fills its gaps, drops what the room's retention leaves to others, and gives back
//! what the holders have lost.

use std::{ops::Range, rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Result,
    notice::{Place, RoomId, RoomType, Shelf},
    ports::{Backoff, PeerId},
    record::Cid,
};
use serde::Serialize;

use super::{
    Room, Seat,
    history::{Head, PAGE_MESSAGES, PAGES},
    retracting::is_retraction,
};
use crate::{
    live::{Live, LiveEvent, browsing::newest_first, log},
    peers::Key,
    replica::Version,
};

const TRIES: usize = 4;
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
const ARCHIVE_INTERVAL: Duration = Duration::from_secs(3600);
/// The newest page changes with each message, and the one before it with each that comes late.
const PAGES_REMEMBERED: usize = 8;

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct SyncProgress {
    pub room_id: RoomId,
    /// How many messages have been fetched that this node lacked.
    pub received: u64,
    /// How many the room has.
    pub total: u64,
    /// The CID of the newest page.
    pub history_root: Option<Cid>,
    pub done: bool,
}

impl Live {
    pub(in crate::live) fn catch_up_on_room(self: &Rc<Self>, id: &RoomId) {
        let Some(room) = self.rooms.get(id) else { return };
        room.is_stale.set(true);
        if !room.syncing.replace(true) {
            self.replica.runtime.spawn(self.clone().sync_while_stale(room));
        }
    }

    /// After the last try it is left to the next link, or the next check.
    async fn sync_while_stale(self: Rc<Self>, room: Rc<Room>) {
        let (runtime, mut backoff, mut failures) = (&self.replica.runtime, Backoff::default(), 0);
        while room.is_stale.replace(false) && self.rooms.get(&room.id).is_some() {
            let outcome = self.sync(&room).await;
            failures += usize::from(outcome.is_err());
            if outcome.is_err() && failures < TRIES && self.peers.has_holder() {
                room.is_stale.set(true);
                runtime.sleep(backoff.next(LONGEST_PAUSE, runtime)).await;
            }
            log("sync a room", outcome);
        }
        room.syncing.set(false);
    }

    async fn sync(self: &Rc<Self>, room: &Room) -> Result<()> {
        self.announce_presence(room).await;
        let (variety, retention) = self.terms_of(&room.id, None).await?;
        self.amend_seat(room, &|seat| (seat.variety, seat.retention) = (variety, retention.clone())).await?;
        let newest =
            self.replica.listing(Shelf::history(&room.id), Place::LAST, 1).await?.pop().map(|(place, _)| place);
        let earliest_retracted = room.seat.borrow().earliest_retracted;
        let heads = match variety {
            RoomType::Persistent => self.heads(&room.id).await.ok_or_else(|| self.no_listing())?,
            RoomType::Ephemeral => Vec::new(),
        };
        let fullest = heads.first().map(|(_, head)| *head);
        let (total, history_root) = (fullest.map_or(0, |head| head.total), fullest.map(|head| head.root));
        let mut progress = SyncProgress { room_id: room.id.clone(), received: 0, total, history_root, done: false };

        let (mut missed, mut outcome) = (Vec::new(), Ok(()));
        for (holder, head) in heads {
            outcome = outcome.and(self.fill_gap(room, (holder, head), newest, &mut progress, &mut missed).await);
        }
        missed = newest_first(self.without_retracted(missed).await?);
        missed.reverse();
        self.announce_missed(&missed).await?;
        outcome?;

        if total < room.seat.borrow().total || total == 0 {
            self.give_back(room, Place::FIRST..Place::LAST, &[]).await?;
        }
        let note_synced = |seat: &mut Seat| {
            seat.total = total;
            seat.newest = newest;
            seat.earliest_retracted.take_if(|place| Some(*place) == earliest_retracted);
        };
        self.amend_seat(room, &note_synced).await?;
        self.archive(room).await?;
        self.audience.tell(&room.interest(), &LiveEvent::Sync(SyncProgress { done: true, ..progress }));
        Ok(())
    }

    /// Not if the room has been left meanwhile.
    pub(super) async fn amend_seat(&self, room: &Room, change: &dyn Fn(&mut Seat)) -> Result<()> {
        let amend = |seat: &mut Seat| {
            if seat.joined_at.is_some() || seat.mirrored {
                change(seat);
            }
        };
        self.reseat(&room.id, &amend).await.map(drop)
    }

    /// Goes back until it meets a page that it knows. Pages become known only if each was the one that the last linked to.
    async fn fill_gap(
        &self,
        room: &Room,
        (holder, head): (PeerId, Head),
        newest: Option<Place>,
        progress: &mut SyncProgress,
        missed: &mut Vec<Rc<Version>>,
    ) -> Result<()> {
        let Seat { mut known, mirrored, newest: newest_before, earliest_retracted, .. } = room.seat.borrow().clone();
        // The holder should have had something new too, so it may have been restored from a backup.
        known.retain(|cid| *cid != head.root || newest == newest_before);
        let oldest_wanted = self.oldest_wanted(room).await;
        let (mut before, mut expected, mut chain, mut is_unbroken) = (Place::LAST, Some(head.root), Vec::new(), true);
        let mut has_new_retractions = earliest_retracted.is_some();
        for turned in 0..if mirrored { usize::MAX } else { PAGES } {
            let is_past_retractions = earliest_retracted.is_none_or(|place| before <= place);
            if expected.is_none_or(|cid| is_past_retractions && known.contains(&cid)) || before <= oldest_wanted {
                break;
            }
            let leaf = self.read_page(holder, &room.id, before).await?;
            let mut leaf = leaf.ok_or_else(|| Code::Unreachable.error("a server lacks a page of a history"))?;
            is_unbroken &= leaf.is_whole && (turned == 0 || expected == Some(leaf.cid));
            chain.extend([Some(leaf.cid), leaf.prev].into_iter().flatten().filter(|_| turned < 2));
            if progress.history_root == Some(head.root) {
                let start = if leaf.prev.is_some() { leaf.start } else { Place::FIRST };
                self.give_back(room, start..before, &leaf.versions).await?;
            }
            (before, expected) = (leaf.start, leaf.prev);

            leaf.versions.retain(|version| version.notice().is_some_and(|notice| notice.place() >= oldest_wanted));
            let new = self.adopt(leaf.versions).await?;
            has_new_retractions |= new.iter().any(|version| is_retraction(version));
            progress.received += new.iter().filter(|version| !is_retraction(version)).count() as u64;
            let is_news = |version: &Rc<Version>| room.joined_at().is_some_and(|time| time <= version.signed_at());
            missed.extend(new.into_iter().filter(|version| turned < PAGES && is_news(version)));
            self.audience.tell(&room.interest(), &LiveEvent::Sync(progress.clone()));
        }
        if !is_unbroken {
            return Err(
                Code::Unreachable.error("a history changed while it was read, or has messages that do not verify")
            );
        }
        chain.dedup();
        let remember = |seat: &mut Seat| {
            if seat.mirrored == mirrored {
                // A holder that shows a page from before a retraction is behind, so such a page must be read again.
                let earlier = seat.known.iter().filter(|cid| !has_new_retractions && !chain.contains(cid));
                seat.known = chain.iter().chain(earlier).copied().take(PAGES_REMEMBERED).collect();
            }
        };
        self.amend_seat(room, &remember).await
    }

    /// What is older is archived, which leaves it to the servers, provided that they are as many as the room asks for.
    async fn oldest_wanted(&self, room: &Room) -> Place {
        let Seat { retention, mirrored, .. } = room.seat.borrow().clone();
        let pinners = self.peers.holders_of(Key::shelf(Shelf::history(&room.id))).await.len();
        if mirrored || pinners < retention.min_pinners as usize {
            return Place::FIRST;
        }
        Place::at(self.peers.mesh_time().minus(Duration::from_millis(retention.archive_after_ms)))
    }

    async fn archive(&self, room: &Room) -> Result<()> {
        let now = self.replica.runtime.now();
        if room.seat.borrow().mirrored || room.archived_at.get().distance(now) < ARCHIVE_INTERVAL {
            return Ok(());
        }
        room.archived_at.set(now);
        let latest = self.replica.listing(Shelf::history(&room.id), Place::LAST, PAGES * PAGE_MESSAGES).await?;
        let overflow = latest.get(PAGES * PAGE_MESSAGES - 1).map_or(Place::FIRST, |(place, _)| *place);
        self.forget_before(&room.id, overflow.max(self.oldest_wanted(room).await)).await
    }

    pub(super) async fn forget_unless_seated(&self, id: &RoomId) -> Result<()> {
        if self.rooms.get(id).is_some() { Ok(()) } else { self.forget_before(id, Place::LAST).await }
    }

    /// An agent keeps its own messages, and a node that may be a holder keeps all.
    async fn forget_before(&self, room: &RoomId, before: Place) -> Result<()> {
        let mut next = Some(before).filter(|_| !self.peers.serving.listens());
        while let Some(before) = next {
            let mut versions;
            (versions, next) = self.own_page(room, before).await?;
            versions.retain(|version| version.author() != self.replica.agent());
            if !versions.is_empty() {
                self.replica.release(&versions).await?;
            }
        }
        Ok(())
    }

    /// Deposits what this node has in a span of the history, but for what the holders have shown there.
    async fn give_back(&self, room: &Room, span: Range<Place>, held: &[Rc<Version>]) -> Result<()> {
        let is_member = self.replica.standing(&self.peers.own).is_member();
        let mut next = Some(span.end).filter(|_| is_member);
        while let Some(before) = next.filter(|next| *next > span.start) {
            let mut listing = self.replica.listing(Shelf::history(&room.id), before, PAGE_MESSAGES).await?;
            next = listing.get(PAGE_MESSAGES - 1).map(|(place, _)| *place);
            listing.retain(|(place, id)| span.contains(place) && !self.replica.outbox.contains(id));
            let mut lost = self.replica.listed(&listing).await?;
            lost.retain(|own| !held.iter().any(|theirs| theirs.id() == own.id() && theirs.rank() >= own.rank()));
            lost.retain(|version| version.notice().is_some_and(|notice| self.replica.heeds(notice)));
            let holders = self.peers.holders_of(Key::shelf(Shelf::history(&room.id))).await;
            if !holders.is_empty() && self.courier.deposit(&lost, |_| holders.clone()).await.contains(&0) {
                return Err(Code::Unreachable.error("the servers lack messages, and did not take them back"));
            }
        }
        Ok(())
    }
}
