//! One port for both: WebSockets go to the node's network, and other requests to the core's HTTP routes.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use axum::{
    Router,
    body::Body,
    extract::{State, WebSocketUpgrade, ws::rejection::WebSocketUpgradeRejection},
    http::{HeaderMap, Method, StatusCode, Uri, header},
    response::{IntoResponse, Response},
    serve::Listener,
};
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use nocturne_core::{Node, http, limits, net::Acceptor};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpListener,
    sync::{Semaphore, mpsc, oneshot},
    time::timeout,
};
use tokio_rustls::TlsAcceptor;

use crate::websocket;

/// The dashboard's files by name.
static SITE: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/site.rs"));

/// For a request's headers, and for an idle connection until its next request.
const HEADER_TIMEOUT: Duration = Duration::from_secs(15);
/// Further ones wait in the system's queue. A WebSocket no longer counts, once it is upgraded.
const CONNECTIONS: usize = 1024;

/// A request on its way to the node's thread.
struct Question {
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    reply: oneshot::Sender<http::Response>,
}

pub async fn serve(listener: TcpListener, tls: Option<TlsAcceptor>, node: &Node, acceptor: Acceptor) -> Result<()> {
    let (questions, mut asked) = mpsc::channel(CONNECTIONS);
    let answer = async {
        while let Some(Question { method, uri, headers, reply }) = asked.recv().await {
            let accept_encoding =
                headers.get(header::ACCEPT_ENCODING).and_then(|it| it.to_str().ok()).unwrap_or_default();
            let request = http::Request { method: method.as_str(), path: uri.path(), accept_encoding };
            _ = reply.send(http::respond(&request, |name| file(name).is_some(), Some(node)).await);
        }
    };
    tokio::join!(accept(listener, tls, Router::new().fallback(handle).with_state((acceptor, questions))), answer).0
}

/// `axum::serve` would keep a silent connection for ever.
async fn accept(mut listener: TcpListener, tls: Option<TlsAcceptor>, router: Router) -> Result<()> {
    let room = Arc::new(Semaphore::new(CONNECTIONS));
    loop {
        let place = room.clone().acquire_owned().await?;
        let (stream, _) = Listener::accept(&mut listener).await;
        _ = stream.set_nodelay(true);
        let (router, tls) = (router.clone(), tls.clone());
        tokio::spawn(async move {
            match tls {
                None => converse(stream, router).await,
                Some(tls) => {
                    if let Ok(Ok(stream)) = timeout(HEADER_TIMEOUT, tls.accept(stream)).await {
                        converse(stream, router).await;
                    }
                }
            }
            drop(place);
        });
    }
}

async fn converse(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, router: Router) {
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT);
    _ = builder.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router)).with_upgrades().await;
}

async fn handle(
    State((mut acceptor, questions)): State<(Acceptor, mpsc::Sender<Question>)>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Response {
    if let Ok(upgrade) = upgrade {
        return upgrade
            .read_buffer_size(websocket::READ_BUFFER_BYTES)
            .max_message_size(limits::FRAME_BYTES)
            .max_frame_size(limits::FRAME_BYTES)
            .on_upgrade(async move |socket| acceptor.accept(websocket::accepted(socket)));
    }
    let (reply, answer) = oneshot::channel();
    _ = questions.send(Question { method, uri, headers, reply }).await;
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

fn file(name: &str) -> Option<&'static [u8]> {
    SITE.iter().find(|(known, _)| *known == name).map(|(_, bytes)| *bytes)
}
