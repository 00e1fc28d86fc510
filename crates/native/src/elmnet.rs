//! Accepts Elmnet's connections. On loopback with no certificate that is its local swarm mode, and otherwise its live mode.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use axum::serve::Listener;
use nocturne_core::{Node, server::ElmnetTerms};
use tokio::{net::TcpListener, sync::Semaphore, task::spawn_local, time::timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::compat::TokioAsyncReadCompatExt;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// Further ones wait in the system's queue.
const CONNECTIONS: usize = 256;

pub struct Port {
    pub listener: TcpListener,
    pub tls: Option<TlsAcceptor>,
    pub terms: ElmnetTerms,
}

pub async fn serve(port: Option<Port>, node: &Node) -> Result<()> {
    let Some(Port { mut listener, tls, terms }) = port else { return Ok(()) };
    let room = Arc::new(Semaphore::new(CONNECTIONS));
    loop {
        let place = room.clone().acquire_owned().await?;
        let (stream, client) = Listener::accept(&mut listener).await;
        _ = stream.set_nodelay(true);
        let (node, tls, terms, client) = (node.clone(), tls.clone(), terms.clone(), client.ip().to_string());
        spawn_local(async move {
            match tls {
                None => node.server().speak_elmnet(Box::pin(stream.compat()), client, terms).await,
                Some(tls) => {
                    if let Ok(Ok(stream)) = timeout(HANDSHAKE_TIMEOUT, tls.accept(stream)).await {
                        node.server().speak_elmnet(Box::pin(stream.compat()), client, terms).await;
                    }
                }
            }
            drop(place);
        });
    }
}
