//! A libp2p transport over whatever sockets the host dials or accepts.

use std::{
    io,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use futures::{
    FutureExt, Sink, Stream, StreamExt, TryFutureExt,
    channel::mpsc,
    future::{self, BoxFuture},
};
use libp2p::{
    Multiaddr, Transport,
    core::transport::{DialOpts, ListenerId, TransportError, TransportEvent},
};
use nocturne_protocol::ports::Address;
use rw_stream_sink::RwStreamSink;

/// The binary messages of an open WebSocket, or the bytes of a TCP connection in pieces. Dropping it closes the socket.
pub trait MessageSocket: Stream<Item = io::Result<Vec<u8>>> + Sink<Vec<u8>, Error = io::Error> + Send {}

impl<T: Stream<Item = io::Result<Vec<u8>>> + Sink<Vec<u8>, Error = io::Error> + Send> MessageSocket for T {}

pub type Socket = Pin<Box<dyn MessageSocket>>;

/// The host's way to open sockets.
pub trait Dial: Send + Sync {
    /// Opens a `ws` or `wss` URL, or a `tcp` one if the host speaks that. A failure should come from
    /// [`DialFailure::error`](crate::DialFailure::error), so that the user gets the right advice.
    fn dial(&self, url: String) -> BoxFuture<'static, io::Result<Socket>>;

    fn speaks_tcp(&self) -> bool {
        false
    }
}

pub struct HostTransport {
    dialler: Arc<dyn Dial>,
    accepted: mpsc::Receiver<Socket>,
    listener: ListenerId,
}

impl HostTransport {
    pub fn new(dialler: Arc<dyn Dial>, accepted: mpsc::Receiver<Socket>) -> Self {
        Self { dialler, accepted, listener: ListenerId::next() }
    }
}

impl Transport for HostTransport {
    type Output = RwStreamSink<Socket>;
    type Error = io::Error;
    type ListenerUpgrade = future::Ready<io::Result<Self::Output>>;
    type Dial = BoxFuture<'static, io::Result<Self::Output>>;

    /// The host does the listening.
    fn listen_on(&mut self, _: ListenerId, address: Multiaddr) -> Result<(), TransportError<io::Error>> {
        Err(TransportError::MultiaddrNotSupported(address))
    }

    fn remove_listener(&mut self, _: ListenerId) -> bool {
        false
    }

    fn dial(&mut self, address: Multiaddr, _: DialOpts) -> Result<Self::Dial, TransportError<io::Error>> {
        let url = match Address::from_multiaddr(&address) {
            Some(parsed) if parsed.is_websocket() || self.dialler.speaks_tcp() => parsed.socket_url(),
            _ => return Err(TransportError::MultiaddrNotSupported(address)),
        };
        let dialler = self.dialler.clone();
        Ok(async move { dialler.dial(url).await }.map_ok(RwStreamSink::new).boxed())
    }

    fn poll(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<TransportEvent<Self::ListenerUpgrade, io::Error>> {
        let Some(socket) = ready!(self.accepted.poll_next_unpin(context)) else { return Poll::Pending };
        Poll::Ready(TransportEvent::Incoming {
            listener_id: self.listener,
            upgrade: future::ok(RwStreamSink::new(socket)),
            local_addr: Multiaddr::empty(),
            send_back_addr: Multiaddr::empty(),
        })
    }
}
