//! Brings this node's copy of a room up to date with its holders. It runs after joining, whenever a link returns, and
//! at intervals.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Result,
    live_message::{MessagePosition, RoomId, RoomType},
    ports::{Backoff, PeerId},
    record::Cid,
};

use super::{
    local_history::{self, MAX_PAGES_KEPT},
    notifier::is_retraction,
    parts::Rooms,
    requests::HistoryHead,
    room::{Room, RoomState},
};
use crate::{
    live::{
        events::{LiveEvent, SyncProgress},
        listeners::Listeners,
    },
    pubsub::{CollectionReader, PubSubClient, log_failure, newest_first},
    registry::Services,
    replica::StoredRecord,
};

const MAX_ATTEMPTS: usize = 4;
const MAX_RETRY_DELAY: Duration = Duration::from_secs(5);
/// The newest page changes with each message, and the one before it with each that comes late. So a sync remembers the
/// newest two pages that it has read, and the page before those.
const NEWEST_PAGES_REMEMBERED: usize = 2;
const MAX_SYNCED_PAGES: usize = 8;

pub struct RoomSync {
    services: Rc<Services>,
    rooms: Rc<Rooms>,
    collections: Rc<CollectionReader>,
    listeners: Rc<Listeners>,
}

/// The state of one sync, which may read from several holders.
struct SyncRun {
    progress: SyncProgress,
    /// The newest message that this node had when the sync began.
    newest: Option<MessagePosition>,
    /// The fetched messages that were sent since this node joined.
    missed: Vec<Rc<StoredRecord>>,
}

impl RoomSync {
    pub fn new(services: &Rc<Services>, pubsub: &PubSubClient, rooms: &Rc<Rooms>, listeners: Rc<Listeners>) -> Self {
        Self { services: services.clone(), rooms: rooms.clone(), collections: pubsub.collections.clone(), listeners }
    }

    /// Starts a sync in the background. If one is under way, another follows it.
    pub fn request(self: &Rc<Self>, id: &RoomId) {
        let Some(room) = self.rooms.table.get(id) else { return };
        room.needs_sync.set(true);
        if !room.is_syncing.replace(true) {
            self.services.runtime.spawn(self.clone().sync_while_needed(room));
        }
    }

    /// After the last attempt the room is left to the next request.
    async fn sync_while_needed(self: Rc<Self>, room: Rc<Room>) {
        let mut backoff = Backoff::default();
        let mut failures = 0;
        while room.needs_sync.take() && self.rooms.table.get(&room.id).is_some() {
            let result = self.sync(&room).await;
            if result.is_err() {
                failures += 1;
                if failures < MAX_ATTEMPTS && self.services.links.has_holder() {
                    room.needs_sync.set(true);
                    self.services.runtime.sleep(backoff.next(MAX_RETRY_DELAY, &self.services.runtime)).await;
                }
            }
            log_failure("sync a room", result);
        }
        room.is_syncing.set(false);
    }

    async fn sync(&self, room: &Room) -> Result<()> {
        self.rooms.presence.announce(room).await;
        let manifest = self.rooms.directory.find_or_create(&room.id, None).await?;
        self.rooms.table.update(room, &|state| state.apply_manifest(&manifest)).await?;
        let newest = local_history::newest(&self.services, &room.id).await?;
        let earliest_retracted = room.state().earliest_retracted;
        let heads = match manifest.room_type {
            RoomType::Persistent => self.rooms.history.heads(&room.id).await?,
            RoomType::Ephemeral => Vec::new(),
        };
        let total = heads.first().map_or(0, |(_, fullest)| fullest.total);
        let history_root = heads.first().map(|(_, fullest)| fullest.root);
        let progress = SyncProgress { room_id: room.id.clone(), received: 0, total, history_root, done: false };

        let mut run = SyncRun { progress, newest, missed: Vec::new() };
        let mut result = Ok(());
        for (holder, head) in heads {
            result = result.and(self.sync_with(room, holder, head, &mut run).await);
        }
        let mut missed = newest_first(self.rooms.notifier.without_retracted(run.missed).await?);
        missed.reverse();
        self.rooms.notifier.emit_or_mark_unread(&missed).await?;
        result?;

        let have_holders_lost_messages = total < room.state().total_at_sync || total == 0;
        if have_holders_lost_messages {
            let whole_history = MessagePosition::FIRST..MessagePosition::LAST;
            local_history::restore_to_holders(&self.services, &room.id, whole_history, &[]).await?;
        }
        let mark_synced = |state: &mut RoomState| {
            state.total_at_sync = total;
            state.newest_at_sync = newest;
            // An earlier message may have been retracted during this sync, which is left to the next.
            if state.earliest_retracted == earliest_retracted {
                state.earliest_retracted = None;
            }
        };
        self.rooms.table.update(room, &mark_synced).await?;
        local_history::prune(&self.services, room).await?;
        self.listeners.emit(&room.interest(), &LiveEvent::Sync(SyncProgress { done: true, ..run.progress }));
        Ok(())
    }

    /// Reads one holder's pages from the newest back, until it meets one that has been synced before. The pages count
    /// as synced only if each was the one that the page after it linked to.
    async fn sync_with(&self, room: &Room, holder: PeerId, head: HistoryHead, run: &mut SyncRun) -> Result<()> {
        let RoomState { mut synced_pages, mirrored, newest_at_sync, earliest_retracted, .. } = room.state().clone();
        if run.newest != newest_at_sync {
            // This node has a new message. A holder whose head is still the same may have been restored from a backup.
            synced_pages.retain(|cid| *cid != head.root);
        }
        let oldest_wanted = local_history::oldest_wanted(&self.services, room).await;
        let is_fullest_holder = run.progress.history_root == Some(head.root);
        let max_pages = if mirrored { usize::MAX } else { MAX_PAGES_KEPT };

        let mut before = MessagePosition::LAST;
        let mut next_cid = Some(head.root);
        let mut newest_pages = Vec::new();
        let mut is_chain_intact = true;
        let mut has_new_retractions = earliest_retracted.is_some();
        for pages_read in 0..max_pages {
            let Some(expected_cid) = next_cid else { break };
            let is_past_retractions = earliest_retracted.is_none_or(|position| before <= position);
            if (is_past_retractions && synced_pages.contains(&expected_cid)) || before <= oldest_wanted {
                break;
            }
            let Some(mut page) = self.rooms.history.read_page(holder, &room.id, before).await? else {
                return Err(Code::Unreachable.error("a server lacks a page of a history"));
            };
            // The newest page may have grown since the holder named its head.
            is_chain_intact &= page.is_complete && (pages_read == 0 || page.cid == expected_cid);
            if pages_read < NEWEST_PAGES_REMEMBERED {
                newest_pages.push(page.cid);
                if let Some(previous) = page.previous {
                    newest_pages.push(previous);
                }
            }
            if is_fullest_holder {
                let start = if page.previous.is_some() { page.start } else { MessagePosition::FIRST };
                local_history::restore_to_holders(&self.services, &room.id, start..before, &page.records).await?;
            }
            before = page.start;
            next_cid = page.previous;

            page.records.retain(|record| record.message().is_some_and(|message| message.position() >= oldest_wanted));
            for record in self.collections.store_copies(page.records).await? {
                if is_retraction(&record) {
                    has_new_retractions = true;
                } else {
                    run.progress.received += 1;
                }
                if pages_read < MAX_PAGES_KEPT && room.was_joined_at(record.signed_at()) {
                    run.missed.push(record);
                }
            }
            self.listeners.emit(&room.interest(), &LiveEvent::Sync(run.progress.clone()));
        }
        if !is_chain_intact {
            return Err(
                Code::Unreachable.error("a history changed while it was read, or has messages that do not verify")
            );
        }
        newest_pages.dedup();
        let remember = |state: &mut RoomState| {
            // The pages say nothing if mirroring was switched meanwhile, since that changes how far back a sync reads.
            if state.mirrored == mirrored {
                remember_pages(&mut state.synced_pages, &newest_pages, has_new_retractions);
            }
        };
        self.rooms.table.update(room, &remember).await
    }
}

/// Puts newly synced pages in front of the earlier ones. A new retraction voids the earlier ones: a holder that still
/// shows such a page is behind, and the page must be read again.
fn remember_pages(synced_pages: &mut Vec<Cid>, new_pages: &[Cid], has_new_retractions: bool) {
    synced_pages.retain(|cid| !has_new_retractions && !new_pages.contains(cid));
    *synced_pages = new_pages.iter().chain(&*synced_pages).copied().take(MAX_SYNCED_PAGES).collect();
}
