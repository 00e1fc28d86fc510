//! Dialled and accepted WebSockets, as the streams of binary messages that the core's transport takes.

use std::{error::Error, io};

use axum::extract::ws;
use futures::{
    FutureExt, Sink, SinkExt, Stream, TryStreamExt,
    future::{self, BoxFuture},
};
use nocturne_net::{Dial, Socket};
use nocturne_protocol::limits;
use tokio_tungstenite::tungstenite::{Message, protocol::WebSocketConfig};

use crate::tcp;

/// The library's default would cost each idle connection 128 KiB.
pub const READ_BUFFER_BYTES: usize = 2 * 1024;

pub struct Dialler;

impl Dial for Dialler {
    fn dial(&self, url: String) -> BoxFuture<'static, io::Result<Socket>> {
        let config = WebSocketConfig::default()
            .read_buffer_size(READ_BUFFER_BYTES)
            .max_message_size(Some(limits::FRAME_BYTES))
            .max_frame_size(Some(limits::FRAME_BYTES));
        let dial = async move {
            if let Some(authority) = url.strip_prefix("tcp://") {
                return tcp::dial(authority).await;
            }
            let connected = tokio_tungstenite::connect_async_with_config(url, Some(config), true).await;
            let data = |message| if let Message::Binary(data) = message { Some(data.into()) } else { None };
            Ok(binary(connected.map_err(io::Error::other)?.0, data))
        };
        dial.boxed()
    }

    fn speaks_tcp(&self) -> bool {
        true
    }
}

pub fn accepted(socket: ws::WebSocket) -> Socket {
    binary(socket, |message| if let ws::Message::Binary(data) = message { Some(data.into()) } else { None })
}

fn binary<M, E>(
    socket: impl Stream<Item = Result<M, E>> + Sink<M, Error = E> + Send + 'static,
    data: fn(M) -> Option<Vec<u8>>,
) -> Socket
where
    M: From<Vec<u8>> + Send + 'static,
    E: Error + Send + Sync + 'static,
{
    let messages = socket.sink_map_err(io::Error::other).with(|bytes| future::ok(M::from(bytes)));
    Box::pin(messages.map_err(io::Error::other).try_filter_map(move |message| future::ok(data(message))))
}
