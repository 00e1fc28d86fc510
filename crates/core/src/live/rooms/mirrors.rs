//! Decides which rooms this node mirrors: those that its offer names, and all persistent rooms if it offers storage.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    live_message::{MessageBody, RoomId, RoomType, Topic},
    ports::Runtime,
};

use super::{directory::RoomDirectory, membership::RoomMembership, parts::Rooms, table::RoomTable};
use crate::{
    content::{OfferOptions, OfferSettings, OfferStatus},
    pubsub::{PubSubClient, Subscriber, Subscriptions, log_failure},
    registry::Services,
    replica::StoredRecord,
};

pub struct RoomMirrors {
    runtime: Runtime,
    subscriptions: Rc<Subscriptions>,
    offer: Rc<OfferSettings>,
    rooms: Rc<RoomTable>,
    directory: Rc<RoomDirectory>,
    membership: Rc<RoomMembership>,
}

impl RoomMirrors {
    pub fn new(
        services: &Services,
        pubsub: &PubSubClient,
        parts: &Rooms,
        offer: Rc<OfferSettings>,
        membership: Rc<RoomMembership>,
    ) -> Self {
        Self {
            runtime: services.runtime.clone(),
            subscriptions: pubsub.subscriptions.clone(),
            offer,
            rooms: parts.table.clone(),
            directory: parts.directory.clone(),
            membership,
        }
    }

    /// Changes the offer, and returns once the mirrors and the subscriptions match it.
    pub async fn change_offer(&self, options: OfferOptions) -> Result<OfferStatus> {
        let has_changed = self.offer.update(options).await?;
        if has_changed {
            self.subscriptions.note_topics_changed();
            self.update().await?;
            self.subscriptions.sync().await;
        }
        Ok(self.offer.status())
    }

    pub async fn run(self: Rc<Self>) {
        loop {
            self.offer.run_provider_round(async { log_failure("mirror rooms", self.update().await) }).await;
        }
    }

    /// Starts and stops mirroring rooms to match the offer.
    async fn update(&self) -> Result<()> {
        let current: Vec<RoomId> =
            self.rooms.all().iter().filter(|room| room.state().mirrored).map(|room| room.id.clone()).collect();
        let mut wanted = self.offer.status().mirror;
        if self.offer.provides_storage() {
            for room in self.directory.list().await? {
                if room.manifest.room_type == RoomType::Persistent {
                    wanted.push(room.manifest.room_id);
                }
            }
            // A listing may be incomplete, so a room's absence from it stops nothing.
            wanted.extend(current.iter().cloned());
        }
        for id in current.iter().filter(|id| !wanted.contains(id)) {
            self.membership.set_mirrored(id, false).await?;
        }
        for id in wanted.iter().filter(|id| !current.contains(id)) {
            self.membership.set_mirrored(id, true).await?;
        }
        Ok(())
    }
}

/// The next update would find a new room too. Its announcement only saves the wait.
impl Subscriber for RoomMirrors {
    fn topics(&self) -> Vec<Topic> {
        if self.offer.provides_storage() { vec![Topic::Meta] } else { Vec::new() }
    }

    fn on_message(self: Rc<Self>, record: &Rc<StoredRecord>) {
        if let Some(message) = record.message()
            && let MessageBody::Room(room) = &message.body
            && room.manifest.room_type == RoomType::Persistent
            && self.offer.provides_storage()
        {
            let id = room.room_id.clone();
            let membership = self.membership.clone();
            self.runtime.spawn(async move { log_failure("mirror a room", membership.set_mirrored(&id, true).await) });
        }
    }
}
