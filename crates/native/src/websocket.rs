//! Dialled and accepted WebSockets, as the streams of binary messages that the network's transport takes.

use std::{error::Error, io};

use axum::{extract::ws, http::StatusCode};
use futures::{
    FutureExt, Sink, SinkExt, Stream, TryStreamExt,
    future::{self, BoxFuture},
};
use nocturne_net::{Dial, DialFailure, Socket};
use nocturne_protocol::limits;
use reqwest::Url;
use tokio_rustls::rustls;
use tokio_tungstenite::tungstenite::{self, Message, protocol::WebSocketConfig};

use crate::tcp;

/// The library's default would cost each idle connection 128 KiB.
pub const READ_BUFFER_BYTES: usize = 2 * 1024;

pub struct Dialler;

impl Dial for Dialler {
    fn dial(&self, url: String) -> BoxFuture<'static, io::Result<Socket>> {
        dial(url).boxed()
    }

    fn speaks_tcp(&self) -> bool {
        true
    }
}

async fn dial(url: String) -> io::Result<Socket> {
    let parsed = Url::parse(&url).map_err(io::Error::other)?;
    let host = parsed.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let stream = tcp::connect(host, parsed.port_or_known_default().unwrap_or_default()).await?;
    if parsed.scheme() == "tcp" {
        return Ok(tcp::socket(stream));
    }
    let config = WebSocketConfig::default()
        .read_buffer_size(READ_BUFFER_BYTES)
        .max_message_size(Some(limits::FRAME_BYTES))
        .max_frame_size(Some(limits::FRAME_BYTES));
    let (websocket, _) =
        tokio_tungstenite::client_async_tls_with_config(url, stream, Some(config), None).await.map_err(classify)?;
    Ok(binary_messages(websocket, |message| match message {
        Message::Binary(bytes) => Some(bytes.into()),
        _ => None,
    }))
}

/// Names the kind of failure of a TLS or WebSocket handshake.
fn classify(error: tungstenite::Error) -> io::Error {
    match error {
        tungstenite::Error::Io(error) => match error.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(rustls::Error::InvalidCertificate(_)) => DialFailure::BadCertificate.error(error.to_string()),
            Some(_) => DialFailure::NotTls.error(error.to_string()),
            None if error.kind() == io::ErrorKind::UnexpectedEof => DialFailure::NotTls.error(error.to_string()),
            None => error,
        },
        tungstenite::Error::Http(ref response) if response.status() == StatusCode::SERVICE_UNAVAILABLE => {
            DialFailure::ServerUnavailable.error(error.to_string())
        }
        tungstenite::Error::Http(_) => DialFailure::NotWebSocket.error(error.to_string()),
        _ => io::Error::other(error),
    }
}

pub fn accepted(websocket: ws::WebSocket) -> Socket {
    binary_messages(websocket, |message| match message {
        ws::Message::Binary(bytes) => Some(bytes.into()),
        _ => None,
    })
}

/// Adapts a WebSocket of either library. `bytes_of` returns `None` for the messages to skip, such as pings.
fn binary_messages<M, E>(
    websocket: impl Stream<Item = Result<M, E>> + Sink<M, Error = E> + Send + 'static,
    bytes_of: fn(M) -> Option<Vec<u8>>,
) -> Socket
where
    M: From<Vec<u8>> + Send + 'static,
    E: Error + Send + Sync + 'static,
{
    let messages = websocket.sink_map_err(io::Error::other).with(|bytes| future::ok(M::from(bytes)));
    Box::pin(messages.map_err(io::Error::other).try_filter_map(move |message| future::ok(bytes_of(message))))
}
