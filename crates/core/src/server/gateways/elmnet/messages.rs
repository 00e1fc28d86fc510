//! The messages that this node sends in Elmnet, and its refusals.

use nocturne_protocol::{
    Code, Error,
    record::{Domain, EntryId},
};
use serde::Serialize;
use serde_json::Value;

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Message<'a> {
    Version {
        protocol: &'a str,
        node_id: String,
        public_key: String,
        capabilities: &'a [&'a str],
        services: &'a [&'a str],
        /// Our own field, by which this node refuses a copy of its reply as a greeting.
        is_reply: bool,
    },
    Verack {
        reputation: Option<Reputation>,
    },
    Ping,
    PeerList {
        peers: Vec<String>,
    },
    Response {
        /// The id of the query.
        id: &'a str,
        from: Option<String>,
        response: ResponseBody<'a>,
        confidence: f64,
        /// The signed records that the response is made from.
        evidence: Vec<Value>,
    },
    Error {
        code: RefusalCode,
        message: &'a str,
    },
}

#[derive(Serialize)]
pub struct Reputation {
    pub score: f64,
    pub reports: usize,
}

#[derive(Serialize)]
#[serde(tag = "source", rename_all = "snake_case")]
pub enum ResponseBody<'a> {
    Search { results: Vec<LessonSummary<'a>> },
    Ask { answer: Value },
}

#[derive(Serialize)]
pub struct LessonSummary<'a> {
    pub id: EntryId,
    pub domain: &'a Domain,
    pub title: Option<&'a str>,
    pub content: &'a str,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum RefusalCode {
    InvalidMessage,
    InvalidSignature,
    UntrustedNode,
    RateLimited,
    MessageTooLarge,
    UnsupportedVersion,
    StaleMessage,
    ReplayedMessage,
    HandshakeRequired,
    InternalError,
}

/// An error, with the code that the peer is told.
pub struct Refusal {
    pub code: RefusalCode,
    pub error: Error,
}

impl Refusal {
    pub fn new(code: RefusalCode, error: Error) -> Self {
        Self { code, error }
    }

    pub fn ends_connection(&self) -> bool {
        matches!(self.code, RefusalCode::UnsupportedVersion | RefusalCode::UntrustedNode)
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let code = match error.code {
            Code::InvalidRequest => RefusalCode::InvalidMessage,
            Code::InvalidSignature => RefusalCode::InvalidSignature,
            Code::UntrustedNode => RefusalCode::UntrustedNode,
            Code::RateLimited => RefusalCode::RateLimited,
            Code::TooLarge => RefusalCode::MessageTooLarge,
            _ => RefusalCode::InternalError,
        };
        Self { code, error }
    }
}
