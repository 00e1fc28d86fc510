//! Hands the streams that guests open in Nexus's protocols to the node.
//!
//! `libp2p-stream` would do, but it drops a stream that arrives while another waits, and never forgets a connection.

use std::{
    collections::VecDeque,
    convert::Infallible,
    future::{Ready, ready},
    task::{Context, Poll},
};

use libp2p::{
    InboundUpgrade, Multiaddr, PeerId, Stream, StreamProtocol,
    core::{Endpoint, UpgradeInfo, transport::PortUse, upgrade::ReadyUpgrade},
    swarm::{
        ConnectionDenied, ConnectionHandler, ConnectionHandlerEvent, ConnectionId, FromSwarm, NetworkBehaviour,
        SubstreamProtocol, ToSwarm,
        handler::{ConnectionEvent, FullyNegotiatedInbound, FullyNegotiatedOutbound},
    },
};
use nocturne_protocol::ports::GuestStream;

const HANDSHAKE: &str = "/nexus/handshake/1.0.0";
const SYNC: &str = "/nexus/sync/1.0.0";
const INVOKE: &str = "/nexus/capability/invoke/1.0.0";
const DIRECT: &str = "/nexus/dm/1.0.0";
const GOSSIP: &str = "/meshsub/1.1.0";

/// Accepts the streams, and reports each as an event.
pub struct GuestStreams {
    protocols: Protocols,
    opened: VecDeque<(PeerId, OpenedStream)>,
}

/// A stream with the name of its protocol, or the two streams of GossipSub.
#[derive(Debug)]
pub enum OpenedStream {
    Single(&'static str, Stream),
    Gossip { incoming: Stream, outgoing: Stream },
}

/// The names of the protocols that are accepted, as an upgrade that does nothing but note which was chosen.
#[derive(Clone, Copy)]
pub struct Protocols(&'static [&'static str]);

pub struct Handler {
    protocols: Protocols,
    opened: VecDeque<OpenedStream>,
    /// An incoming gossip stream, for which this side has yet to open the outgoing one.
    unpaired_gossip: Option<Stream>,
}

impl GuestStreams {
    /// Only a server gossips with guests.
    pub fn new(is_server: bool) -> Self {
        let protocols: &[&str] =
            if is_server { &[HANDSHAKE, SYNC, INVOKE, DIRECT, GOSSIP] } else { &[HANDSHAKE, SYNC, INVOKE, DIRECT] };
        Self { protocols: Protocols(protocols), opened: VecDeque::new() }
    }

    fn handler(&self) -> Handler {
        Handler { protocols: self.protocols, opened: VecDeque::new(), unpaired_gossip: None }
    }
}

impl From<OpenedStream> for GuestStream {
    fn from(opened: OpenedStream) -> Self {
        match opened {
            OpenedStream::Single(HANDSHAKE, stream) => Self::Handshake(Box::pin(stream)),
            OpenedStream::Single(SYNC, stream) => Self::Sync(Box::pin(stream)),
            OpenedStream::Single(INVOKE, stream) => Self::Invoke(Box::pin(stream)),
            OpenedStream::Single(_, stream) => Self::Direct(Box::pin(stream)),
            OpenedStream::Gossip { incoming, outgoing } => {
                Self::Gossip { incoming: Box::pin(incoming), outgoing: Box::pin(outgoing) }
            }
        }
    }
}

impl NetworkBehaviour for GuestStreams {
    type ConnectionHandler = Handler;
    type ToSwarm = (PeerId, OpenedStream);

    fn handle_established_inbound_connection(
        &mut self,
        _: ConnectionId,
        _: PeerId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<Handler, ConnectionDenied> {
        Ok(self.handler())
    }

    fn handle_established_outbound_connection(
        &mut self,
        _: ConnectionId,
        _: PeerId,
        _: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<Handler, ConnectionDenied> {
        Ok(self.handler())
    }

    fn on_swarm_event(&mut self, _: FromSwarm) {}

    fn on_connection_handler_event(&mut self, peer: PeerId, _: ConnectionId, opened: OpenedStream) {
        self.opened.push_back((peer, opened));
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ToSwarm<Self::ToSwarm, Infallible>> {
        self.opened.pop_front().map_or(Poll::Pending, |opened| Poll::Ready(ToSwarm::GenerateEvent(opened)))
    }
}

impl ConnectionHandler for Handler {
    type FromBehaviour = Infallible;
    type ToBehaviour = OpenedStream;
    type InboundProtocol = Protocols;
    type OutboundProtocol = ReadyUpgrade<StreamProtocol>;
    type InboundOpenInfo = ();
    type OutboundOpenInfo = Stream;

    fn listen_protocol(&self) -> SubstreamProtocol<Protocols> {
        SubstreamProtocol::new(self.protocols, ())
    }

    fn poll(
        &mut self,
        _: &mut Context<'_>,
    ) -> Poll<ConnectionHandlerEvent<Self::OutboundProtocol, Stream, OpenedStream>> {
        if let Some(incoming) = self.unpaired_gossip.take() {
            let protocol = SubstreamProtocol::new(ReadyUpgrade::new(StreamProtocol::new(GOSSIP)), incoming);
            return Poll::Ready(ConnectionHandlerEvent::OutboundSubstreamRequest { protocol });
        }
        self.opened
            .pop_front()
            .map_or(Poll::Pending, |opened| Poll::Ready(ConnectionHandlerEvent::NotifyBehaviour(opened)))
    }

    fn on_behaviour_event(&mut self, _: Infallible) {}

    fn on_connection_event(&mut self, event: ConnectionEvent<Protocols, Self::OutboundProtocol, (), Stream>) {
        match event {
            ConnectionEvent::FullyNegotiatedInbound(FullyNegotiatedInbound { protocol: (name, stream), .. }) => {
                match name {
                    GOSSIP => self.unpaired_gossip = Some(stream),
                    _ => self.opened.push_back(OpenedStream::Single(name, stream)),
                }
            }
            ConnectionEvent::FullyNegotiatedOutbound(FullyNegotiatedOutbound { protocol, info }) => {
                self.opened.push_back(OpenedStream::Gossip { incoming: info, outgoing: protocol });
            }
            _ => {}
        }
    }
}

impl UpgradeInfo for Protocols {
    type Info = &'static str;
    type InfoIter = std::iter::Copied<std::slice::Iter<'static, &'static str>>;

    fn protocol_info(&self) -> Self::InfoIter {
        self.0.iter().copied()
    }
}

impl InboundUpgrade<Stream> for Protocols {
    type Output = (&'static str, Stream);
    type Error = Infallible;
    type Future = Ready<Result<Self::Output, Infallible>>;

    fn upgrade_inbound(self, stream: Stream, name: &'static str) -> Self::Future {
        ready(Ok((name, stream)))
    }
}
