//! Gives each local client a session with the node.

use std::{fs, path::PathBuf, time::Duration};

use anyhow::{Context, Result};
use futures::{SinkExt, StreamExt};
use nocturne_core::Node;
use nocturne_protocol::limits;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    sync::mpsc,
};
use tokio_util::codec::{Framed, LinesCodec};

use crate::home::{Home, platform::Listener};

/// A client with more unread messages than this is cut off.
const MAX_UNREAD_MESSAGES: usize = 8192;

pub struct ControlSocket {
    listener: Listener,
    path: PathBuf,
}

impl ControlSocket {
    /// The caller holds the home's lock, so whatever is at the path is left from a host that died.
    pub fn bind(home: &Home) -> Result<Self> {
        let path = home.socket();
        _ = fs::remove_file(&path);
        let listener = Listener::bind(&path).with_context(|| format!("could not listen at {}", path.display()))?;
        Ok(Self { listener, path })
    }

    pub async fn serve(&mut self, node: &Node) -> Result<()> {
        loop {
            match self.listener.accept().await {
                Ok(client) => {
                    let node = node.clone();
                    tokio::task::spawn_local(async move {
                        if let Ok(stream) = client.await {
                            run_session(node, stream).await;
                        }
                    });
                }
                Err(error) => {
                    tracing::warn!("could not accept a local client: {error}");
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
            }
        }
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
    }
}

async fn run_session(node: Node, stream: impl AsyncRead + AsyncWrite) {
    let (mut writer, mut reader) =
        Framed::new(stream, LinesCodec::new_with_max_length(limits::CLIENT_MESSAGE_BYTES)).split();
    let (queue, mut queued) = mpsc::channel(MAX_UNREAD_MESSAGES);
    let (overflow, mut overflowed) = mpsc::channel(1);
    let session = node.session(move |message| {
        if queue.try_send(message).is_err() {
            _ = overflow.try_send(());
        }
    });
    let read = async {
        while let Some(Ok(line)) = reader.next().await {
            session.receive(&line);
        }
    };
    let write = async {
        while let Some(message) = queued.recv().await {
            if writer.send(message).await.is_err() {
                break;
            }
        }
    };
    tokio::select! { () = read => {}, () = write => {}, _ = overflowed.recv() => {} }
}
