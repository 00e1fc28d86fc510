//! The table of the rooms that this node has joined or mirrors. A change is stored before it shows in memory.

use std::{cell::RefCell, rc::Rc};

use async_lock::Mutex;
use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashMap,
    limits,
    live_message::{RoomId, RoomType, Topic},
    ports::Signal,
};

use super::room::{Room, RoomState};
use crate::{
    pubsub::Subscriptions,
    replica::{Batch, Storage, Table},
};

/// This leaves a node some topics for other uses.
const MAX_ROOMS: usize = limits::TOPICS - 24;

pub struct RoomTable {
    storage: Rc<Storage>,
    subscriptions: Rc<Subscriptions>,
    rooms: RefCell<HashMap<RoomId, Rc<Room>>>,
    /// Held from reading a room's state until the new state is written.
    write_lock: Mutex<()>,
    changed: Signal,
}

impl RoomTable {
    pub async fn load(storage: Rc<Storage>, subscriptions: Rc<Subscriptions>) -> Result<Self> {
        let mut rooms = HashMap::default();
        for (id, state) in storage.scan(Table::RoomState, &[], MAX_ROOMS).await? {
            let id = RoomId::try_from(String::from_utf8_lossy(&id).into_owned()).map_err(Error::damaged)?;
            rooms.insert(id.clone(), Rc::new(Room::new(id, Storage::read_json(&state)?)));
        }
        let rooms = RefCell::new(rooms);
        Ok(Self { storage, subscriptions, rooms, write_lock: Mutex::default(), changed: Signal::default() })
    }

    pub fn is_empty(&self) -> bool {
        self.rooms.borrow().is_empty()
    }

    pub fn all(&self) -> Vec<Rc<Room>> {
        self.rooms.borrow().values().cloned().collect()
    }

    pub fn joined_ids(&self) -> Vec<RoomId> {
        self.all().iter().filter(|room| room.is_joined()).map(|room| room.id.clone()).collect()
    }

    pub fn get(&self, id: &RoomId) -> Option<Rc<Room>> {
        self.rooms.borrow().get(id).cloned()
    }

    pub fn get_by_topic(&self, topic: &Topic) -> Option<Rc<Room>> {
        let Topic::Room(id, room_type) = topic else { return None };
        self.get(id).filter(|room| room.room_type() == *room_type)
    }

    pub fn changed(&self) -> &Signal {
        &self.changed
    }

    /// Changes a room's state, unless the room has been left meanwhile.
    pub async fn update(&self, room: &Room, change: &dyn Fn(&mut RoomState)) -> Result<()> {
        let change_if_present = |state: &mut RoomState| {
            if state.is_joined_or_mirrored() {
                change(state);
            }
        };
        self.upsert(&room.id, &change_if_present).await.map(drop)
    }

    /// Changes a room's state, starting from the default if the room is not in the table. Afterwards it is in the table
    /// only if it is joined or mirrored.
    pub async fn upsert(&self, id: &RoomId, change: &dyn Fn(&mut RoomState)) -> Result<Rc<Room>> {
        let _lock = self.write_lock.lock().await;
        let room = self.get(id).unwrap_or_else(|| Rc::new(Room::new(id.clone(), RoomState::default())));
        let mut state = room.state().clone();
        change(&mut state);
        if state == *room.state() {
            return Ok(room);
        }
        let is_kept = state.is_joined_or_mirrored();
        if is_kept && self.get(id).is_none() && self.rooms.borrow().len() >= MAX_ROOMS {
            return Err(Code::TooLarge.error(format!("a node can be in {MAX_ROOMS} rooms; leave one first")));
        }
        let mut batch = Batch::default();
        if is_kept && state.room_type == RoomType::Persistent {
            batch.put_json(Table::RoomState, id.as_str(), &state)?;
        } else {
            batch.delete(Table::RoomState, id.as_str());
        }
        self.storage.write(batch).await?;

        room.set_state(state);
        if is_kept {
            self.rooms.borrow_mut().insert(id.clone(), room.clone());
        } else {
            self.rooms.borrow_mut().remove(id);
        }
        self.subscriptions.note_topics_changed();
        self.changed.notify();
        Ok(room)
    }
}
