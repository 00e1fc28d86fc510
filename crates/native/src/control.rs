//! The client protocol on a local socket, a message a line: the server's side, and enough of a client for subcommands.

use std::{fs, path::PathBuf, time::Duration};

use anyhow::{Context, Result, bail};
use futures::{FutureExt, SinkExt, StreamExt, TryFutureExt};
use nocturne_core::Node;
use nocturne_protocol::{Code, Error, limits};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    sync::mpsc,
    time::timeout,
};
use tokio_util::codec::{Framed, LinesCodec};

use crate::home::{
    Home,
    platform::{self, Listener},
};

/// Messages that a client has not read yet. Past this it is cut off.
const BACKLOG: usize = 8192;
/// While a command waits for its answer, it asks this often whether the server is still there.
const PING_AFTER: Duration = Duration::from_secs(1);
/// A server that says nothing for this long is taken to be hung.
const SILENCE: Duration = Duration::from_secs(10);

pub struct Socket {
    listener: Listener,
    path: PathBuf,
}

impl Socket {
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
                    tokio::task::spawn_local(client.and_then(|stream| converse(node, stream).map(Ok)));
                }
                Err(error) => {
                    tracing::warn!("could not accept a local client: {error}");
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
            }
        }
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
    }
}

async fn converse(node: Node, stream: impl AsyncRead + AsyncWrite) {
    let (mut writer, mut reader) =
        Framed::new(stream, LinesCodec::new_with_max_length(limits::CLIENT_MESSAGE_BYTES)).split();
    let (queue, mut queued) = mpsc::channel(BACKLOG);
    let (overflow, mut overflowed) = mpsc::channel(1);
    let session = node.session(move |message| _ = queue.try_send(message).map_err(|_| overflow.try_send(())));
    let read = async {
        while let Some(Ok(line)) = reader.next().await {
            session.receive(&line);
        }
    };
    let write = async {
        while let Some(message) = queued.recv().await
            && writer.send(message).await.is_ok()
        {}
    };
    tokio::select! { () = read => {}, () = write => {}, _ = overflowed.recv() => {} }
}

/// Makes one request of the server that runs on the home. A request may take long, as long as the server shows that it
/// is alive.
pub async fn call(home: &Home, operation: &str, arguments: Value) -> Result<Value> {
    let Ok(stream) = in_time(platform::connect(&home.socket())).await? else {
        bail!("no server is running on {}; start nocturned first, with the same --home", home.path().display());
    };
    let mut lines = Framed::new(stream, LinesCodec::new());
    // The server greets first. One that is hung gets no request, which it would carry out whenever it woke.
    in_time(lines.next()).await?;
    let token = getrandom::u64()?.to_string();
    in_time(lines.send(json!({ "id": 1, "token": token, "request": { operation: arguments } }).to_string())).await??;
    loop {
        let line = match timeout(PING_AFTER, lines.next()).await {
            Ok(line) => line,
            Err(_) => {
                // An empty message asks for another greeting.
                let ping = async { lines.send("").await.ok().and(lines.next().await) };
                in_time(ping).await.context("it is not known whether the request was carried out")?
            }
        };
        let mut message: Value = serde_json::from_str(&line.context("the server stopped before it answered")??)?;
        if let Some(error) = message.get("error") {
            bail!(serde_json::from_value::<Error>(error.clone())?);
        }
        if let Some(response) = message.get_mut("response") {
            return Ok(response[operation].take());
        }
    }
}

async fn in_time<T>(step: impl Future<Output = T>) -> Result<T, Error> {
    timeout(SILENCE, step).await.map_err(|_| {
        let seconds = SILENCE.as_secs();
        Code::Timeout
            .error(format!("the server has not answered for {seconds} s; it may be suspended or stuck, so restart it"))
    })
}
