//! Manages this node's copy of each room's history: it deletes what can be left to the servers, and sends the servers
//! what they have lost.

use std::{ops::Range, rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Result,
    live_message::{CollectionId, MessagePosition, RoomId},
    ports::PeerId,
};

use super::{requests::HistoryPage, room::Room};
use crate::{registry::Services, replica::StoredRecord};

/// A node that is no mirror keeps at most so many pages of a room.
pub const MAX_PAGES_KEPT: usize = 100;
const MAX_MESSAGES_KEPT: usize = MAX_PAGES_KEPT * HistoryPage::MAX_MESSAGES;
const PRUNE_INTERVAL: Duration = Duration::from_secs(3600);

/// Returns the position of the newest stored message.
pub async fn newest(services: &Services, room: &RoomId) -> Result<Option<MessagePosition>> {
    let mut listing = services.replica.list_collection(CollectionId::history(room), MessagePosition::LAST, 1).await?;
    Ok(listing.pop().map(|(position, _)| position))
}

/// Returns the position from which on this node keeps messages. Older ones are left to the servers, provided that
/// there are as many of those as the room's retention asks for.
pub async fn oldest_wanted(services: &Services, room: &Room) -> MessagePosition {
    let state = room.state().clone();
    let holder_count = holders_of(services, &room.id).await.len();
    if state.mirrored || holder_count < state.retention.min_pinners as usize {
        return MessagePosition::FIRST;
    }
    MessagePosition::at(services.links.mesh_time().minus(Duration::from_millis(state.retention.archive_after_ms)))
}

/// Deletes the messages that are too old or too many, unless that was done lately.
pub async fn prune(services: &Services, room: &Room) -> Result<()> {
    let now = services.runtime.now();
    if room.state().mirrored || room.pruned_at.get().distance(now) < PRUNE_INTERVAL {
        return Ok(());
    }
    room.pruned_at.set(now);
    let latest = services
        .replica
        .list_collection(CollectionId::history(&room.id), MessagePosition::LAST, MAX_MESSAGES_KEPT)
        .await?;
    let oldest_that_fits = latest.get(MAX_MESSAGES_KEPT - 1).map_or(MessagePosition::FIRST, |(position, _)| *position);
    delete_before(services, &room.id, oldest_that_fits.max(oldest_wanted(services, room).await)).await
}

/// Deletes the messages before a position. An agent keeps its own, and a node that may be a holder keeps all.
pub async fn delete_before(services: &Services, room: &RoomId, before: MessagePosition) -> Result<()> {
    if services.links.serving.listens() {
        return Ok(());
    }
    let mut pages = services.replica.collection_pages(CollectionId::history(room), before, HistoryPage::MAX_MESSAGES);
    while let Some(page) = pages.next().await? {
        let mut records = services.replica.read_listed(&page).await?;
        records.retain(|record| record.author().peer_id() != services.links.own);
        if !records.is_empty() {
            services.replica.delete_unchanged(&records).await?;
        }
    }
    Ok(())
}

/// Sends the holders what this node has in a range of the history, except what they have shown to have there.
pub async fn restore_to_holders(
    services: &Services,
    room: &RoomId,
    range: Range<MessagePosition>,
    held: &[Rc<StoredRecord>],
) -> Result<()> {
    if !services.trust.standing(&services.links.own).is_member() {
        return Ok(());
    }
    let mut pages =
        services.replica.collection_pages(CollectionId::history(room), range.end, HistoryPage::MAX_MESSAGES);
    while let Some(mut page) = pages.next().await? {
        let is_last_page = page.last().is_none_or(|(position, _)| *position <= range.start);
        page.retain(|(position, id)| range.contains(position) && !services.outbox.contains(id));
        let mut lost = services.replica.read_listed(&page).await?;
        lost.retain(|own| !held.iter().any(|theirs| theirs.id() == own.id() && theirs.rank() >= own.rank()));
        lost.retain(|record| record.message().is_some_and(|message| services.trust.accepts_message(message)));
        let holders = holders_of(services, room).await;
        if !holders.is_empty() && services.replicator.deposit(&lost, |_| holders.clone()).await.contains(&0) {
            return Err(Code::Unreachable.error("the servers lack messages, and did not take them back"));
        }
        if is_last_page {
            break;
        }
    }
    Ok(())
}

async fn holders_of(services: &Services, room: &RoomId) -> Vec<PeerId> {
    services.holders.holders_of_collection(CollectionId::history(room)).await
}
