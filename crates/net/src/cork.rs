//! Yamux on a corked socket, which holds back each flush until the connection's task has yielded. All the frames that
//! the task writes in one turn then go out together.
//!
//! Yamux flushes after every frame, and a request is three of them. Each would cost both ends an encryption and a
//! system call.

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

/// For as long as a connection sender, Noise keeps three buffers as large as the most that it has sent at once. With
/// its tag, this much fits the 8 KiB that one of them starts with.
const MAX_UNFLUSHED_BYTES: usize = 8 * 1024 - 32;

/// The Yamux upgrade. Its channel leads to a task that drops whatever it is sent. That task runs only once the sender's
/// own has yielded, so the drop marks the end of the sender's turn.
#[derive(Clone)]
pub struct CorkedYamux(mpsc::UnboundedSender<oneshot::Sender<()>>);

pub struct Corked<T> {
    inner: T,
    yamux: CorkedYamux,
    /// Resolves at the end of the turn in which something was written.
    turn_end: Option<oneshot::Receiver<()>>,
    unflushed: usize,
}

impl CorkedYamux {
    pub fn new(runtime: &Runtime) -> Self {
        // The channel has one item for each connection at most.
        let (sender, receiver) = mpsc::unbounded();
        runtime.spawn(receiver.map(drop).collect());
        Self(sender)
    }

    fn cork<T>(self, inner: T) -> Corked<T> {
        Corked { inner, yamux: self, turn_end: None, unflushed: 0 }
    }

    fn end_of_turn(&self) -> oneshot::Receiver<()> {
        let (sender, ended) = oneshot::channel();
        _ = self.0.unbounded_send(sender);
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
        let Self { inner, yamux, turn_end, unflushed } = self.get_mut();
        if *unflushed == MAX_UNFLUSHED_BYTES {
            ready!(Pin::new(&mut *inner).poll_flush(context))?;
            *unflushed = 0;
        }
        turn_end.get_or_insert_with(|| yamux.end_of_turn());
        let fitting = bytes.get(..MAX_UNFLUSHED_BYTES - *unflushed).unwrap_or(bytes);
        Pin::new(inner).poll_write(context, fitting).map_ok(|written| {
            *unflushed += written;
            written
        })
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if let Some(turn_end) = &mut self.turn_end {
            _ = ready!(turn_end.poll_unpin(context));
            self.turn_end = None;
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
    struct RecordingSocket {
        unflushed: Vec<u8>,
        sent: Vec<Vec<u8>>,
    }

    impl AsyncWrite for RecordingSocket {
        fn poll_write(mut self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
            self.unflushed.extend(bytes);
            Poll::Ready(Ok(bytes.len()))
        }

        fn poll_flush(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
            let unflushed = std::mem::take(&mut self.unflushed);
            self.sent.push(unflushed);
            Poll::Ready(Ok(()))
        }

        fn poll_close(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
            self.poll_flush(context)
        }
    }

    #[test]
    fn small_frames_go_together_and_a_large_one_in_pieces() {
        run(async |runtime| {
            let mut socket = CorkedYamux::new(&runtime).cork(RecordingSocket::default());
            let frames = [vec![1; 12], vec![2; 12], Vec::from_iter((0..2 * MAX_UNFLUSHED_BYTES).map(|n| n as u8))];
            for frame in &frames {
                socket.write_all(frame).await.unwrap();
                assert!(socket.flush().now_or_never().is_none());
            }
            socket.flush().await.unwrap();
            assert_eq!(
                Vec::from_iter(socket.inner.sent.iter().map(Vec::len)),
                [MAX_UNFLUSHED_BYTES, MAX_UNFLUSHED_BYTES, 24]
            );
            assert_eq!(socket.inner.sent.concat(), frames.concat());
        });
    }
}
