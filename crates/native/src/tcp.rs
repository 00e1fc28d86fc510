//! TCP connections. Between native servers one can carry Noise and Yamux directly, without WebSocket's framing.

use std::{io, net::SocketAddr};

use anyhow::Result;
use axum::serve::Listener;
use futures::{SinkExt, TryStreamExt, future};
use nocturne_net::{Acceptor, DialFailure, Socket};
use tokio::net::{TcpListener, TcpStream, lookup_host};
use tokio_util::{
    bytes::Bytes,
    codec::{BytesCodec, Framed},
};

/// The name is resolved in a step of its own, since the system's error does not say which step failed.
pub async fn connect(host: &str, port: u16) -> io::Result<TcpStream> {
    let addresses =
        lookup_host((host, port)).await.map_err(|error| DialFailure::UnknownHost.error(error.to_string()))?;
    let stream = TcpStream::connect(addresses.collect::<Vec<_>>().as_slice()).await?;
    _ = stream.set_nodelay(true);
    Ok(stream)
}

/// Waits for the next connection. axum's `accept` waits out failures, such as running out of file descriptors.
pub async fn accept(listener: &mut TcpListener) -> (TcpStream, SocketAddr) {
    let (stream, client) = Listener::accept(listener).await;
    _ = stream.set_nodelay(true);
    (stream, client)
}

/// Hands each connection on the port of `--tcp-port` to the node's network.
pub async fn serve(listener: Option<TcpListener>, mut acceptor: Acceptor) -> Result<()> {
    let Some(mut listener) = listener else { return Ok(()) };
    loop {
        let (stream, _) = accept(&mut listener).await;
        acceptor.accept(socket(stream));
    }
}

pub fn socket(stream: TcpStream) -> Socket {
    let chunks = Framed::new(stream, BytesCodec::new()).map_ok(Vec::from);
    Box::pin(chunks.with(|bytes: Vec<u8>| future::ok(Bytes::from(bytes))))
}
