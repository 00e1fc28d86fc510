// OLD: all of this file. Use the parts of `LiveServer`, `Live` and `PubSubClient`.
#![allow(dead_code)]

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Error, Result,
    notice::{Draft, MessageId, Profile, Question, RoomId, Seal, Testimony},
    ports::PeerId,
    record::{Cid, Hash, PublicKey},
};
use serde_json::{Value, value::RawValue};

use super::{LiveServer, broker::MessageCallback};
use crate::{
    live::{AgentProfile, Answer, DirectMessage, HistoryQuery, Invoke, Listen, Live, RoomInfo, RoomMessage},
    pubsub::UpdateSubscriptions,
    registry::Registry,
};

pub fn open(live: &Rc<Live>, registry: &mut Registry) {
    crate::server::content::open(&live.services, &live.pubsub, &live.content, registry);
    let server = super::open_parts(&live.services, &live.pubsub, &live.content, live, registry);
    live.old_server.get_or_init(|| Box::new(server));
}

impl Live {
    pub fn server(&self) -> Result<&LiveServer> {
        self.old_server
            .get()
            .and_then(|server| server.downcast_ref())
            .ok_or_else(|| Error::invalid("this is no server"))
    }
    pub async fn on_published(self: Rc<Self>, server: PeerId, topic: String, message: Vec<u8>) {
        if let Ok(parts) = self.server() {
            parts.broker.on_gossip(server, topic, message).await;
        }
    }
    pub fn tap(&self, peer: PeerId, tap: Option<MessageCallback>) {
        match (self.server(), tap) {
            (Ok(server), Some(callback)) => server.broker.add_gateway_subscriber(peer, callback),
            (Ok(server), None) => server.broker.remove_subscriber(&peer),
            _ => {}
        }
    }
    pub async fn on_listen(&self, peer: PeerId, listen: Listen) -> Result<Vec<Box<RawValue>>> {
        let request = UpdateSubscriptions { subscribe: listen.start, unsubscribe: listen.stop };
        self.server()?.broker.on_update_subscriptions(peer, request).await
    }
    pub async fn relay(&self, author: PublicKey, draft: &Draft, original: Option<(MessageId, Seal)>) -> Result<()> {
        self.server()?.guests.publish(author, draft, original).await
    }
    pub async fn file_testimony(&self, author: PublicKey, record: Testimony, lifetime: Option<Duration>) -> Result<()> {
        self.server()?.guests.store_foreign_record(author, record, lifetime).await
    }
    pub async fn testimonies(&self, subject: Hash) -> Result<Vec<Value>> {
        self.server()?.guests.foreign_records(subject).await
    }
    pub async fn file_direct(&self, sender: PeerId, recipient: PeerId, content: String) -> Result<DirectMessage> {
        self.direct.sender.store_guest_message(sender, recipient, content).await
    }
    pub async fn ask_for(&self, asker: PublicKey, question: Question, wait_ms: u32) -> Result<Vec<Answer>> {
        self.server()?.guests.ask(asker, question, Duration::from_millis(wait_ms.into())).await
    }
    pub async fn rooms_here(&self) -> Result<Vec<RoomInfo>> {
        self.server()?.directory.rooms().await
    }
    pub async fn agents_here(&self) -> Result<Vec<AgentProfile>> {
        self.server()?.directory.agents().await
    }
    pub fn own_profile(&self) -> Profile {
        self.profiles.own.current()
    }
    pub async fn send_direct(&self, peer_id: &str, content: String, token: Hash) -> Result<MessageId> {
        self.direct.sender.send(self.profiles.directory.resolve(peer_id).await?, content, token).await
    }
    pub fn run(&self, peer: PeerId, invoke: Invoke) -> Result<impl Future<Output = Result<Value>> + use<>> {
        self.incoming_calls.start(peer, invoke)
    }
    pub fn joined_rooms(&self) -> Vec<RoomId> {
        self.rooms.table.joined_ids()
    }
    pub async fn history(&self, query: HistoryQuery) -> Result<Vec<RoomMessage>> {
        self.rooms.history.query(query).await
    }
    pub async fn history_root(&self, room: &RoomId) -> Option<Cid> {
        self.rooms.history.root(room).await
    }
    pub fn next_id(&self, _: Hash) -> MessageId {
        self.pubsub.signer.next_id()
    }
}
