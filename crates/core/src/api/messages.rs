//! The client protocol: one JSON object a message, over whatever carries text between a client and the node's host.

use nocturne_protocol::{Error, ports::Purpose};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Event, Response};
use crate::live::LiveEvent;

/// Raised when a client of the version before could no longer work with this host.
pub const PROTOCOL: u32 = 2;

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct ClientMessage<'a> {
    pub id: u64,
    /// Unique to the request, and the same when it is sent again.
    pub token: &'a str,
    /// True if it was sent before, to a host that died without answering.
    #[serde(default)]
    pub repeat: bool,
    /// Shares the text even if it seems to have a credential. It is apart from the request, which may come from a file.
    #[serde(default)]
    pub allow_secrets: bool,
    #[cfg_attr(feature = "typescript", ts(type = "Request"))]
    pub request: &'a RawValue,
}

#[derive(Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(untagged)]
#[allow(clippy::large_enum_variant, reason = "each is written out as soon as it is made")]
pub enum HostMessage<'a> {
    /// The first of a session, with the protocol's version.
    Hello {
        hello: u32,
    },
    Response {
        id: u64,
        response: Response,
    },
    /// The id is `null` if the message was too broken to have one.
    Failure {
        id: Option<u64>,
        error: Error,
    },
    Event {
        event: &'a Event,
    },
    /// Only for the clients that it concerns.
    Live {
        live: &'a LiveEvent,
    },
    /// Only for a client that has lent its model.
    Embed {
        embed: EmbedRequest<'a>,
    },
}

#[derive(Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct EmbedRequest<'a> {
    pub id: u32,
    pub texts: &'a [String],
    pub purpose: Purpose,
}

/// The answer to an `EmbedRequest`.
#[derive(Debug, Default, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
pub struct Embedded {
    pub id: u32,
    pub vectors: Option<Vec<Vec<f32>>>,
    pub error: Option<String>,
}
