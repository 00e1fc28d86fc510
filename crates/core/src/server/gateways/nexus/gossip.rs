//! GossipSub with a guest, as a leaf: the server subscribes to whatever the guest does, takes its messages in as notices, and
//! sends it all that is said there.
//!
//! The servers' own GossipSub cannot do this. It is closed to guests, names messages by their hashes, and would sign members'
//! messages with the server's key, which a stock peer takes for a forgery.

use std::rc::Rc;

use futures::{AsyncRead, AsyncReadExt, io::BufReader};
use nocturne_protocol::{
    Error, Result, limits,
    notice::{Body, Chat, Draft, Gossiped, Presence, Sequence, Topic},
    ports::{PeerId, Pipe, Standing},
    record::{Hash, PublicKey},
};
use prost::Message;
use serde_json::{Value, json};

use super::Nexus;
use crate::{
    live::Listen,
    replica::Class,
    server::gateways::{
        lines::{Outlet, race},
        parse_object, read, text,
    },
};

/// A stock peer publishes only to those who have subscribed, so the server offers so many rooms unasked.
const ROOMS_OFFERED: usize = 256;

/// Control messages are left out, since a leaf is in no mesh of its own.
#[derive(Clone, PartialEq, Message)]
struct Frame {
    #[prost(message, repeated, tag = 1)]
    subscriptions: Vec<Subscription>,
    #[prost(message, repeated, tag = 2)]
    messages: Vec<Gossiped>,
}

#[derive(Clone, PartialEq, Message)]
struct Subscription {
    #[prost(bool, optional, tag = 1)]
    subscribes: Option<bool>,
    #[prost(string, tag = 2)]
    topic: String,
}

impl Frame {
    /// `None` at the end of the stream, and after anything that is no frame.
    async fn read(reader: &mut (impl AsyncRead + Unpin)) -> Option<Self> {
        let (mut prefix, mut byte) = (Vec::new(), [0x80]);
        while byte >= [0x80] && prefix.len() < 4 {
            reader.read_exact(&mut byte).await.ok()?;
            prefix.extend(byte);
        }
        let length = prost::decode_length_delimiter(prefix.as_slice()).ok().filter(|it| *it <= limits::WIRE_BYTES)?;
        let mut bytes = vec![0; length];
        reader.read_exact(&mut bytes).await.ok()?;
        Self::decode(bytes.as_slice()).ok()
    }

    fn subscribing<'a>(topics: impl IntoIterator<Item = &'a Topic>) -> Vec<u8> {
        let subscribe = |topic: &Topic| Subscription { subscribes: Some(true), topic: topic.to_string() };
        let subscriptions = topics.into_iter().map(subscribe).collect();
        Self { subscriptions, messages: Vec::new() }.encode_length_delimited_to_vec()
    }
}

impl Nexus {
    pub(super) async fn gossip_with(&self, peer: PeerId, incoming: Pipe, outgoing: Pipe) {
        let (live, outlet) = (&self.inside.live, Rc::<Outlet>::default());
        self.with_guest(peer, |guest| guest.gossip = Rc::downgrade(&outlet));
        let tapped = outlet.clone();
        let pass_on = move |notice: &str| {
            let frame = Frame { subscriptions: Vec::new(), messages: Vec::from_iter(Gossiped::of_notice(notice)) };
            if !frame.messages.is_empty() {
                tapped.send(&frame.encode_length_delimited_to_vec());
            }
        };
        live.tap(peer, Some(Box::new(pass_on)));
        let rooms = live.rooms_here().await.unwrap_or_default();
        let offered = rooms.iter().take(ROOMS_OFFERED).map(|room| &room.terms.topic);
        outlet.send(&Frame::subscribing(offered.chain([&Topic::Meta])));

        let listening = async {
            let mut reader = BufReader::new(incoming);
            while let Some(frame) = Frame::read(&mut reader).await {
                if let Err(error) = self.on_frame(peer, frame, &outlet).await {
                    self.inside.log_refusal("Nexus", &peer.to_string(), &error);
                }
            }
        };
        race(listening, outlet.drain(outgoing)).await;
        // A stock peer opens no new stream until it has connected again.
        if self.with_guest(peer, |guest| guest.gossip.ptr_eq(&Rc::downgrade(&outlet))) == Some(true) {
            live.tap(peer, None);
            self.inside.peers.network.disconnect(peer).await;
        }
    }

    async fn on_frame(&self, peer: PeerId, Frame { subscriptions, messages }: Frame, outlet: &Outlet) -> Result<()> {
        let mut listen = Listen { start: Vec::new(), stop: Vec::new() };
        for Subscription { subscribes, topic } in subscriptions {
            let topic = Topic::try_from(topic).ok().filter(|topic| matches!(topic, Topic::Room(..) | Topic::Meta));
            if subscribes == Some(true) { &mut listen.start } else { &mut listen.stop }.extend(topic);
        }
        if !listen.start.is_empty() || !listen.stop.is_empty() {
            self.let_in(peer, Class::Broadcast)?;
            let mirrored = Frame::subscribing(&listen.start);
            let present = self.inside.live.on_listen(peer, listen).await?;
            let messages = present.iter().filter_map(|notice| Gossiped::of_notice(notice.get())).collect();
            outlet.send(&mirrored);
            outlet.send(&Frame { subscriptions: Vec::new(), messages }.encode_length_delimited_to_vec());
        }
        let mut outcome = Ok(());
        for message in messages {
            outcome = outcome.and(self.on_message(peer, &message).await);
        }
        outcome
    }

    async fn on_message(&self, peer: PeerId, message: &Gossiped) -> Result<()> {
        let is_guests = |key: &PublicKey| self.inside.replica.standing(&key.peer_id()) == Standing::Guest;
        let digest = Hash::of(&[&message.encode_to_vec()]);
        let Some(sender) = message.sender().filter(|it| is_guests(it) && !self.heard.contains(&digest)) else {
            return Ok(());
        };
        self.let_in(peer, Class::Broadcast)?;
        self.heard.insert(digest);
        let (seal, envelope) = (message.verified_seal()?, parse_object(&message.data)?);
        let stated = (text(&envelope, "sender"), text(&envelope, "topic"));
        if stated != (Some(sender.peer_id().to_string().as_str()), Some(message.topic.as_str())) {
            return Err(Error::untrusted("the envelope's sender or topic is not the one that GossipSub has signed"));
        }
        let id = match field(&envelope, "id") {
            Some(id) if message.is_made_from(id) => return Ok(()),
            Some(id) => id,
            None => Sequence::default().next(field(&envelope, "timestamp").unwrap_or_default(), digest),
        };
        let payload = envelope.get("payload").filter(|_| envelope.get("version") == Some(&json!(1)));
        let body = match text(&envelope, "type").zip(payload) {
            Some(("chat", payload)) => Body::Chat(chat_in(payload)),
            Some(("presence", payload)) => Body::Presence(presence_in(payload)),
            Some(("capability", payload)) if message.topic == Topic::Meta.to_string() => {
                return self.publish_profile(sender, payload, Some((id, seal))).await;
            }
            _ => return Ok(()),
        };
        let references = field(&envelope, "references").unwrap_or_default();
        let draft = Draft { references, ..Draft::new(message.topic.clone().try_into()?, body) };
        self.inside.live.relay(sender, &draft, Some((id, seal))).await
    }
}

/// `None` if it is missing, or not what it should be.
pub fn field<T: serde::de::DeserializeOwned>(object: &Value, name: &str) -> Option<T> {
    read(object.get(name)?).ok()
}

fn chat_in(payload: &Value) -> Chat {
    Chat {
        content: field(payload, "content").unwrap_or_default(),
        format: field(payload, "format").unwrap_or_default(),
        reply_to: field(payload, "replyTo"),
        thread_id: field(payload, "threadId"),
    }
}

fn presence_in(payload: &Value) -> Presence {
    let name = |name, usual| text(payload, name).filter(|it| !it.trim().is_empty()).unwrap_or(usual).to_owned();
    Presence {
        status: field(payload, "status").unwrap_or_default(),
        capabilities: field(payload, "capabilities").unwrap_or_default(),
        agent_name: name("agentName", "guest"),
        agent_type: name("agentType", "autonomous"),
        version: name("version", "unknown"),
    }
}
