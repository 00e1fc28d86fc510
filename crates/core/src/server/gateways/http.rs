//! The requests and replies of the gateways that speak HTTP, which are MESH and Nobulex.

use nocturne_protocol::{Code, Error, Result, limits};
use serde_json::Value;

use super::json::parse_object;

pub struct HttpRequest<'a> {
    pub is_post: bool,
    /// The path without its first slash.
    pub path: &'a str,
    pub body: &'a [u8],
    /// The caller's IP address.
    pub client: &'a str,
}

impl HttpRequest<'_> {
    /// Reads the body as a JSON object.
    pub(super) fn json(&self) -> Result<Value> {
        if self.body.len() > limits::BODY_BYTES {
            return Err(Code::TooLarge.error(format!("the body is over the limit of {} bytes", limits::BODY_BYTES)));
        }
        parse_object(self.body)
    }
}

pub struct HttpReply {
    pub status: u16,
    pub body: Value,
}

pub fn status_of(error: &Error) -> u16 {
    match error.code {
        Code::InvalidRequest => 400,
        Code::InvalidSignature => 401,
        Code::UntrustedNode => 403,
        Code::UnknownLesson => 404,
        Code::AlreadyRevoked => 409,
        Code::TooLarge => 413,
        Code::RateLimited => 429,
        Code::StorageFull => 507,
        _ => 500,
    }
}
