//! What the network reports to its node.

use std::{pin::Pin, time::Duration};

use futures::{AsyncRead, AsyncWrite, channel::oneshot};

use super::connections::Connection;
use crate::ports::PeerId;

pub enum NetworkEvent {
    /// A peer has sent a request, and waits for the reply.
    Request { from: Connection, message: Vec<u8>, reply: oneshot::Sender<Vec<u8>> },
    /// Another server has published on the trust topic. The message goes no further until the node has validated it.
    // RENAME: TrustMessage
    Gossip { from: PeerId, message: Vec<u8> },
    /// Another server has published on a topic that this node subscribes to. It waits for validation too.
    // RENAME: TopicMessage
    Published { from: PeerId, topic: String, message: Vec<u8> },
    /// A guest has opened a stream of one of Nexus's protocols.
    Stream(PeerId, GuestStream),
    /// A peer has put a record into the DHT, which has not stored it.
    // RENAME: DhtPut
    Put { from: PeerId, key: Vec<u8>, value: Vec<u8> },
    /// The last connection to the peer has closed.
    Disconnected(PeerId),
    /// A ping has measured the round trip to the peer.
    Latency(PeerId, Duration),
}

/// A stream that a guest has opened, by its protocol.
pub enum GuestStream {
    Handshake(Pipe),
    Sync(Pipe),
    Invoke(Pipe),
    Direct(Pipe),
    /// GossipSub has a stream for each direction.
    Gossip {
        incoming: Pipe,
        outgoing: Pipe,
    },
}

/// A stream of bytes in both directions.
// RENAME: ByteStream
pub type Pipe = Pin<Box<dyn Duplex>>;

pub trait Duplex: AsyncRead + AsyncWrite {}

impl<T: AsyncRead + AsyncWrite> Duplex for T {}
