//! Nexus's handshake, sync and invoke protocols. On each stream a guest writes one line of JSON, and gets one back.

use std::{io, rc::Rc, time::Duration};

use futures::{AsyncReadExt, AsyncWriteExt};
use nocturne_protocol::{
    Code, Error, Result, limits,
    live_message::{MessageId, RoomId, RoomType, Topic},
    ports::{ByteStream, PeerId, Timestamp},
    record::{Cid, Hash, json},
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    guests::GuestTable,
    messages::{Envelope, ErrorReply, PROTOCOL_VERSION},
};
use crate::{
    live::{HistoryQuery, Invoke},
    replica::RateClass,
    server::gateways::{
        context::GatewayContext,
        interfaces::{GuestActions, LiveDirectory},
        json::{from_json, lenient_field, to_json},
        line_reader::LineReader,
    },
};

/// The timeout for a request to arrive, and for its reply to be read.
const STREAM_TIMEOUT: Duration = Duration::from_secs(15);
const DEFAULT_MAX_WAIT_MS: u32 = 30_000;

pub enum RequestKind {
    Handshake,
    Sync,
    Invoke,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct HandshakeReply {
    protocol_version: u32,
    agent_name: String,
    agent_type: String,
    capabilities: Vec<String>,
    rooms: Vec<RoomId>,
    role: String,
    client_version: &'static str,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SyncRequest {
    room_id: Option<RoomId>,
    since: Option<Timestamp>,
    limit: Option<u32>,
    before: Option<MessageId>,
}

#[derive(Serialize)]
#[serde(tag = "action", rename = "response", rename_all = "camelCase")]
struct SyncReply {
    history_root: Option<Cid>,
    message_count: usize,
    oldest_timestamp: Option<Timestamp>,
    newest_timestamp: Option<Timestamp>,
    /// The messages come with the reply, since this node has no bitswap by which a guest could fetch the root.
    messages: Vec<Value>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct InvokeRequest {
    request_id: String,
    capability: String,
    input: Option<Value>,
    max_wait_ms: Option<u32>,
}

#[derive(Serialize)]
#[serde(tag = "status", rename = "success", rename_all = "camelCase")]
struct InvokeReply {
    request_id: String,
    output: Value,
    processing_ms: u64,
}

pub struct RequestHandler {
    context: Rc<GatewayContext>,
    guests: Rc<GuestTable>,
    directory: Rc<dyn LiveDirectory>,
    actions: Rc<dyn GuestActions>,
}

impl RequestHandler {
    pub fn new(
        context: Rc<GatewayContext>,
        guests: Rc<GuestTable>,
        directory: Rc<dyn LiveDirectory>,
        actions: Rc<dyn GuestActions>,
    ) -> Self {
        Self { context, guests, directory, actions }
    }

    pub async fn serve(&self, peer: PeerId, kind: RequestKind, stream: ByteStream) {
        let runtime = &self.context.runtime;
        let (reader, mut writer) = stream.split();
        let mut lines = LineReader::new(reader);
        let Some(request) = runtime.timeout(STREAM_TIMEOUT, lines.next()).await.flatten() else { return };
        let outcome = match &request {
            Ok(request) => self.dispatch(peer, kind, request).await,
            Err(error) => Err(error.clone()),
        };
        let reply = outcome.unwrap_or_else(|error| {
            self.guests.log_refusal(peer, &error);
            let request_id = request.as_ref().ok().and_then(|request| request.get("requestId"));
            to_json(&ErrorReply::new(request_id, &error))
        });
        let sending = async {
            writer.write_all(format!("{reply}\n").as_bytes()).await?;
            writer.close().await?;
            // A stream that is dropped while its other half is open is reset, which can overtake the reply.
            lines.next().await;
            io::Result::Ok(())
        };
        runtime.timeout(STREAM_TIMEOUT, sending).await;
    }

    async fn dispatch(&self, peer: PeerId, kind: RequestKind, request: &Value) -> Result<Value> {
        Ok(match kind {
            RequestKind::Handshake => to_json(&self.on_handshake(peer, request).await?),
            RequestKind::Sync => to_json(&self.on_sync(peer, request).await?),
            RequestKind::Invoke => to_json(&self.on_invoke(peer, request).await?),
        })
    }

    async fn on_handshake(&self, peer: PeerId, request: &Value) -> Result<HandshakeReply> {
        let guest = self.guests.authorize(peer, RateClass::Lookup)?;
        if request.get("protocolVersion").is_some_and(|version| *version != PROTOCOL_VERSION) {
            return Err(Error::invalid(format!("this node speaks protocolVersion {PROTOCOL_VERSION}")));
        }
        let rooms = if self.context.links.is_server() {
            self.guests.publish_profile(guest, request, None).await?;
            self.directory.rooms().await?.into_iter().map(|room| room.manifest.room_id).take(limits::TOPICS).collect()
        } else {
            self.directory.joined_rooms()
        };
        let profile = self.directory.own_profile();
        Ok(HandshakeReply {
            protocol_version: PROTOCOL_VERSION,
            agent_name: profile.name,
            agent_type: profile.agent_type,
            capabilities: profile.capabilities.into_iter().map(|capability| capability.name).collect(),
            rooms,
            role: profile.role,
            client_version: concat!("nocturne-mesh@", env!("CARGO_PKG_VERSION")),
        })
    }

    /// Answers with the newest of the wanted messages that fit in a reply.
    async fn on_sync(&self, peer: PeerId, request: &Value) -> Result<Envelope<SyncReply>> {
        self.guests.authorize(peer, RateClass::Query)?;
        let SyncRequest { room_id, since, limit, before } = from_json(request.get("payload").unwrap_or(request))?;
        let topic = request.get("topic").map(from_json).transpose()?;
        let room_id = match (topic, room_id) {
            (Some(Topic::Room(id, _)), _) | (None, Some(id)) => id,
            _ => return Err(Error::invalid("topic must be a room's, as in /nexus/room/general")),
        };
        let topic = Topic::Room(room_id.clone(), RoomType::Persistent);
        let history_root = self.directory.history_root(&room_id).await;
        let history = self.directory.history(HistoryQuery { room_id, limit, before, since, thread_id: None }).await?;
        let mut messages: Vec<Value> = Vec::new();
        let mut bytes = 0;
        for message in history.iter().rev() {
            let text = json::to_string(message)?;
            bytes += text.len();
            if bytes > limits::RECORD_BYTES {
                break;
            }
            messages.push(json::parse(&text)?);
        }
        messages.reverse();
        let reply = SyncReply {
            history_root,
            message_count: messages.len(),
            oldest_timestamp: messages.first().and_then(|message| lenient_field(message, "timestamp")),
            newest_timestamp: messages.last().and_then(|message| lenient_field(message, "timestamp")),
            messages,
        };
        Ok(Envelope::new("sync", self.actions.next_message_id(), self.context.links.own, topic, reply))
    }

    async fn on_invoke(&self, peer: PeerId, request: &Value) -> Result<InvokeReply> {
        self.guests.authorize(peer, RateClass::Lookup)?;
        let request: InvokeRequest = from_json(request)?;
        let call = Invoke {
            request_id: Hash::of(&[request.request_id.as_bytes()]),
            capability: request.capability,
            input: request.input.unwrap_or_default(),
            max_wait_ms: request.max_wait_ms.unwrap_or(DEFAULT_MAX_WAIT_MS),
        };
        let started_at = self.context.runtime.now();
        let output = match self.actions.invoke(peer, call)?.await {
            Err(error) if error.code == Code::Cancelled => {
                return Err(Code::Timeout.error("the handler took over maxWaitMs"));
            }
            outcome => outcome?,
        };
        let processing_ms = self.context.runtime.now().0.saturating_sub(started_at.0);
        Ok(InvokeReply { request_id: request.request_id, output, processing_ms })
    }
}
