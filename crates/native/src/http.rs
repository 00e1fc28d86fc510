//! The HTTP port. WebSockets go to the node's network, and other requests to the core's HTTP routes.

use std::{net::SocketAddr, pin::pin, sync::Arc, time::Duration};

use anyhow::Result;
use axum::{
    Extension, Router,
    body::Body,
    extract::{State, WebSocketUpgrade, ws::rejection::WebSocketUpgradeRejection},
    http::{HeaderMap, Method, StatusCode, Uri, header},
    response::{IntoResponse, Response},
};
use futures::{StreamExt, stream};
use hyper::server::conn::{http1, http2};
use hyper_util::{
    rt::{TokioExecutor, TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use nocturne_core::{Node, server::http};
use nocturne_net::Acceptor;
use nocturne_protocol::limits;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpListener,
    sync::{Semaphore, mpsc, oneshot},
    time::timeout,
};
use tokio_rustls::TlsAcceptor;

use crate::{tcp, tls::HTTP_2, websocket};

/// The dashboard's files by name.
static DASHBOARD_FILES: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/site.rs"));

/// The timeout for a request's headers, for its body, and for an idle connection until its next request.
const READ_TIMEOUT: Duration = Duration::from_secs(15);
/// Further connections wait in the system's queue. A WebSocket no longer counts, once it is upgraded.
const MAX_CONNECTIONS: usize = 1024;
const MAX_HTTP_2_STREAMS: u32 = 32;
/// An HTTP/2 connection is asked to end after this, so that an idle one does not count against the limit for ever.
const HTTP_2_LIFETIME: Duration = Duration::from_secs(60);
/// Bounds the bodies that are in memory at once.
static BODY_PERMITS: Semaphore = Semaphore::const_new(256);

/// A request on its way to the node. An axum handler must be `Send`, so it cannot hold the node itself.
struct QueuedRequest {
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    body: Vec<u8>,
    client: SocketAddr,
    reply: oneshot::Sender<http::Response>,
}

pub async fn serve(
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    dashboard: http::Dashboard,
    node: &Node,
    acceptor: Acceptor,
) -> Result<()> {
    let (queue, mut queued) = mpsc::channel(MAX_CONNECTIONS);
    let requests = stream::poll_fn(|context| queued.poll_recv(context));
    let answering = requests.for_each_concurrent(MAX_CONNECTIONS, |request| answer(request, dashboard, node));
    let router = Router::new().fallback(handle).with_state((acceptor, queue));
    let (outcome, ()) = tokio::join!(accept(listener, tls, router), answering);
    outcome
}

async fn answer(queued: QueuedRequest, dashboard: http::Dashboard, node: &Node) {
    let header = |name| queued.headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
    let request = http::Request {
        method: queued.method.as_str(),
        path: queued.uri.path(),
        accept_encoding: header(header::ACCEPT_ENCODING),
        body: &queued.body,
        client: &queued.client.ip().to_canonical().to_string(),
        // HTTP/2 names the host in the URI.
        host: queued.uri.host().unwrap_or_else(|| header(header::HOST)),
        dashboard,
    };
    let response = http::respond(&request, |name| dashboard_file(name).is_some(), Some(node.server())).await;
    _ = queued.reply.send(response);
}

/// Accepts connections. `axum::serve` would keep a silent connection for ever.
async fn accept(mut listener: TcpListener, tls: Option<TlsAcceptor>, router: Router) -> Result<()> {
    let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    loop {
        let permit = permits.clone().acquire_owned().await?;
        let (stream, client) = tcp::accept(&mut listener).await;
        let router = router.clone().layer(Extension(client));
        let tls = tls.clone();
        tokio::spawn(async move {
            match tls {
                None => {
                    // Without TLS, a client that knows of HTTP/2 opens with its preface.
                    let mut start = [0; 3];
                    if let Ok(Ok(_)) = timeout(READ_TIMEOUT, stream.peek(&mut start)).await {
                        serve_connection(stream, &start == b"PRI", router).await;
                    }
                }
                Some(tls) => {
                    if let Ok(Ok(stream)) = timeout(READ_TIMEOUT, tls.accept(stream)).await {
                        let is_http_2 = stream.get_ref().1.alpn_protocol() == Some(HTTP_2);
                        serve_connection(stream, is_http_2, router).await;
                    }
                }
            }
            drop(permit);
        });
    }
}

async fn serve_connection(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    is_http_2: bool,
    router: Router,
) {
    let stream = TokioIo::new(stream);
    let service = TowerToHyperService::new(router);
    if is_http_2 {
        let mut builder = http2::Builder::new(TokioExecutor::new());
        let mut connection = pin!(builder.max_concurrent_streams(MAX_HTTP_2_STREAMS).serve_connection(stream, service));
        if timeout(HTTP_2_LIFETIME, &mut connection).await.is_err() {
            connection.as_mut().graceful_shutdown();
            _ = timeout(HTTP_2_LIFETIME, connection).await;
        }
    } else {
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(READ_TIMEOUT);
        _ = builder.serve_connection(stream, service).with_upgrades().await;
    }
}

async fn handle(
    State((mut acceptor, queue)): State<(Acceptor, mpsc::Sender<QueuedRequest>)>,
    Extension(client): Extension<SocketAddr>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
    body: Body,
) -> Response {
    if let Ok(upgrade) = upgrade {
        return upgrade
            .read_buffer_size(websocket::READ_BUFFER_BYTES)
            .max_message_size(limits::FRAME_BYTES)
            .max_frame_size(limits::FRAME_BYTES)
            .on_upgrade(async move |socket| acceptor.accept(websocket::accepted(socket)));
    }
    let reading = async {
        if method == Method::POST {
            (BODY_PERMITS.acquire().await.ok(), read_body(body).await)
        } else {
            (None, Vec::new())
        }
    };
    let Ok((_permit, body)) = timeout(READ_TIMEOUT, reading).await else {
        return StatusCode::REQUEST_TIMEOUT.into_response();
    };
    let (reply, answer) = oneshot::channel();
    _ = queue.send(QueuedRequest { method, uri, headers, body, client, reply }).await;
    let Ok(http::Response { status, headers, body }) = answer.await else {
        return StatusCode::SERVICE_UNAVAILABLE.into_response();
    };
    let body = match body {
        http::Body::Text(text) => Body::from(text),
        http::Body::File(name) => Body::from(dashboard_file(&name).unwrap_or_default()),
    };
    let mut response = Response::builder().status(status);
    for (name, value) in headers {
        response = response.header(name, value);
    }
    response.body(body).unwrap_or_else(|_| StatusCode::INTERNAL_SERVER_ERROR.into_response())
}

/// Keeps one byte past the limit. The rest is read too, or the caller would get a reset in permit of the refusal.
async fn read_body(body: Body) -> Vec<u8> {
    let mut chunks = body.into_data_stream();
    let mut bytes = Vec::new();
    while let Some(Ok(chunk)) = chunks.next().await {
        bytes.extend(chunk.iter().take(limits::BODY_BYTES + 1 - bytes.len()));
    }
    bytes
}

fn dashboard_file(name: &str) -> Option<&'static [u8]> {
    DASHBOARD_FILES.iter().find(|(known, _)| *known == name).map(|(_, bytes)| *bytes)
}
