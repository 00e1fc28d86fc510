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
use nocturne_protocol::ports::Runtime;

/// For as long as a connection lasts, Noise keeps three buffers as large as the most that it has sent at once. With its
/// tag, this much fits the 8 KiB that one of them starts with.
const MOST_AT_ONCE: usize = 8 * 1024 - 32;

/// Leads to a task that drops whatever it is sent, which it can do only once the sender's own task has yielded.
#[derive(Clone)]
pub struct CorkedYamux(mpsc::UnboundedSender<oneshot::Sender<()>>);

pub struct Corked<T> {
    inner: T,
    turns: CorkedYamux,
    /// The end of the turn in which something was written.
    turn: Option<oneshot::Receiver<()>>,
    unflushed: usize,
}

impl CorkedYamux {
    /// The queue has one item for each connection at most.
    pub fn new(runtime: &Runtime) -> Self {
        let (turns, ended) = mpsc::unbounded();
        runtime.spawn(ended.map(drop).collect());
        Self(turns)
    }

    fn cork<T>(self, inner: T) -> Corked<T> {
        Corked { inner, turns: self, turn: None, unflushed: 0 }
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
        let Self { inner, turns, turn, unflushed } = self.get_mut();
        if *unflushed == MOST_AT_ONCE {
            ready!(Pin::new(&mut *inner).poll_flush(context))?;
            *unflushed = 0;
        }
        turn.get_or_insert_with(|| turns.end_of_turn());
        let what_fits = bytes.get(..MOST_AT_ONCE - *unflushed).unwrap_or(bytes);
        Pin::new(inner).poll_write(context, what_fits).map_ok(|written| {
            *unflushed += written;
            written
        })
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if let Some(turn) = &mut self.turn {
            _ = ready!(turn.poll_unpin(context));
            self.turn = None;
        }
        Pin::new(&mut self.inner).poll_flush(context).map_ok(|()| self.unflushed = 0)
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_close(context)
    }
}

#[cfg(test)]
mod tests {
    use futures::AsyncWriteExt;

    use super::*;
    use nocturne_protocol::testing::run;

    #[derive(Default)]
    struct Gathering {
        gathered: Vec<u8>,
        sent: Vec<Vec<u8>>,
    }

    impl AsyncWrite for Gathering {
        fn poll_write(mut self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
            self.gathered.extend(bytes);
            Poll::Ready(Ok(bytes.len()))
        }

        fn poll_flush(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
            let gathered = std::mem::take(&mut self.gathered);
            self.sent.push(gathered);
            Poll::Ready(Ok(()))
        }

        fn poll_close(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
            self.poll_flush(context)
        }
    }

    #[test]
    fn small_frames_go_together_and_a_large_one_in_pieces() {
        run(async |runtime| {
            let mut socket = CorkedYamux::new(&runtime).cork(Gathering::default());
            let frames = [vec![1; 12], vec![2; 12], Vec::from_iter((0..2 * MOST_AT_ONCE).map(|n| n as u8))];
            for frame in &frames {
                socket.write_all(frame).await.unwrap();
                assert!(socket.flush().now_or_never().is_none());
            }
            socket.flush().await.unwrap();
            assert_eq!(Vec::from_iter(socket.inner.sent.iter().map(Vec::len)), [MOST_AT_ONCE, MOST_AT_ONCE, 24]);
            assert_eq!(socket.inner.sent.concat(), frames.concat());
        });
    }
}
