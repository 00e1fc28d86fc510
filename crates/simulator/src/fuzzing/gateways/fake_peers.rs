//! In-memory peers for the gateways to talk to.

use std::{
    cell::{Cell, RefCell},
    io,
    net::IpAddr,
    pin::Pin,
    rc::Rc,
    task::{Context, Poll},
};

use async_trait::async_trait;
use futures::{AsyncRead, AsyncWrite, io::Cursor};
use nocturne_protocol::{
    Code, Result,
    ports::{ByteStream, Web},
    record::Hash,
};
use prost::encoding::{bytes, encode_varint};
use serde_json::Value;

use crate::fuzzing::fixture::outsider;

/// The fake node becomes unreachable after so many answers. One that always had more would be asked a thousand times.
const MAX_ANSWERS: usize = 12;

/// Returns a stream that yields the input and ends, and a buffer of what is written to it.
pub fn pipe(input: Vec<u8>) -> (ByteStream, Rc<RefCell<Vec<u8>>>) {
    let output = Rc::<RefCell<Vec<u8>>>::default();
    (Box::pin(ScriptedStream(Cursor::new(input), output.clone())), output)
}

struct ScriptedStream(Cursor<Vec<u8>>, Rc<RefCell<Vec<u8>>>);

impl AsyncRead for ScriptedStream {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context<'_>, buffer: &mut [u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_read(context, buffer)
    }
}

impl AsyncWrite for ScriptedStream {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.1.borrow_mut().extend(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_close(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

/// Returns the GossipSub frame with which the guest subscribes to an envelope's topic, and publishes it there.
pub fn frame(envelope: &[u8]) -> Vec<u8> {
    let field = |tag, value: &[u8]| {
        let mut encoded = Vec::new();
        bytes::encode(tag, &value.to_vec(), &mut encoded);
        encoded
    };
    let key = outsider(3);
    let document = serde_json::from_slice::<Value>(envelope).unwrap_or_default();
    let topic = document["topic"].as_str().unwrap_or_default().as_bytes();
    let number = Hash::of(&[envelope]).0;
    let message =
        [field(1, &key.public().peer_id().to_bytes()), field(2, envelope), field(3, &number[..8]), field(4, topic)]
            .concat();
    let signature = field(5, &key.sign(&[b"libp2p-pubsub:", message.as_slice()].concat()).0);
    let subscription = [vec![8, 1], field(2, topic)].concat();
    let body = [field(1, &subscription), field(2, &[message, signature].concat())].concat();
    let mut length = Vec::new();
    encode_varint(body.len() as u64, &mut length);
    [length, body].concat()
}

/// A MESH node that answers a sync with the first of its bodies, and all else with the last.
pub struct FakeMeshNode {
    status: u16,
    bodies: Vec<String>,
    answered: Cell<usize>,
}

impl FakeMeshNode {
    pub fn new(status: u16, bodies: &[Vec<u8>]) -> Self {
        let bodies = bodies.iter().map(|body| String::from_utf8_lossy(body).into()).collect();
        Self { status, bodies, answered: Cell::new(0) }
    }
}

#[async_trait(?Send)]
impl Web for FakeMeshNode {
    async fn addresses(&self, _: &str) -> Result<Vec<IpAddr>> {
        Ok(Vec::new())
    }

    async fn get(&self, _: &str, _: IpAddr, _: usize) -> Result<String> {
        Err(Code::Unreachable.error("it has no pages"))
    }

    async fn exchange(&self, url: &str, _: Option<String>, _: usize) -> Result<(u16, String)> {
        self.answered.update(|count| count + 1);
        let body = if url.ends_with("sync") { self.bodies.first() } else { self.bodies.last() };
        match body {
            Some(body) if self.answered.get() <= MAX_ANSWERS => Ok((self.status, body.clone())),
            _ => Err(Code::Unreachable.error("it has gone")),
        }
    }
}
