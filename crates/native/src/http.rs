//! One port for both: WebSockets go to the node's network, and other requests to its HTTP routes.

use anyhow::Result;
use axum::{
    Router,
    body::Body,
    extract::{State, WebSocketUpgrade, ws::rejection::WebSocketUpgradeRejection},
    http::{Method, StatusCode, Uri},
    response::{IntoResponse, Response},
    serve::ListenerExt,
};
use nocturne_core::{HttpResponse, Node, limits, net::Acceptor};
use tokio::{
    net::TcpListener,
    sync::{mpsc, oneshot},
};

use crate::websocket;

const QUEUE: usize = 256;

/// axum runs on any thread and the node on one, so requests cross over in a channel.
#[derive(Clone)]
struct Shared {
    requests: mpsc::Sender<(Method, Uri, oneshot::Sender<HttpResponse>)>,
    acceptor: Acceptor,
}

pub async fn serve(listener: TcpListener, node: &Node, acceptor: Acceptor) -> Result<()> {
    let (requests, mut queue) = mpsc::channel(QUEUE);
    let app = Router::new().fallback(handle).with_state(Shared { requests, acceptor });
    let answer = async {
        while let Some((method, uri, reply)) = queue.recv().await {
            _ = reply.send(node.http(method.as_str(), uri.path()));
        }
    };
    let listener = listener.tap_io(|stream| _ = stream.set_nodelay(true));
    Ok(tokio::join!(axum::serve(listener, app), answer).0?)
}

async fn handle(
    State(mut shared): State<Shared>,
    method: Method,
    uri: Uri,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Response {
    if let Ok(upgrade) = upgrade {
        return upgrade
            .read_buffer_size(websocket::READ_BUFFER_BYTES)
            .max_message_size(limits::FRAME_BYTES)
            .max_frame_size(limits::FRAME_BYTES)
            .on_upgrade(async move |socket| shared.acceptor.accept(websocket::accepted(socket)));
    }
    let (reply, answer) = oneshot::channel();
    _ = shared.requests.send((method, uri, reply)).await;
    let Ok(HttpResponse { status, headers, body }) = answer.await else {
        return StatusCode::SERVICE_UNAVAILABLE.into_response();
    };
    let response =
        headers.into_iter().fold(Response::builder().status(status), |it, (name, value)| it.header(name, value));
    response.body(Body::from(body)).unwrap_or_else(|_| StatusCode::INTERNAL_SERVER_ERROR.into_response())
}
