//! The HTTP routes, written once for every host that serves them. None reveals an entry or a member.

use serde_json::json;

use super::Node;

const FRONT_PAGE: &str = include_str!("front_page.html");

pub struct HttpResponse {
    pub status: u16,
    pub headers: Vec<(&'static str, &'static str)>,
    pub body: String,
}

impl Node {
    pub fn http(&self, method: &str, path: &str) -> HttpResponse {
        let failure = |code: &str, message: &str| json!({ "error": { "code": code, "message": message } }).to_string();
        let (status, content_type, body) = match (method, path) {
            ("GET" | "HEAD", "/") => (200, "text/html; charset=utf-8", FRONT_PAGE.to_owned()),
            ("GET" | "HEAD", "/api/v1/health") => {
                (200, "application/json", json!({ "status": "ok", "version": env!("CARGO_PKG_VERSION") }).to_string())
            }
            ("GET" | "HEAD", _) => {
                (404, "application/json", failure("INVALID_REQUEST", "there is nothing at this path"))
            }
            _ => (405, "application/json", failure("INVALID_REQUEST", "this server answers GET and HEAD only")),
        };
        let headers = vec![
            ("content-type", content_type),
            ("content-security-policy", "default-src 'none'; frame-ancestors 'none'"),
            ("x-content-type-options", "nosniff"),
        ];
        HttpResponse { status, headers, body }
    }
}
