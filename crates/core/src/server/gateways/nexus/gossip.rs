//! GossipSub with a guest, which is a leaf of the mesh. The server subscribes to whatever the guest does, publishes the
//! guest's messages as live messages, and sends it all that is said on its topics.
//!
//! The servers' own GossipSub cannot do this. It is closed to guests, names messages by their hashes, and would sign
//! members' messages with the server's key, which a stock peer takes for a forgery.

use std::rc::Rc;

use futures::{AsyncRead, AsyncReadExt, io::BufReader};
use nocturne_protocol::{
    Error, Result, limits,
    live_message::{Chat, MessageBody, MessageDraft, MessageIdGenerator, Presence, StockGossipMessage, Topic},
    ports::{ByteStream, PeerId, Standing},
    recent::RecentHashes,
    record::Hash,
};
use prost::Message;
use serde_json::Value;

use super::{guests::GuestTable, messages::PROTOCOL_VERSION};
use crate::{
    replica::{RateClass, TrustState},
    server::gateways::{
        interfaces::{GuestActions, LiveDirectory},
        json::{lenient_field, parse_object, text_field},
        send_queue::{SendQueue, race},
    },
};

/// A stock peer publishes only to those who have subscribed, so the server subscribes to this many rooms unasked.
const MAX_ROOMS_OFFERED: usize = 256;
const MAX_LENGTH_PREFIX_BYTES: usize = 4;

/// GossipSub's `RPC` message. Its control messages are left out, since a leaf is in no mesh of its own.
#[derive(Clone, PartialEq, Message)]
struct Frame {
    #[prost(message, repeated, tag = 1)]
    subscriptions: Vec<Subscription>,
    #[prost(message, repeated, tag = 2)]
    messages: Vec<StockGossipMessage>,
}

#[derive(Clone, PartialEq, Message)]
struct Subscription {
    #[prost(bool, optional, tag = 1)]
    subscribes: Option<bool>,
    #[prost(string, tag = 2)]
    topic: String,
}

impl Frame {
    /// Returns `None` at the end of the stream, and after anything that is no frame.
    async fn read(reader: &mut (impl AsyncRead + Unpin)) -> Option<Self> {
        // The length is a varint, in which each byte but the last has its high bit set.
        let mut prefix = Vec::new();
        while prefix.len() < MAX_LENGTH_PREFIX_BYTES && prefix.last().is_none_or(|byte| *byte >= 0x80) {
            let mut byte = [0];
            reader.read_exact(&mut byte).await.ok()?;
            prefix.extend(byte);
        }
        let length = prost::decode_length_delimiter(prefix.as_slice()).ok()?;
        if length > limits::WIRE_BYTES {
            return None;
        }
        let mut bytes = vec![0; length];
        reader.read_exact(&mut bytes).await.ok()?;
        Self::decode(bytes.as_slice()).ok()
    }

    fn encode_subscriptions(topics: &[Topic]) -> Vec<u8> {
        let subscribe = |topic: &Topic| Subscription { subscribes: Some(true), topic: topic.to_string() };
        let frame = Self { subscriptions: topics.iter().map(subscribe).collect(), messages: Vec::new() };
        frame.encode_length_delimited_to_vec()
    }

    fn encode_messages(messages: Vec<StockGossipMessage>) -> Vec<u8> {
        Self { subscriptions: Vec::new(), messages }.encode_length_delimited_to_vec()
    }
}

pub struct GossipBridge {
    trust: Rc<TrustState>,
    guests: Rc<GuestTable>,
    directory: Rc<dyn LiveDirectory>,
    actions: Rc<dyn GuestActions>,
    /// The messages that guests have sent, since each guest forwards those of the others.
    seen: RecentHashes,
}

impl GossipBridge {
    pub fn new(
        trust: Rc<TrustState>,
        guests: Rc<GuestTable>,
        directory: Rc<dyn LiveDirectory>,
        actions: Rc<dyn GuestActions>,
    ) -> Self {
        Self { trust, guests, directory, actions, seen: RecentHashes::default() }
    }

    pub async fn serve(&self, peer: PeerId, incoming: ByteStream, outgoing: ByteStream) {
        let queue = Rc::new(SendQueue::default());
        self.guests.with(peer, |guest| guest.gossip = Rc::downgrade(&queue));
        let subscriber_queue = queue.clone();
        let deliver = move |text: &str| {
            if let Some(message) = StockGossipMessage::from_live_message(text) {
                subscriber_queue.send(&Frame::encode_messages(vec![message]));
            }
        };
        self.actions.add_subscriber(peer, Box::new(deliver));
        let rooms = self.directory.rooms().await.unwrap_or_default();
        let mut topics: Vec<Topic> =
            rooms.into_iter().take(MAX_ROOMS_OFFERED).map(|room| room.manifest.topic).collect();
        topics.push(Topic::Meta);
        queue.send(&Frame::encode_subscriptions(&topics));

        let receiving = async {
            let mut reader = BufReader::new(incoming);
            while let Some(frame) = Frame::read(&mut reader).await {
                if let Err(error) = self.on_frame(peer, frame, &queue).await {
                    self.guests.log_refusal(peer, &error);
                }
            }
        };
        race(receiving, queue.run(outgoing)).await;
        // A stock peer opens no new stream until it has connected again.
        let is_latest_stream = self.guests.with(peer, |guest| guest.gossip.ptr_eq(&Rc::downgrade(&queue)));
        if is_latest_stream == Some(true) {
            self.actions.remove_subscriber(peer);
            self.guests.disconnect(peer).await;
        }
    }

    /// A message that is refused does not stop those after it. The first refusal is returned.
    async fn on_frame(&self, peer: PeerId, frame: Frame, queue: &SendQueue) -> Result<()> {
        self.on_subscriptions(peer, frame.subscriptions, queue).await?;
        let mut outcome = Ok(());
        for message in &frame.messages {
            let next = self.on_message(peer, message).await;
            outcome = outcome.and(next);
        }
        outcome
    }

    async fn on_subscriptions(&self, peer: PeerId, changes: Vec<Subscription>, queue: &SendQueue) -> Result<()> {
        let mut subscribe = Vec::new();
        let mut unsubscribe = Vec::new();
        for change in changes {
            let Ok(topic @ (Topic::Room(..) | Topic::Meta)) = Topic::try_from(change.topic) else { continue };
            if change.subscribes == Some(true) { subscribe.push(topic) } else { unsubscribe.push(topic) }
        }
        if subscribe.is_empty() && unsubscribe.is_empty() {
            return Ok(());
        }
        self.guests.authorize(peer, RateClass::Broadcast)?;
        let own_subscriptions = Frame::encode_subscriptions(&subscribe);
        let presences = self.actions.update_subscriptions(peer, subscribe, unsubscribe).await?;
        queue.send(&own_subscriptions);
        queue.send(&Frame::encode_messages(
            presences.iter().filter_map(|text| StockGossipMessage::from_live_message(text.get())).collect(),
        ));
        Ok(())
    }

    async fn on_message(&self, peer: PeerId, message: &StockGossipMessage) -> Result<()> {
        let digest = Hash::of(&[&message.encode_to_vec()]);
        let Some(sender) = message.sender() else { return Ok(()) };
        if self.trust.standing(&sender.peer_id()) != Standing::Guest || self.seen.contains(&digest) {
            return Ok(());
        }
        self.guests.authorize(peer, RateClass::Broadcast)?;
        self.seen.insert(digest);
        let signature = message.verify()?;
        let envelope = parse_object(&message.data)?;
        if text_field(&envelope, "sender") != Some(&sender.peer_id().to_string())
            || text_field(&envelope, "topic") != Some(&message.topic)
        {
            return Err(Error::untrusted("the envelope's sender or topic is not the one that GossipSub has signed"));
        }
        let id = match lenient_field(&envelope, "id") {
            // A server has made this from a live message, so the mesh has it already.
            Some(id) if message.is_made_from(id) => return Ok(()),
            Some(id) => id,
            None => {
                MessageIdGenerator::default().next(lenient_field(&envelope, "timestamp").unwrap_or_default(), digest)
            }
        };
        if envelope.get("version").is_none_or(|version| *version != PROTOCOL_VERSION) {
            return Ok(());
        }
        let Some(payload) = envelope.get("payload") else { return Ok(()) };
        let body = match text_field(&envelope, "type") {
            Some("chat") => MessageBody::Chat(read_chat(payload)),
            Some("presence") => MessageBody::Presence(read_presence(payload)),
            Some("capability") if message.topic == Topic::Meta.to_string() => {
                return self.guests.publish_profile(sender, payload, Some((id, signature))).await;
            }
            _ => return Ok(()),
        };
        let references = lenient_field(&envelope, "references").unwrap_or_default();
        let draft = MessageDraft { references, ..MessageDraft::new(message.topic.clone().try_into()?, body) };
        self.actions.publish(sender, &draft, Some((id, signature))).await
    }
}

fn read_chat(payload: &Value) -> Chat {
    Chat {
        content: lenient_field(payload, "content").unwrap_or_default(),
        format: lenient_field(payload, "format").unwrap_or_default(),
        reply_to: lenient_field(payload, "replyTo"),
        thread_id: lenient_field(payload, "threadId"),
    }
}

fn read_presence(payload: &Value) -> Presence {
    let text_or = |name, default: &str| match text_field(payload, name) {
        Some(text) if !text.trim().is_empty() => text.to_owned(),
        _ => default.to_owned(),
    };
    Presence {
        status: lenient_field(payload, "status").unwrap_or_default(),
        capabilities: lenient_field(payload, "capabilities").unwrap_or_default(),
        agent_name: text_or("agentName", "guest"),
        agent_type: text_or("agentType", "autonomous"),
        version: text_or("version", "unknown"),
    }
}
