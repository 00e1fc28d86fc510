//! Requests between peers, as JSON: `{"op", "body"}`, answered by `{"ok"}` or `{"error"}`.

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;

use crate::{
    Error, Result, limits,
    ports::{Network, PeerId},
    record::json,
    replica::Class,
};

pub trait Rpc: Serialize + DeserializeOwned {
    const OP: &str;
    /// The rate limit that it counts against.
    const CLASS: Option<Class> = None;
    type Reply: Serialize + DeserializeOwned;
}

#[derive(Serialize, Deserialize)]
struct Envelope<'a, Body> {
    op: &'a str,
    body: Body,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Reply {
    Ok(Box<RawValue>),
    Error(Error),
}

/// Ready to go to any number of peers. Only writing it and reading its reply are compiled for each kind of request.
pub struct Outgoing {
    message: String,
    pub class: Option<Class>,
}

impl Outgoing {
    pub fn new<R: Rpc>(request: &R) -> Result<Self> {
        let message = json::to_string(&Envelope { op: R::OP, body: request })?;
        limits::check_bytes("the request", &message, limits::WIRE_BYTES).map(|()| Self { message, class: R::CLASS })
    }

    pub async fn send(&self, network: &dyn Network, peer: PeerId) -> Result<Box<RawValue>> {
        unwrap_reply(&network.request(peer, self.bytes()).await?)
    }

    pub(super) fn bytes(&self) -> Vec<u8> {
        self.message.clone().into_bytes()
    }
}

pub(super) fn unwrap_reply(message: &[u8]) -> Result<Box<RawValue>> {
    match json::parse(text(message)?).map_err(senseless)? {
        Reply::Ok(reply) => Ok(reply),
        Reply::Error(error) => Err(error),
    }
}

pub fn read_reply<R: Rpc>(reply: &RawValue) -> Result<R::Reply> {
    json::parse(reply.get()).map_err(senseless)
}

fn senseless(error: Error) -> Error {
    Error::invalid(format!("the peer's reply makes no sense: {error}"))
}

pub async fn call<R: Rpc>(network: &dyn Network, peer: PeerId, request: &R) -> Result<R::Reply> {
    read_reply::<R>(&Outgoing::new(request)?.send(network, peer).await?)
}

/// A request from a peer, with its body still unread.
pub struct Call<'a>(Envelope<'a, &'a RawValue>);

impl<'a> Call<'a> {
    pub fn read(message: &'a [u8]) -> Result<Self> {
        json::parse(text(message)?).map(Self)
    }

    pub fn op(&self) -> &str {
        self.0.op
    }

    pub async fn answer<R: Rpc>(&self, handler: impl AsyncFnOnce(R) -> Result<R::Reply>) -> Result<Box<RawValue>> {
        serde_json::value::to_raw_value(&handler(json::parse(self.0.body.get())?).await?).map_err(Error::internal)
    }
}

pub fn encode_reply(reply: Result<Box<RawValue>>) -> Vec<u8> {
    json::to_string(&reply.map_or_else(Reply::Error, Reply::Ok)).unwrap_or_default().into_bytes()
}

fn text(message: &[u8]) -> Result<&str> {
    str::from_utf8(message).map_err(|_| Error::invalid("the message is not UTF-8"))
}
