//! The codec of requests. Each has a stream of its own with one message each way, so the end of the stream is the only
//! framing.

use std::io;

use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use libp2p::{StreamProtocol, request_response::Codec};
use nocturne_protocol::limits;

#[derive(Clone, Default)]
pub struct WholeStreamCodec;

impl Codec for WholeStreamCodec {
    type Protocol = StreamProtocol;
    type Request = Vec<u8>;
    type Response = Vec<u8>;

    async fn read_request<T: AsyncRead + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
    ) -> io::Result<Vec<u8>> {
        read(io).await
    }

    async fn read_response<T: AsyncRead + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
    ) -> io::Result<Vec<u8>> {
        read(io).await
    }

    async fn write_request<T>(&mut self, _: &StreamProtocol, io: &mut T, message: Vec<u8>) -> io::Result<()>
    where
        T: AsyncWrite + Unpin + Send,
    {
        io.write_all(&message).await
    }

    async fn write_response<T>(&mut self, _: &StreamProtocol, io: &mut T, message: Vec<u8>) -> io::Result<()>
    where
        T: AsyncWrite + Unpin + Send,
    {
        io.write_all(&message).await
    }
}

async fn read(stream: impl AsyncRead + Unpin) -> io::Result<Vec<u8>> {
    let mut message = Vec::new();
    match stream.take(limits::WIRE_BYTES as u64 + 1).read_to_end(&mut message).await? {
        0 => Err(io::ErrorKind::UnexpectedEof.into()),
        1..=limits::WIRE_BYTES => Ok(message),
        _ => Err(io::Error::other(format!("a message is over {} bytes", limits::WIRE_BYTES))),
    }
}
