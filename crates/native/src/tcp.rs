//! Plain TCP between native servers. It carries the same Noise and Yamux, without WebSocket's framing.

use std::io;

use anyhow::Result;
use axum::serve::Listener;
use futures::{SinkExt, TryStreamExt, future};
use nocturne_net::{Acceptor, Socket};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::{
    bytes::Bytes,
    codec::{BytesCodec, Framed},
};

pub async fn dial(authority: &str) -> io::Result<Socket> {
    TcpStream::connect(authority).await.map(socket)
}

pub async fn serve(listener: Option<TcpListener>, mut acceptor: Acceptor) -> Result<()> {
    let Some(mut listener) = listener else { return Ok(()) };
    loop {
        acceptor.accept(socket(Listener::accept(&mut listener).await.0));
    }
}

fn socket(stream: TcpStream) -> Socket {
    _ = stream.set_nodelay(true);
    let pieces = Framed::new(stream, BytesCodec::new()).map_ok(Vec::from);
    Box::pin(pieces.with(|bytes: Vec<u8>| future::ok(Bytes::from(bytes))))
}
