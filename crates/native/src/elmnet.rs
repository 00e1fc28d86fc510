//! Accepts Elmnet's connections. On loopback with no certificate that is its local swarm mode, and otherwise its live
//! mode.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use nocturne_core::{Node, server::ElmnetConfig};
use tokio::{net::TcpListener, sync::Semaphore, task::spawn_local, time::timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::compat::TokioAsyncReadCompatExt;

use crate::tcp;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// Further connections wait in the system's queue.
const MAX_CONNECTIONS: usize = 256;

pub struct ElmnetPort {
    pub listener: TcpListener,
    pub tls: Option<TlsAcceptor>,
    pub terms: ElmnetConfig,
}

pub async fn serve(port: Option<ElmnetPort>, node: &Node) -> Result<()> {
    let Some(ElmnetPort { mut listener, tls, terms }) = port else { return Ok(()) };
    let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    loop {
        let permit = permits.clone().acquire_owned().await?;
        let (stream, client) = tcp::accept(&mut listener).await;
        let client = client.ip().to_string();
        let node = node.clone();
        let tls = tls.clone();
        let terms = terms.clone();
        spawn_local(async move {
            match tls {
                None => node.server().speak_elmnet(Box::pin(stream.compat()), client, terms).await,
                Some(tls) => {
                    if let Ok(Ok(stream)) = timeout(HANDSHAKE_TIMEOUT, tls.accept(stream)).await {
                        node.server().speak_elmnet(Box::pin(stream.compat()), client, terms).await;
                    }
                }
            }
            drop(permit);
        });
    }
}
