//! Requests between peers, as JSON: `{"wire", "op", "body"}`, answered by `{"wire", "ok"}` or `{"wire", "error"}`.
//!
//! `wire` is the version of the protocol. Peers whose versions differ refuse each other, and say which one to upgrade.

use nocturne_protocol::{
    Code, Error, Result, limits,
    ports::{Network, PeerId, Standing},
    record::json,
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;

use crate::replica::{Rate, RateClass};

/// This goes up with every change to a request, a reply or the ranking of results.
pub const WIRE_VERSION: u32 = 4;
/// The first release named no version in its messages. Its peers still have to be told to upgrade.
const UNNAMED_VERSION: u32 = 1;

/// A request that one peer makes of another. `RpcTable` checks `CALLER` and `RATE` before any handler runs.
pub trait Rpc: Serialize + DeserializeOwned {
    const OP: &str;
    /// The lowest standing that may make the request.
    const CALLER: Standing;
    const RATE: Rate;
    type Reply: Serialize + DeserializeOwned;
}

#[derive(Serialize, Deserialize)]
struct RequestEnvelope<'a, Body> {
    wire: Option<u32>,
    op: &'a str,
    body: Body,
}

#[derive(Serialize, Deserialize)]
struct ReplyEnvelope {
    #[serde(skip_serializing_if = "Option::is_none")]
    wire: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ok: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<Error>,
}

/// An encoded request, which can go to any number of peers. All code that sends it is compiled once, whatever its type.
pub struct OutgoingRequest {
    message: String,
    op: &'static str,
    class: Option<RateClass>,
}

impl OutgoingRequest {
    pub fn new<R: Rpc>(request: &R) -> Result<Self> {
        let message = json::to_string(&RequestEnvelope { wire: Some(WIRE_VERSION), op: R::OP, body: request })?;
        limits::check_bytes("the request", &message, limits::WIRE_BYTES)?;
        Ok(Self { message, op: R::OP, class: R::RATE.class() })
    }

    /// Sends the request over a bare connection, which need not be a link.
    pub async fn send(&self, network: &dyn Network, peer: PeerId) -> Result<Box<RawValue>> {
        unwrap_reply(&network.request(peer, self.to_bytes()).await?)
    }

    pub(super) fn op(&self) -> &'static str {
        self.op
    }

    pub(super) fn class(&self) -> Option<RateClass> {
        self.class
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        self.message.clone().into_bytes()
    }
}

/// Takes a reply out of its envelope, and returns the error in it if there is one.
pub(super) fn unwrap_reply(message: &[u8]) -> Result<Box<RawValue>> {
    let reply: ReplyEnvelope = json::parse(as_text(message)?).map_err(malformed_reply)?;
    check_versions(WIRE_VERSION, reply.wire.unwrap_or(UNNAMED_VERSION))?;
    match reply.error {
        Some(error) => Err(error),
        None => Ok(reply.ok.unwrap_or_else(|| RawValue::NULL.to_owned())),
    }
}

pub(super) fn parse_reply<R: Rpc>(reply: &RawValue) -> Result<R::Reply> {
    json::parse(reply.get()).map_err(malformed_reply)
}

fn malformed_reply(error: Error) -> Error {
    Error::invalid(format!("the peer's reply makes no sense: {error}"))
}

/// Makes a request over a bare connection, which need not be a link.
pub(super) async fn call<R: Rpc>(network: &dyn Network, peer: PeerId, request: &R) -> Result<R::Reply> {
    parse_reply::<R>(&OutgoingRequest::new(request)?.send(network, peer).await?)
}

/// A request from a peer, with its body still unread.
pub struct IncomingRequest<'a>(RequestEnvelope<'a, &'a RawValue>);

impl<'a> IncomingRequest<'a> {
    pub fn read(message: &'a [u8]) -> Result<Self> {
        json::parse(as_text(message)?).map(Self)
    }

    pub fn op(&self) -> &str {
        self.0.op
    }

    pub fn body(&self) -> &RawValue {
        self.0.body
    }
}

/// Reads a request, has `handler` answer it if its version is this node's, and encodes the reply.
pub async fn answer_with(
    message: &[u8],
    handler: impl AsyncFnOnce(&IncomingRequest<'_>) -> Result<Box<RawValue>>,
) -> Vec<u8> {
    let request = match IncomingRequest::read(message) {
        Ok(request) => request,
        Err(error) => return encode_reply(Some(WIRE_VERSION), Err(error)),
    };
    let result = match check_versions(request.0.wire.unwrap_or(UNNAMED_VERSION), WIRE_VERSION) {
        Ok(()) => handler(&request).await,
        Err(error) => Err(error),
    };
    // A peer that names no version cannot read a reply that names one, and would never learn why it is refused.
    encode_reply(request.0.wire.and(Some(WIRE_VERSION)), result)
}

fn encode_reply(wire: Option<u32>, result: Result<Box<RawValue>>) -> Vec<u8> {
    let reply = match result {
        Ok(body) => ReplyEnvelope { wire, ok: Some(body), error: None },
        Err(error) => ReplyEnvelope { wire, ok: None, error: Some(error) },
    };
    json::to_string(&reply).unwrap_or_default().into_bytes()
}

/// Returns the refusal of a request that only a holder can answer.
pub fn holds_nothing() -> Error {
    Error::invalid("this node holds no entries: it is no server, or one that only relays")
}

/// Fails if two wire versions differ. The error is worded for the node that asked, which is the one that shows it.
fn check_versions(asker: u32, answerer: u32) -> Result<()> {
    if asker == answerer {
        return Ok(());
    }
    let older = if asker < answerer { "this node" } else { "that peer" };
    Err(Code::UpgradeRequired.error(format!(
        "this node speaks wire version {asker} and its peer speaks {answerer}; upgrade Nocturne Mesh on {older}. \
         What waits to be sent is kept until then"
    )))
}

fn as_text(message: &[u8]) -> Result<&str> {
    str::from_utf8(message).map_err(|_| Error::invalid("the message is not UTF-8"))
}

#[cfg(test)]
mod tests {
    use futures::executor::block_on;
    use serde_json::{Value, json};

    use super::*;

    fn reply_to(request: Value) -> Value {
        let echo = async |call: &IncomingRequest<'_>| Ok(call.body().to_owned());
        serde_json::from_slice(&block_on(answer_with(request.to_string().as_bytes(), echo))).unwrap()
    }

    #[test]
    fn a_request_of_another_version_is_refused_with_the_side_to_upgrade() {
        let same = reply_to(json!({ "wire": WIRE_VERSION, "op": "echo", "body": 7 }));
        assert_eq!(same, json!({ "wire": WIRE_VERSION, "ok": 7 }));

        let older = reply_to(json!({ "op": "echo", "body": 7 }));
        assert_eq!(Vec::from_iter(older.as_object().unwrap().keys()), ["error"]);
        assert!(older["error"]["message"].as_str().unwrap().contains("upgrade Nocturne Mesh on this node"));

        let newer = reply_to(json!({ "wire": WIRE_VERSION + 1, "op": "echo", "body": 7 }));
        assert_eq!(newer["error"]["code"], "UPGRADE_REQUIRED");
        assert!(newer["error"]["message"].as_str().unwrap().contains("on that peer"));
    }

    #[test]
    fn a_reply_of_another_version_is_refused_with_the_side_to_upgrade() {
        let refusal = |reply: Value| unwrap_reply(reply.to_string().as_bytes()).unwrap_err().message;
        assert!(refusal(json!({ "ok": 7 })).contains("on that peer"));
        assert!(refusal(json!({ "wire": WIRE_VERSION + 1, "ok": 7 })).contains("on this node"));
    }
}
