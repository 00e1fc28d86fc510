//! One port for both: WebSockets go to the node's network, and other requests to the core's HTTP routes.

use std::{net::SocketAddr, pin::pin, sync::Arc, time::Duration};

use anyhow::Result;
use axum::{
    Extension, Router,
    body::Body,
    extract::{State, WebSocketUpgrade, ws::rejection::WebSocketUpgradeRejection},
    http::{HeaderMap, Method, StatusCode, Uri, header},
    response::{IntoResponse, Response},
    serve::Listener,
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

use crate::{tls::HTTP_2, websocket};

/// The dashboard's files by name.
static SITE: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/site.rs"));

/// For a request's headers, and for an idle connection until its next request.
const HEADER_TIMEOUT: Duration = Duration::from_secs(15);
/// Further ones wait in the system's queue. A WebSocket no longer counts, once it is upgraded.
const CONNECTIONS: usize = 1024;
/// Of one HTTP/2 connection, which is asked to end after its lifetime so that an idle one does not keep its place.
const STREAMS: u32 = 32;
const LIFETIME: Duration = Duration::from_secs(60);
/// That are being read or answered.
static BODIES: Semaphore = Semaphore::const_new(256);

/// A request on its way to the node, which a handler cannot hold since it must be `Send`.
struct Question {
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
    let (questions, mut asked) = mpsc::channel(CONNECTIONS);
    let answer =
        stream::poll_fn(|context| asked.poll_recv(context)).for_each_concurrent(CONNECTIONS, async |question| {
            let Question { method, uri, headers, body, client, reply } = question;
            let accept_encoding =
                headers.get(header::ACCEPT_ENCODING).and_then(|it| it.to_str().ok()).unwrap_or_default();
            let client = &client.ip().to_canonical().to_string();
            // HTTP/2 names the host in the URI.
            let host = uri.host().or_else(|| headers.get(header::HOST)?.to_str().ok()).unwrap_or_default();
            let request = http::Request {
                method: method.as_str(),
                path: uri.path(),
                accept_encoding,
                body: &body,
                client,
                host,
                dashboard,
            };
            _ = reply.send(http::respond(&request, |name| file(name).is_some(), Some(node.server())).await);
        });
    tokio::join!(accept(listener, tls, Router::new().fallback(handle).with_state((acceptor, questions))), answer).0
}

/// `axum::serve` would keep a silent connection for ever.
async fn accept(mut listener: TcpListener, tls: Option<TlsAcceptor>, router: Router) -> Result<()> {
    let room = Arc::new(Semaphore::new(CONNECTIONS));
    loop {
        let place = room.clone().acquire_owned().await?;
        let (stream, client) = Listener::accept(&mut listener).await;
        _ = stream.set_nodelay(true);
        let (router, tls) = (router.clone().layer(Extension(client)), tls.clone());
        tokio::spawn(async move {
            match tls {
                None => {
                    // Without TLS, a client that knows of HTTP/2 opens with its preface.
                    let mut start = [0; 3];
                    if let Ok(Ok(_)) = timeout(HEADER_TIMEOUT, stream.peek(&mut start)).await {
                        converse(stream, &start == b"PRI", router).await;
                    }
                }
                Some(tls) => {
                    if let Ok(Ok(stream)) = timeout(HEADER_TIMEOUT, tls.accept(stream)).await {
                        let is_http_2 = stream.get_ref().1.alpn_protocol() == Some(HTTP_2);
                        converse(stream, is_http_2, router).await;
                    }
                }
            }
            drop(place);
        });
    }
}

async fn converse(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, is_http_2: bool, router: Router) {
    let (stream, service) = (TokioIo::new(stream), TowerToHyperService::new(router));
    if is_http_2 {
        let mut builder = http2::Builder::new(TokioExecutor::new());
        let mut connection = pin!(builder.max_concurrent_streams(STREAMS).serve_connection(stream, service));
        if timeout(LIFETIME, &mut connection).await.is_err() {
            connection.as_mut().graceful_shutdown();
            _ = timeout(LIFETIME, connection).await;
        }
    } else {
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT);
        _ = builder.serve_connection(stream, service).with_upgrades().await;
    }
}

async fn handle(
    State((mut acceptor, questions)): State<(Acceptor, mpsc::Sender<Question>)>,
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
        if method == Method::POST { (BODIES.acquire().await.ok(), read(body).await) } else { (None, Vec::new()) }
    };
    let Ok((_place, body)) = timeout(HEADER_TIMEOUT, reading).await else {
        return StatusCode::REQUEST_TIMEOUT.into_response();
    };
    let (reply, answer) = oneshot::channel();
    _ = questions.send(Question { method, uri, headers, body, client, reply }).await;
    let Ok(http::Response { status, headers, body }) = answer.await else {
        return StatusCode::SERVICE_UNAVAILABLE.into_response();
    };
    let body = match body {
        http::Body::Text(text) => Body::from(text),
        http::Body::File(name) => Body::from(file(&name).unwrap_or_default()),
    };
    let response =
        headers.into_iter().fold(Response::builder().status(status), |it, (name, value)| it.header(name, value));
    response.body(body).unwrap_or_else(|_| StatusCode::INTERNAL_SERVER_ERROR.into_response())
}

/// Keeps one byte past the limit. The rest is read too, or the caller would get a reset in place of the refusal.
async fn read(body: Body) -> Vec<u8> {
    let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
    while let Some(Ok(chunk)) = chunks.next().await {
        bytes.extend(chunk.iter().take(limits::BODY_BYTES + 1 - bytes.len()));
    }
    bytes
}

fn file(name: &str) -> Option<&'static [u8]> {
    SITE.iter().find(|(known, _)| *known == name).map(|(_, bytes)| *bytes)
}
