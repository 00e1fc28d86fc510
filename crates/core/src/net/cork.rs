//! Yamux, with the frames that are written in one turn of a connection's task sent as one.
//!
//! Yamux flushes after every frame, and a request is three of them. Each would cost both ends an encryption and a system call.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll, ready},
};

use futures::{
    AsyncRead, AsyncWrite, FutureExt, StreamExt,
    channel::{mpsc, oneshot},
};
use libp2p::{
    core::upgrade::{InboundConnectionUpgrade, OutboundConnectionUpgrade, UpgradeInfo},
    yamux,
};

use crate::ports::Runtime;

/// Leads to a task that drops whatever it is sent, which it can do only once the sender's own task has yielded.
#[derive(Clone)]
pub struct CorkedYamux(mpsc::UnboundedSender<oneshot::Sender<()>>);

pub struct Corked<T> {
    inner: T,
    turns: CorkedYamux,
    /// The end of the turn in which something was written.
    turn: Option<oneshot::Receiver<()>>,
}

impl CorkedYamux {
    /// The queue has one item for each connection at most.
    pub fn new(runtime: &Runtime) -> Self {
        let (turns, ended) = mpsc::unbounded();
        runtime.spawn(ended.map(drop).collect());
        Self(turns)
    }

    fn cork<T>(self, inner: T) -> Corked<T> {
        Corked { inner, turns: self, turn: None }
    }

    fn end_of_turn(&self) -> oneshot::Receiver<()> {
        let (lasts, ended) = oneshot::channel();
        _ = self.0.unbounded_send(lasts);
        ended
    }
}

impl UpgradeInfo for CorkedYamux {
    type Info = <yamux::Config as UpgradeInfo>::Info;
    type InfoIter = <yamux::Config as UpgradeInfo>::InfoIter;

    fn protocol_info(&self) -> Self::InfoIter {
        yamux::Config::default().protocol_info()
    }
}

type Muxer<T> = yamux::Muxer<Corked<T>>;

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> InboundConnectionUpgrade<T> for CorkedYamux {
    type Output = Muxer<T>;
    type Error = io::Error;
    type Future = futures::future::Ready<io::Result<Muxer<T>>>;

    fn upgrade_inbound(self, socket: T, name: Self::Info) -> Self::Future {
        yamux::Config::default().upgrade_inbound(self.cork(socket), name)
    }
}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> OutboundConnectionUpgrade<T> for CorkedYamux {
    type Output = Muxer<T>;
    type Error = io::Error;
    type Future = futures::future::Ready<io::Result<Muxer<T>>>;

    fn upgrade_outbound(self, socket: T, name: Self::Info) -> Self::Future {
        yamux::Config::default().upgrade_outbound(self.cork(socket), name)
    }
}

impl<T: AsyncRead + Unpin> AsyncRead for Corked<T> {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context<'_>, buffer: &mut [u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.inner).poll_read(context, buffer)
    }
}

/// Noise gathers what is written until it is flushed, so nothing is buffered here.
impl<T: AsyncWrite + Unpin> AsyncWrite for Corked<T> {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let Self { inner, turns, turn } = self.get_mut();
        turn.get_or_insert_with(|| turns.end_of_turn());
        Pin::new(inner).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if let Some(turn) = &mut self.turn {
            _ = ready!(turn.poll_unpin(context));
            self.turn = None;
        }
        Pin::new(&mut self.inner).poll_flush(context)
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_close(context)
    }
}
