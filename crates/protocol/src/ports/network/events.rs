//! What the network reports to its node.

use std::{pin::Pin, time::Duration};

use futures::{AsyncRead, AsyncWrite, channel::oneshot};

use super::connections::Connection;
use crate::ports::PeerId;

pub enum NetworkEvent {
    /// A peer has sent a request, and waits for the reply.
    Request { from: Connection, message: Vec<u8>, reply: oneshot::Sender<Vec<u8>> },
    /// Another server has published on the trust topic. The message goes no further until the node has validated it.
    TrustMessage { from: PeerId, message: Vec<u8> },
    /// Another server has published on a topic that this node subscribes to. It waits for validation too.
    TopicMessage { from: PeerId, topic: String, message: Vec<u8> },
    /// A guest has opened a stream of one of Nexus's protocols.
    Stream(PeerId, GuestStream),
    /// A peer has put a record into the DHT, which has not stored it.
    DhtPut { from: PeerId, key: Vec<u8>, value: Vec<u8> },
    /// The last connection to the peer has closed.
    Disconnected(PeerId),
    /// A ping has measured the round trip to the peer.
    Latency(PeerId, Duration),
}

/// A stream that a guest has opened, by its protocol.
pub enum GuestStream {
    Handshake(ByteStream),
    Sync(ByteStream),
    Invoke(ByteStream),
    Direct(ByteStream),
    /// GossipSub has a stream for each direction.
    Gossip {
        incoming: ByteStream,
        outgoing: ByteStream,
    },
}

/// A stream of bytes in both directions.
pub type ByteStream = Pin<Box<dyn Duplex>>;

pub trait Duplex: AsyncRead + AsyncWrite {}

impl<T: AsyncRead + AsyncWrite> Duplex for T {}
