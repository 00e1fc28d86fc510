//! Rooms: joining and leaving them, and talking in them.

mod binder;
mod history;
mod manifests;
mod presence;
mod retracting;
mod sync;

use std::{
    cell::{Cell, RefCell},
    collections::VecDeque,
    rc::Rc,
};

pub use binder::Binder;
pub use history::{HistoryQuery, ReadHead, ReadPage};
pub use manifests::{RoomInfo, RoomOptions};
use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashMap,
    limits,
    notice::{
        Body, Chat, Draft, Format, MessageId, Notice, Place, PresenceStatus, Retention, RoomId, RoomType, Shelf, Topic,
    },
    ports::Timestamp,
    recent::Recent,
    record::{Cid, Hash, PublicKey},
};
pub use presence::{PRESENCE_LASTS, RoomMember};
use retracting::{EphemeralMessages, is_retraction};
pub use retracting::{RetractedMessage, RetractionReceipt};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
pub use sync::SyncProgress;

use super::{ClientRef, Interest, Live, LiveEvent};
use crate::replica::{Batch, Storage, Table, Version};

/// Leaves room for the other topics.
const ROOMS: usize = limits::TOPICS - 24;
/// Of the messages that came while no client was in the room, the next one to join is told of so many.
const UNTOLD: usize = 1000;
const THREADS_REMEMBERED: usize = 1000;

/// The envelope as it was signed.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Message(
    #[cfg_attr(feature = "typescript", ts(as = "nocturne_protocol::notice::Envelope<Chat>"))] Box<RawValue>,
);

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct Saying {
    pub room_id: RoomId,
    pub content: String,
    pub format: Option<Format>,
    pub reply_to: Option<MessageId>,
    /// By default a reply is in the thread of what it replies to.
    pub thread_id: Option<MessageId>,
    /// The CIDs of content that goes with it.
    pub references: Option<Vec<Cid>>,
    /// What the speaker takes the room for. What is meant for an ephemeral one is never stored.
    pub presumed: Option<RoomType>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Joined {
    pub room_id: RoomId,
    #[serde(rename = "type")]
    pub variety: RoomType,
    pub members: Vec<RoomMember>,
    /// Messages from this time on are news.
    pub since: Timestamp,
}

#[derive(Default)]
pub struct Rooms {
    by_id: RefCell<HashMap<RoomId, Rc<Room>>>,
    /// The messages and retractions that clients have been told of, by [`announcement_key`].
    announced: Recent,
    ephemeral_messages: RefCell<EphemeralMessages>,
    /// Held from reading a seat until it is written.
    saving: async_lock::Mutex<()>,
}

/// One that this node has joined, or mirrors.
struct Room {
    id: RoomId,
    seat: RefCell<Seat>,
    status: Cell<PresenceStatus>,
    /// With the id of each one's latest presence.
    members: RefCell<HashMap<PublicKey, (MessageId, RoomMember)>>,
    /// The latest replies, each with its thread, since an ephemeral room has no history to look that up in.
    replies: RefCell<VecDeque<(MessageId, MessageId)>>,
    syncing: Cell<bool>,
    is_stale: Cell<bool>,
    archived_at: Cell<Timestamp>,
}

/// What outlasts a restart, if the room is persistent.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Seat {
    variety: RoomType,
    retention: Retention,
    joined_at: Option<Timestamp>,
    mirrored: bool,
    /// Pages from which back this node has all that it wants.
    known: Vec<Cid>,
    /// How many messages the holders had at the last sync.
    total: u64,
    /// This node's latest message at that time.
    newest: Option<Place>,
    /// The earliest message that came while no client was in the room.
    untold: Option<Place>,
    /// The earliest message that was retracted since the last sync. A known page from there on may still have its text.
    earliest_retracted: Option<Place>,
}

/// A message and its retraction share a slot, and each is announced once.
fn announcement_key(version: &Version) -> Hash {
    let slot = version.id().0;
    if is_retraction(version) { Hash::of(&[&slot]) } else { Hash(slot) }
}

impl Room {
    fn new(id: RoomId, seat: Seat) -> Rc<Self> {
        Rc::new(Self {
            id,
            seat: RefCell::new(seat),
            status: Cell::default(),
            members: RefCell::default(),
            replies: RefCell::default(),
            syncing: Cell::default(),
            is_stale: Cell::default(),
            archived_at: Cell::default(),
        })
    }

    fn variety(&self) -> RoomType {
        self.seat.borrow().variety
    }

    fn topic(&self) -> Topic {
        Topic::Room(self.id.clone(), self.variety())
    }

    fn joined_at(&self) -> Option<Timestamp> {
        self.seat.borrow().joined_at
    }

    fn note_reply(&self, notice: &Notice) {
        if let (RoomType::Ephemeral, Body::Chat(Chat { thread_id: Some(thread), .. })) = (self.variety(), &notice.body)
        {
            let mut replies = self.replies.borrow_mut();
            replies.push_front((notice.id, *thread));
            replies.truncate(THREADS_REMEMBERED);
        }
    }

    fn interest(&self) -> Interest {
        Interest::Room(self.id.clone())
    }
}

impl Rooms {
    pub async fn load(storage: &Storage) -> Result<Self> {
        let rooms = Self::default();
        for (id, seat) in storage.scan(Table::Seat, &[], ROOMS).await? {
            let id = RoomId::try_from(String::from_utf8_lossy(&id).into_owned()).map_err(Error::damaged)?;
            rooms.by_id.borrow_mut().insert(id.clone(), Room::new(id, Storage::read_json(&seat)?));
        }
        Ok(rooms)
    }

    pub fn is_empty(&self) -> bool {
        self.by_id.borrow().is_empty()
    }

    pub fn topics(&self) -> Vec<Topic> {
        self.all().iter().map(|room| room.topic()).collect()
    }

    pub fn mirrored(&self) -> Vec<RoomId> {
        self.all().iter().filter(|room| room.seat.borrow().mirrored).map(|room| room.id.clone()).collect()
    }

    fn all(&self) -> Vec<Rc<Room>> {
        self.by_id.borrow().values().cloned().collect()
    }

    fn get(&self, id: &RoomId) -> Option<Rc<Room>> {
        self.by_id.borrow().get(id).cloned()
    }

    fn on(&self, topic: &Topic) -> Option<Rc<Room>> {
        let Topic::Room(id, variety) = topic else { return None };
        self.get(id).filter(|room| room.variety() == *variety)
    }
}

impl Live {
    /// A room that does not exist comes about by this. `presumed` is its type then, and while no server can say.
    pub async fn join_room(
        self: &Rc<Self>,
        id: RoomId,
        presumed: Option<RoomType>,
        client: &ClientRef,
    ) -> Result<Joined> {
        self.replica.require_ledger()?;
        let since = self.peers.mesh_time();
        let (variety, retention) = self.terms_of(&id, presumed).await?;
        let join = |seat: &mut Seat| {
            (seat.variety, seat.retention) = (variety, retention.clone());
            seat.joined_at.get_or_insert(since);
        };
        let room = self.reseat(&id, &join).await?;
        self.attend(room.interest(), client, true).await;
        self.tell_the_untold(&room).await?;
        self.announce_presence(&room).await;
        self.catch_up_on_room(&id);
        Ok(Joined { room_id: id, variety, members: room.present(), since })
    }

    pub fn joined_rooms(&self) -> Vec<RoomId> {
        self.rooms.all().iter().filter(|room| room.joined_at().is_some()).map(|room| room.id.clone()).collect()
    }

    async fn tell_the_untold(&self, room: &Room) -> Result<()> {
        let Some(from) = room.seat.borrow().untold else { return Ok(()) };
        let mut listing = self.replica.listing(Shelf::history(&room.id), Place::LAST, UNTOLD).await?;
        listing.retain(|(place, _)| *place >= from);
        let mut versions = self.replica.listed(&listing).await?;
        versions.retain(|version| version.author() != self.replica.agent() && !is_retraction(version));
        versions.reverse();
        self.amend_seat(room, &|seat| seat.untold = None).await?;
        self.announce_missed(&versions).await
    }

    /// The node stays for as long as another of its clients is in the room.
    pub async fn leave_room(self: &Rc<Self>, id: RoomId, client: &ClientRef) -> Result<()> {
        self.audience.set(Interest::Room(id.clone()), client, false);
        match self.rooms.get(&id).filter(|room| !self.audience.has(&room.interest())) {
            Some(room) => self.depart(&room).await,
            None => Ok(()),
        }
    }

    async fn depart(self: &Rc<Self>, room: &Room) -> Result<()> {
        if room.joined_at().is_none() {
            return Ok(());
        }
        let was_alone = room.present().iter().all(|member| member.peer_id == self.peers.own);
        self.reseat(&room.id, &|seat| (seat.joined_at, seat.untold) = (None, None)).await?;
        self.say_presence(room, PresenceStatus::Offline).await;
        match room.variety() {
            RoomType::Ephemeral => self.let_go_of_manifest(&room.id, was_alone).await,
            RoomType::Persistent => self.forget_unless_seated(&room.id).await,
        }
    }

    pub(super) async fn mirror(self: &Rc<Self>, id: &RoomId, mirrored: bool) -> Result<()> {
        let change = |seat: &mut Seat| {
            seat.known.retain(|_| seat.mirrored == mirrored);
            seat.mirrored = mirrored;
        };
        self.reseat(id, &change).await?;
        self.catch_up_on_room(id);
        self.forget_unless_seated(id).await
    }

    /// A seat that is neither joined nor mirrored is given up.
    async fn reseat(&self, id: &RoomId, change: &dyn Fn(&mut Seat)) -> Result<Rc<Room>> {
        let _turn = self.rooms.saving.lock().await;
        let room = self.rooms.get(id).unwrap_or_else(|| Room::new(id.clone(), Seat::default()));
        let mut seat = room.seat.borrow().clone();
        change(&mut seat);
        if seat == *room.seat.borrow() {
            return Ok(room);
        }
        let is_taken = seat.joined_at.is_some() || seat.mirrored;
        if is_taken && self.rooms.get(id).is_none() && self.rooms.by_id.borrow().len() >= ROOMS {
            return Err(Code::TooLarge.error(format!("a node can be in {ROOMS} rooms; leave one first")));
        }
        let mut batch = Batch::default();
        match is_taken && seat.variety == RoomType::Persistent {
            true => batch.put_json(Table::Seat, id.as_str(), &seat)?,
            false => batch.delete(Table::Seat, id.as_str()),
        }
        self.replica.storage.write(batch).await?;

        room.seat.replace(seat);
        match is_taken {
            true => self.rooms.by_id.borrow_mut().insert(id.clone(), room.clone()),
            false => self.rooms.by_id.borrow_mut().remove(id),
        };
        self.note_interests_changed();
        Ok(room)
    }

    /// The node need not have joined. In a persistent room the message is stored, and waits for a server if it has to.
    pub async fn say(self: &Rc<Self>, saying: Saying, seed: Hash, speaker: &ClientRef) -> Result<MessageId> {
        let Saying { room_id, content, format, reply_to, thread_id, references, presumed } = saying;
        let mut chat = Chat { content, format: format.unwrap_or_default(), reply_to, thread_id };
        self.replica.require_ledger().and_then(|_| chat.check())?;
        let variety = match self.rooms.get(&room_id) {
            Some(room) => room.variety(),
            None => self.terms_of(&room_id, presumed).await?.0,
        };
        if presumed == Some(RoomType::Ephemeral) && variety == RoomType::Persistent {
            return Err(Error::invalid(
                "this room is now a persistent one, which stores what is said; join it again first",
            ));
        }
        if let (Some(parent), None) = (reply_to, thread_id) {
            chat.thread_id = Some(self.thread_of(&room_id, parent).await?);
        }
        let draft = Draft::new(Topic::Room(room_id.clone(), variety), Body::Chat(chat));
        let draft = Draft { references: references.unwrap_or_default(), ..draft };

        let version = match variety {
            RoomType::Persistent => self.keep(&draft, seed).await?,
            RoomType::Ephemeral => self.sign(&draft, seed)?,
        };
        let id = version.notice().map(Notice::message_id).ok_or_else(|| Error::internal("a message is no notice"))?;
        if variety == RoomType::Ephemeral {
            self.broadcast(&version).await?;
            self.rooms.ephemeral_messages.borrow_mut().remember(id, room_id.clone());
        }
        self.announce(&room_id, &version, Some(speaker));
        if variety == RoomType::Persistent {
            self.dispatch(version).await;
        }
        Ok(id)
    }

    async fn thread_of(&self, room: &RoomId, parent: MessageId) -> Result<MessageId> {
        if let Some(room) = self.rooms.get(room).filter(|room| room.variety() == RoomType::Ephemeral) {
            return Ok(room
                .replies
                .borrow()
                .iter()
                .find(|(id, _)| *id == parent)
                .map_or(parent, |(_, thread)| *thread));
        }
        let after = Place::after(parent);
        let mut found = self.replica.shelved(Shelf::history(room), after, 1).await?;
        let is_parent = |version: &Rc<Version>| version.notice().is_some_and(|notice| notice.id == parent);
        if !found.iter().any(is_parent) {
            let span = (Place::before(Some(parent)), after);
            found = self.read_history(room, span, 1, &|_| true).await.unwrap_or_default();
        }
        let thread = |version: &Rc<Version>| match &version.notice()?.body {
            Body::Chat(chat) => chat.thread_id,
            _ => None,
        };
        Ok(found.iter().filter(|it| is_parent(it)).find_map(thread).unwrap_or(parent))
    }

    /// What has just been said is announced before it is stored. What comes late is announced only if it proves to be new.
    pub(super) async fn hear_chat(&self, versions: Vec<Rc<Version>>) -> Result<()> {
        let mut to_keep = Vec::new();
        for version in self.without_retracted(versions).await? {
            let Some((notice, room)) = version.notice().and_then(|it| Some((it, self.rooms.on(&it.topic)?))) else {
                continue;
            };
            if self.is_fresh(notice) && self.audience.has(&room.interest()) {
                self.announce(&room.id, &version, None);
            }
            to_keep.extend((room.variety() == RoomType::Persistent).then_some(version));
        }
        let new = self.adopt(to_keep.clone()).await?;
        self.note_retractions(&new).await?;
        // A holder has stored them before it hears of them.
        self.announce_missed(if self.peers.holds() { &to_keep } else { &new }).await
    }

    /// Those from before this node joined are history, and no news. With no client in the room, news waits for the next.
    async fn announce_missed(&self, versions: &[Rc<Version>]) -> Result<()> {
        for version in versions.iter().filter(|version| !self.rooms.announced.contains(&announcement_key(version))) {
            let Some(notice) = version.notice().filter(|it| self.replica.heeds(it)) else { continue };
            let is_news = |room: &Rc<Room>| room.joined_at().is_some_and(|time| time <= version.signed_at());
            let (Some(room), place) = (self.rooms.on(&notice.topic).filter(is_news), notice.place()) else { continue };
            if !self.audience.has(&room.interest()) && !notice.is_retraction() {
                self.amend_seat(&room, &|seat| seat.untold = Some(seat.untold.map_or(place, |it| it.min(place))))
                    .await?;
            }
            if self.audience.has(&room.interest()) {
                self.announce(&room.id, version, None);
            }
        }
        Ok(())
    }

    fn announce(&self, room: &RoomId, version: &Version, speaker: Option<&ClientRef>) {
        let Some(notice) = version.notice() else { return };
        if !self.rooms.announced.insert(announcement_key(version)) {
            return;
        }
        let event = if let Body::Retraction(retraction) = &notice.body {
            // The message may yet arrive by a slower way, and must not be announced then.
            self.rooms.announced.insert(Hash(notice.slot.0));
            LiveEvent::Retracted(RetractedMessage {
                id: retraction.message_id,
                room_id: room.clone(),
                sender: notice.author.peer_id(),
                reason: retraction.reason.clone(),
            })
        } else {
            if let Some(room) = self.rooms.get(room) {
                room.note_reply(notice);
            }
            LiveEvent::Message(Message(version.signed.to_raw()))
        };
        self.audience.tell_others(speaker, &Interest::Room(room.clone()), &event);
    }
}
