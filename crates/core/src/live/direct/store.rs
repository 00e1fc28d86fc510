//! Stores the text of the direct messages that this agent has sent and received. A received message is *unread* until a
//! client has been told of it, and stays so across restarts.

use std::rc::Rc;

use async_lock::Mutex;
use nocturne_protocol::{
    Code, Result,
    live_message::{LiveMessage, MessagePosition},
    ports::PeerId,
};

use crate::{
    live::{
        events::{DirectMessage, LiveEvent},
        listeners::{Interest, Listeners},
    },
    registry::Services,
    replica::{Batch, Storage, Table, key_after},
};

const PAGE_SIZE: usize = 256;
/// A message that comes through a gateway is refused once so many are unread. No holder's quota has limited it.
const MAX_UNREAD: usize = 256;

pub struct DirectMessageStore {
    own: PeerId,
    storage: Rc<Storage>,
    listeners: Rc<Listeners>,
    /// Held from reading the tables until they are written, so that no message is stored or emitted twice.
    write_lock: Mutex<()>,
}

impl DirectMessageStore {
    pub fn new(services: &Services, listeners: Rc<Listeners>) -> Self {
        Self { own: services.links.own, storage: services.storage.clone(), listeners, write_lock: Mutex::default() }
    }

    /// Stores a message that this agent has sent. One that it has sent to itself is emitted at once.
    pub async fn add_sent(&self, position: MessagePosition, message: DirectMessage) -> Result<()> {
        self.storage.put_json(Table::DirectMessage, key(position), &message).await?;
        if message.recipient == self.own {
            self.listeners.emit(&Interest::Direct, &LiveEvent::Direct(message));
        }
        Ok(())
    }

    /// Decrypts the messages that are not stored yet, stores them as unread, and returns how many those are.
    pub async fn add_received(
        &self,
        messages: &[&LiveMessage],
        decrypt: &dyn Fn(&LiveMessage) -> Option<DirectMessage>,
    ) -> Result<usize> {
        let _lock = self.write_lock.lock().await;
        let stored =
            self.storage.get_all(Table::DirectMessage, messages.iter().map(|message| key(message.position()))).await?;
        let mut batch = Batch::default();
        let mut count = 0;
        for (message, stored) in messages.iter().zip(stored) {
            if stored.is_none()
                && let Some(decrypted) = decrypt(message)
            {
                batch.put_json(Table::DirectMessage, key(message.position()), &decrypted)?;
                batch.put(Table::UnannouncedMessage, key(message.position()), Vec::new());
                count += 1;
            }
        }
        self.storage.write(batch).await?;
        Ok(count)
    }

    /// Stores a message that has gone over a connection between its two ends, and so was never encrypted for servers.
    pub async fn add_unsealed(&self, message: &DirectMessage) -> Result<()> {
        let lock = self.write_lock.lock().await;
        let key = key(MessagePosition::after(message.id));
        let mut batch = Batch::default();
        batch.put_json(Table::DirectMessage, key, message)?;
        if message.recipient == self.own {
            if self.storage.scan(Table::UnannouncedMessage, &[], MAX_UNREAD).await?.len() == MAX_UNREAD {
                return Err(Code::StorageFull.error(format!("this agent has {MAX_UNREAD} unread messages; try later")));
            }
            batch.put(Table::UnannouncedMessage, key, Vec::new());
        }
        self.storage.write(batch).await?;
        drop(lock);
        self.emit_unread().await
    }

    /// Emits the unread messages, the oldest first, if any client listens.
    pub async fn emit_unread(&self) -> Result<()> {
        let _lock = self.write_lock.lock().await;
        if !self.listeners.has(&Interest::Direct) {
            return Ok(());
        }
        let rows = self.storage.read_all(Table::UnannouncedMessage).await?;
        let unread: Vec<_> = rows.into_iter().rev().map(|(key, _)| key).collect();

        let mut batch = Batch::default();
        for keys in unread.chunks(PAGE_SIZE) {
            for row in self.storage.get_all(Table::DirectMessage, keys).await?.iter().flatten() {
                self.listeners.emit(&Interest::Direct, &LiveEvent::Direct(Storage::read_json(row)?));
            }
            for key in keys {
                batch.delete(Table::UnannouncedMessage, key);
            }
        }
        self.storage.write(batch).await
    }

    /// Returns the positions of up to `limit` stored messages, going back from `newest` to `oldest`.
    pub async fn positions_between(
        &self,
        newest: MessagePosition,
        oldest: MessagePosition,
        limit: usize,
    ) -> Result<Vec<MessagePosition>> {
        let rows = self.storage.scan_between(Table::DirectMessage, &key(newest), &key(oldest), limit).await?;
        Ok(rows.iter().filter_map(|(key, _)| Some(MessagePosition(*key.first_chunk()?).reversed())).collect())
    }

    /// Returns the latest messages before a position, the oldest first. With `peer`, only those to and from that agent.
    pub async fn list(
        &self,
        peer: Option<PeerId>,
        before: MessagePosition,
        limit: usize,
    ) -> Result<Vec<DirectMessage>> {
        let mut pages = self.storage.pages(Table::DirectMessage, &key_after(&key(before)), PAGE_SIZE);
        let mut messages = Vec::new();
        while messages.len() < limit
            && let Some(rows) = pages.next().await?
        {
            for (_, row) in rows {
                let message: DirectMessage = Storage::read_json(&row)?;
                let other_end = if message.sender == self.own { message.recipient } else { message.sender };
                if peer.is_none_or(|peer| peer == other_end) {
                    messages.push(message);
                }
            }
        }
        messages.truncate(limit);
        messages.reverse();
        Ok(messages)
    }
}

/// Keys are reversed positions, so that a scan starts with the newest message.
fn key(position: MessagePosition) -> [u8; 24] {
    position.reversed().0
}
