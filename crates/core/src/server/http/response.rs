//! An HTTP response, with the security headers that every one has.

use nocturne_protocol::Error;
use serde::Serialize;

pub const HTML: &str = "text/html; charset=utf-8";
/// The page loads nothing but its own files. It may open WebSockets anywhere, since the mesh's servers can be anywhere.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self' 'wasm-unsafe-eval'; style-src 'self'; \
    img-src 'self'; worker-src 'self'; connect-src 'self' ws: wss:; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'";

#[derive(Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "HttpResponse"))]
pub struct Response {
    pub status: u16,
    pub headers: Vec<(&'static str, &'static str)>,
    pub body: Body,
}

#[derive(Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "HttpBody"))]
#[serde(rename_all = "lowercase")]
pub enum Body {
    Text(String),
    /// The name of one of the host's files.
    File(String),
}

#[derive(Serialize)]
struct Failure {
    error: Error,
}

impl Response {
    pub(super) fn new(status: u16, content_type: &'static str, body: Body) -> Self {
        let headers = vec![
            ("content-type", content_type),
            ("content-security-policy", CONTENT_SECURITY_POLICY),
            ("referrer-policy", "no-referrer"),
            ("x-content-type-options", "nosniff"),
            ("x-dns-prefetch-control", "off"),
        ];
        Self { status, headers, body }
    }

    pub(super) fn json(status: u16, body: &impl Serialize) -> Self {
        Self::new(status, "application/json", Body::Text(serde_json::to_string(body).unwrap_or_default()))
    }

    pub(super) fn failure(status: u16, message: &str) -> Self {
        Self::json(status, &Failure { error: Error::invalid(message) })
    }
}
