//! Makes one request of the server that runs on a home. A request may take long, as long as the server shows that it is
//! alive.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use futures::{SinkExt, StreamExt};
use nocturne_protocol::{Code, Error};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::time::timeout;
use tokio_util::codec::{Framed, LinesCodec};

use crate::home::{Home, platform};

/// While a command waits for its answer, it asks this often whether the server is still there.
const PING_INTERVAL: Duration = Duration::from_secs(1);
/// A server that says nothing for this long is taken to be hung.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(10);

/// A line from the server. Greetings and events have neither field.
#[derive(Deserialize)]
struct Answer {
    error: Option<Error>,
    response: Option<Value>,
}

pub async fn call(home: &Home, name: &str, arguments: &impl Serialize) -> Result<Value> {
    let Ok(stream) = within_timeout(platform::connect(&home.socket())).await? else {
        bail!("no server is running on {}; start nocturned first, with the same --home", home.path().display());
    };
    let mut lines = Framed::new(stream, LinesCodec::new());
    // The server greets first. One that is hung gets no request, which it would carry out whenever it woke.
    within_timeout(lines.next()).await?;
    let request = json!({ "id": 1, "token": getrandom::u64()?.to_string(), "request": { name: arguments } });
    within_timeout(lines.send(request.to_string())).await??;
    loop {
        let line = match timeout(PING_INTERVAL, lines.next()).await {
            Ok(line) => line,
            Err(_) => {
                // An empty message asks for another greeting.
                let ping = async {
                    lines.send("").await.ok()?;
                    lines.next().await
                };
                within_timeout(ping).await.context("it is not known whether the request was carried out")?
            }
        };
        let answer: Answer = serde_json::from_str(&line.context("the server stopped before it answered")??)?;
        if let Some(error) = answer.error {
            bail!(error);
        }
        if let Some(mut response) = answer.response {
            return Ok(response[name].take());
        }
    }
}

async fn within_timeout<T>(step: impl Future<Output = T>) -> Result<T, Error> {
    timeout(SILENCE_TIMEOUT, step).await.map_err(|_| {
        let seconds = SILENCE_TIMEOUT.as_secs();
        Code::Timeout
            .error(format!("the server has not answered for {seconds} s; it may be suspended or stuck, so restart it"))
    })
}
