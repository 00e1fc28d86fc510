//! The client protocol: one JSON object a message, over whatever carries text between a client and the node's host.

use std::{borrow::Cow, fmt};

use nocturne_protocol::{Error, record::json};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::value::{RawValue, to_raw_value};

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
    #[serde(borrow)]
    pub request: NamedJson<'a>,
}

#[derive(Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(untagged)]
pub enum HostMessage<'a> {
    /// The first of a session, with the protocol's version.
    Hello { hello: u32 },
    Response {
        id: u64,
        #[cfg_attr(feature = "typescript", ts(type = "Response"))]
        response: NamedJson<'a>,
    },
    /// The id is `null` if the message was too broken to have one.
    Failure { id: Option<u64>, error: Error },
    Event {
        #[cfg_attr(feature = "typescript", ts(type = "Event"))]
        event: &'a RawValue,
    },
    /// Only for the clients that it concerns.
    Live {
        #[cfg_attr(feature = "typescript", ts(type = "LiveEvent"))]
        live: &'a RawValue,
    },
    /// Only for a client that has lent its model.
    Embed {
        #[cfg_attr(feature = "typescript", ts(type = "EmbedRequest"))]
        embed: &'a RawValue,
    },
}

/// An object with one field, `{name: value}`: a request with its arguments, or the response to it.
pub struct NamedJson<'a> {
    pub name: Cow<'a, str>,
    pub value: &'a RawValue,
}

impl Serialize for NamedJson<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map([(&self.name, self.value)])
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for NamedJson<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(OneField)
    }
}

struct OneField;

impl<'de> de::Visitor<'de> for OneField {
    type Value = NamedJson<'de>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object with one field")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut fields: A) -> Result<Self::Value, A::Error> {
        match (fields.next_entry()?, fields.next_entry::<Cow<str>, &RawValue>()?) {
            (Some((name, value)), None) => Ok(NamedJson { name, value }),
            _ => Err(de::Error::custom("must be an object with one field")),
        }
    }
}

/// A client of this node, to which messages can be sent for as long as its session lasts.
pub struct Client {
    send: Box<dyn Fn(String)>,
}

impl Client {
    pub fn new(send: impl Fn(String) + 'static) -> Self {
        Self { send: Box::new(send) }
    }

    pub fn send(&self, message: &HostMessage) {
        match json::to_string(message) {
            Ok(text) => (self.send)(text),
            Err(error) => tracing::error!("could not write a message to a client: {error}"),
        }
    }

    /// Sends a feature's own type, in the kind of message that `wrap` makes.
    pub fn send_as(&self, payload: &impl Serialize, wrap: fn(&RawValue) -> HostMessage<'_>) {
        match to_raw_value(payload) {
            Ok(payload) => self.send(&wrap(&payload)),
            Err(error) => tracing::error!("could not write a message to a client: {error}"),
        }
    }
}
