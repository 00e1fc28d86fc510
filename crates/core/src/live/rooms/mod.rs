//! Rooms, in which agents talk. A *persistent* room has a history, which its holders store and cut into pages. An
//! *ephemeral* room has none, and ends when its last member leaves.

mod api;
mod chat;
mod directory;
mod history;
mod local_history;
mod members;
mod membership;
mod mirrors;
mod notifier;
mod parts;
mod presence;
mod requests;
mod retraction;
mod room;
mod sync;
mod table;

use std::rc::Rc;

use chat::RoomChat;
pub use directory::{RoomDirectory, RoomInfo};
pub use history::{HistoryQuery, HistoryReader};
pub use members::PRESENCE_LIFETIME;
use membership::RoomMembership;
use mirrors::RoomMirrors;
use nocturne_protocol::Result;
use notifier::RoomNotifier;
pub use parts::Rooms;
use presence::RoomPresence;
pub use requests::{CountPresent, HistoryHead, HistoryPage, PageLink, ReadHistoryHead, ReadHistoryPage, TimeSpan};
use retraction::MessageRetractor;
pub use retraction::RetractionReceipt;
#[cfg(feature = "testing")]
pub use retraction::SHORT_ID_DIGITS;
use sync::RoomSync;
pub use table::RoomTable;

use crate::{
    content::Content,
    live::{listeners::Listeners, profiles::Profiles},
    pubsub::PubSubClient,
    registry::{Registry, Services},
};

pub async fn open(
    services: &Rc<Services>,
    pubsub: &Rc<PubSubClient>,
    content: &Content,
    listeners: &Rc<Listeners>,
    profiles: &Profiles,
    registry: &mut Registry,
) -> Result<Rc<Rooms>> {
    let table = Rc::new(RoomTable::load(services.storage.clone(), pubsub.subscriptions.clone()).await?);
    let notifier = Rc::new(RoomNotifier::new(services, listeners.clone(), table.clone()));
    let history = Rc::new(HistoryReader::new(services, pubsub, notifier.clone()));
    let rooms = Rc::new(Rooms {
        directory: Rc::new(RoomDirectory::new(services, pubsub, content.pins.clone(), table.clone())),
        presence: Rc::new(RoomPresence::new(services, pubsub, listeners.clone(), profiles.own.clone(), table.clone())),
        retractor: Rc::new(MessageRetractor::new(services, pubsub, notifier.clone(), history.clone())),
        table,
        notifier,
        history,
    });
    let chat = Rc::new(RoomChat::new(services, pubsub, &rooms));
    let sync = Rc::new(RoomSync::new(services, pubsub, &rooms, listeners.clone()));
    let membership = Rc::new(RoomMembership::new(services, pubsub, &rooms, listeners.clone(), sync, chat.clone()));
    let mirrors = Rc::new(RoomMirrors::new(services, pubsub, &rooms, content.offer.clone(), membership.clone()));

    pubsub.subscriptions.add(membership.clone());
    pubsub.subscriptions.add(mirrors.clone());
    api::register(&rooms, &membership, &chat, &mirrors, &mut registry.requests);
    registry.hooks.tasks.add(membership.run_heartbeat());
    registry.hooks.tasks.add(mirrors.run());
    registry.hooks.before_closing.add(rooms.presence.clone().announce_offline_everywhere());
    Ok(rooms)
}
