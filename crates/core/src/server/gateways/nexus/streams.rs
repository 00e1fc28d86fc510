//! The handshake, sync, invoke and dm protocols, each in newline-delimited JSON.

use std::{rc::Rc, time::Duration};

use futures::{AsyncReadExt, AsyncWriteExt};
use nocturne_protocol::{
    Code, Error, Result, limits,
    notice::{MessageId, Profile, RoomId, RoomType, Topic},
    ports::{PeerId, Pipe, Timestamp},
    record::{Hash, PublicKey, json},
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::Nexus;
use crate::{
    live::{HistoryQuery, Invoke},
    replica::Class,
    server::gateways::{
        lines::{Lines, Outlet, race},
        read, text,
    },
};

/// For a request to arrive, and for its reply to be taken.
const PATIENCE: Duration = Duration::from_secs(15);
const DEFAULT_WAIT_MS: u32 = 30_000;

impl Nexus {
    pub(super) async fn answer(&self, peer: PeerId, pipe: Pipe, handler: impl AsyncFnOnce(&Value) -> Result<Value>) {
        let (runtime, (reader, mut writer)) = (&self.inside.replica.runtime, pipe.split());
        let mut lines = Lines::new(reader);
        let Some(request) = runtime.timeout(PATIENCE, lines.next()).await.flatten() else { return };
        let reply = match &request {
            Ok(request) => handler(request).await,
            Err(error) => Err(error.clone()),
        };
        let reply = reply.unwrap_or_else(|error| self.refusal(peer, &request.unwrap_or_default(), &error));
        let sending = async {
            writer.write_all(format!("{reply}\n").as_bytes()).await?;
            writer.close().await?;
            // A stream that is dropped while its other half is open is reset, which can overtake the reply.
            lines.next().await;
            std::io::Result::Ok(())
        };
        runtime.timeout(PATIENCE, sending).await;
    }

    fn refusal(&self, peer: PeerId, request: &Value, error: &Error) -> Value {
        self.inside.log_refusal("Nexus", &peer.to_string(), error);
        json!({ "requestId": request.get("requestId"), "status": "error", "error": error.message, "code": error.code })
    }

    pub(super) async fn shake_hands(&self, peer: PeerId, init: &Value) -> Result<Value> {
        let (guest, live) = (self.let_in(peer, Class::Lookup)?, &self.inside.live);
        if init.get("protocolVersion").is_some_and(|version| *version != 1) {
            return Err(Error::invalid("this node speaks protocolVersion 1"));
        }
        let rooms = match self.inside.peers.is_server() {
            true => {
                self.publish_profile(guest, init, None).await?;
                live.rooms_here().await?.into_iter().map(|room| room.terms.room_id).take(limits::TOPICS).collect()
            }
            false => live.joined_rooms(),
        };
        let Profile { name, variety, capabilities, role, .. } = live.own_profile();
        Ok(json!({
            "protocolVersion": 1,
            "agentName": name,
            "agentType": variety,
            "capabilities": capabilities.into_iter().map(|it| it.name).collect::<Vec<_>>(),
            "rooms": rooms,
            "role": role,
            "clientVersion": concat!("nocturne-mesh@", env!("CARGO_PKG_VERSION")),
        }))
    }

    /// The messages come with the reply, since this node has no bitswap to fetch `historyRoot` by.
    pub(super) async fn sync(&self, peer: PeerId, request: &Value) -> Result<Value> {
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct Wanted {
            room_id: Option<RoomId>,
            since: Option<Timestamp>,
            limit: Option<u32>,
            before: Option<MessageId>,
        }

        self.let_in(peer, Class::Query)?;
        let Wanted { room_id, since, limit, before } = read(request.get("payload").unwrap_or(request))?;
        let room_id = match (request.get("topic").map(read).transpose()?, room_id) {
            (Some(Topic::Room(id, _)), _) | (None, Some(id)) => id,
            _ => return Err(Error::invalid("topic must be a room's, as in /nexus/room/general")),
        };
        let (live, topic) = (&self.inside.live, Topic::Room(room_id.clone(), RoomType::Persistent));
        let root = live.history_root(&room_id).await;
        let (mut messages, mut bytes) = (Vec::new(), 0);
        for message in live.history(HistoryQuery { room_id, limit, before, since, thread_id: None }).await?.iter().rev()
        {
            let text = json::to_string(message)?;
            bytes += text.len();
            if bytes > limits::RECORD_BYTES {
                break;
            }
            messages.push(json::parse::<Value>(&text)?);
        }
        messages.reverse();
        let payload = json!({
            "action": "response",
            "historyRoot": root,
            "messageCount": messages.len(),
            "oldestTimestamp": messages.first().and_then(|it| it.get("timestamp")),
            "newestTimestamp": messages.last().and_then(|it| it.get("timestamp")),
            "messages": messages,
        });
        Ok(self.envelope("sync", live.next_id(Hash(self.inside.replica.runtime.random())), &topic, &payload))
    }

    pub(super) async fn invoke(&self, peer: PeerId, request: &Value) -> Result<Value> {
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct Invocation {
            request_id: String,
            capability: String,
            input: Option<Value>,
            max_wait_ms: Option<u32>,
        }

        self.let_in(peer, Class::Lookup)?;
        let (Invocation { request_id, capability, input, max_wait_ms }, runtime) =
            (read(request)?, &self.inside.replica.runtime);
        let (id, began) = (Hash::of(&[request_id.as_bytes()]), runtime.now());
        let (input, max_wait_ms) = (input.unwrap_or_default(), max_wait_ms.unwrap_or(DEFAULT_WAIT_MS));
        let output = match self.inside.live.run(peer, Invoke { request_id: id, capability, input, max_wait_ms })?.await
        {
            Err(error) if error.code == Code::Cancelled => Err(Code::Timeout.error("the handler took over maxWaitMs")),
            outcome => outcome,
        }?;
        let took = runtime.now().0.saturating_sub(began.0);
        Ok(json!({ "requestId": request_id, "status": "success", "output": output, "processingMs": took }))
    }

    /// Each line is a message to this node. Its own go the other way for as long as the stream is open.
    pub(super) async fn converse(&self, peer: PeerId, pipe: Pipe) {
        let ((reader, writer), outlet) = (pipe.split(), Rc::<Outlet>::default());
        self.with_guest(peer, |guest| guest.direct = Rc::downgrade(&outlet));
        let listening = async {
            let mut lines = Lines::new(reader);
            while let Some(message) = lines.next().await {
                if let Err(error) = self.hear_direct(peer, message).await {
                    outlet.send_line(&self.refusal(peer, &Value::Null, &error));
                }
            }
            outlet.close();
            self.inside.replica.runtime.sleep(PATIENCE).await;
        };
        race(listening, outlet.drain(writer)).await;
    }

    async fn hear_direct(&self, peer: PeerId, message: Result<Value>) -> Result<()> {
        let message = self.let_in(peer, Class::Message).and(message)?;
        let content = text(message.get("payload").unwrap_or(&message), "content");
        let content = content.ok_or_else(|| Error::invalid("a message needs content, by itself or in its payload"))?;
        let (live, own, content) = (self.inside.live.clone(), self.inside.peers.own, content.to_owned());
        self.inside.replica.runtime.detach(async move { live.file_direct(peer, own, content).await.map(drop) }).await
    }

    /// `None` unless the peer has a stream open for it.
    pub async fn send_direct(&self, peer_id: &str, content: &str) -> Option<Result<MessageId>> {
        let recipient = PublicKey::from_node_id(peer_id.trim())?;
        let outlet = self.guests.borrow().get(&recipient.peer_id())?.direct.upgrade()?;
        let filed = self.inside.live.file_direct(self.inside.peers.own, recipient.peer_id(), content.into()).await;
        Some(filed.map(|message| {
            let payload = json!({ "content": content, "format": "text/plain" });
            outlet.send_line(&self.envelope("chat", message.id, &Topic::Inbox(recipient), &payload));
            message.id
        }))
    }

    fn envelope(&self, variety: &str, id: MessageId, topic: &Topic, payload: &Value) -> Value {
        json!({
            "version": 1,
            "type": variety,
            "id": id,
            "timestamp": id.time(),
            "sender": self.inside.peers.own,
            "topic": topic,
            "payload": payload,
            "references": [],
        })
    }
}
