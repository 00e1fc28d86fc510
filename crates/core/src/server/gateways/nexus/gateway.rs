//! Hands each stream and DHT record of a guest to the part that handles it.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    live_message::MessageId,
    ports::{Connections, GuestStream, PeerId},
    record::PublicKey,
};

use super::{
    direct::DirectMessages,
    gossip::GossipBridge,
    guests::GuestTable,
    requests::{RequestHandler, RequestKind},
};
use crate::{
    replica::RateClass,
    server::gateways::{
        context::GatewayContext,
        interfaces::{GuestActions, LiveDirectory},
        json::parse_object,
    },
};

const MAX_STREAMS_PER_GUEST: usize = 16;

pub struct NexusGateway {
    guests: Rc<GuestTable>,
    gossip: GossipBridge,
    direct: DirectMessages,
    requests: RequestHandler,
}

impl NexusGateway {
    pub fn new(
        context: Rc<GatewayContext>,
        connections: Rc<dyn Connections>,
        directory: Rc<dyn LiveDirectory>,
        actions: Rc<dyn GuestActions>,
    ) -> Self {
        let guests = Rc::new(GuestTable::new(context.clone(), connections, actions.clone()));
        Self {
            gossip: GossipBridge::new(context.trust.clone(), guests.clone(), directory.clone(), actions.clone()),
            direct: DirectMessages::new(context.clone(), guests.clone(), actions.clone()),
            requests: RequestHandler::new(context, guests.clone(), directory, actions),
            guests,
        }
    }

    /// Runs for as long as the stream is open.
    pub async fn on_stream(self: Rc<Self>, peer: PeerId, stream: GuestStream) {
        let Some(token) = self.guests.with(peer, |guest| guest.stream_token.clone()) else { return };
        let open_streams = Rc::strong_count(&token) - 1;
        if open_streams > MAX_STREAMS_PER_GUEST {
            return;
        }
        match stream {
            GuestStream::Gossip { incoming, outgoing } => self.gossip.serve(peer, incoming, outgoing).await,
            GuestStream::Direct(stream) => self.direct.serve(peer, stream).await,
            GuestStream::Handshake(stream) => self.requests.serve(peer, RequestKind::Handshake, stream).await,
            GuestStream::Sync(stream) => self.requests.serve(peer, RequestKind::Sync, stream).await,
            GuestStream::Invoke(stream) => self.requests.serve(peer, RequestKind::Invoke, stream).await,
        }
    }

    /// A guest can put its own profile into the DHT, and nothing else.
    pub async fn on_dht_put(self: Rc<Self>, peer: PeerId, key: Vec<u8>, value: Vec<u8>) {
        if key != format!("/nexus/agent/{peer}").as_bytes() {
            return;
        }
        let publish = async {
            let guest = self.guests.authorize(peer, RateClass::Lookup)?;
            self.guests.publish_profile(guest, &parse_object(&value)?, None).await
        };
        if let Err(error) = publish.await {
            self.guests.log_refusal(peer, &error);
        }
    }

    pub fn on_disconnected(&self, peer: &PeerId) {
        self.guests.remove(peer);
    }

    /// Sends a direct message to a guest. Returns `None` unless the recipient has a stream open for those.
    pub async fn send_direct(&self, recipient: PublicKey, content: &str) -> Result<Option<MessageId>> {
        self.direct.send(recipient, content).await
    }
}
