//! Chooses the form in which a file of the dashboard is sent, and its headers.

use super::response::{Body, HTML, Response};

/// Each encoding with the suffix of its files, the smallest first.
const ENCODINGS: [(&str, &str); 2] = [("br", ".br"), ("gzip", ".gz")];

/// Returns `None` for a kind of file that the dashboard does not have.
pub fn content_type(name: &str) -> Option<&'static str> {
    Some(match name.rsplit_once('.')?.1 {
        "html" => HTML,
        "js" => "text/javascript; charset=utf-8",
        "css" => "text/css; charset=utf-8",
        "wasm" => "application/wasm",
        "svg" => "image/svg+xml",
        _ => return None,
    })
}

pub fn respond(
    name: &str,
    content_type: &'static str,
    accept_encoding: &str,
    has_file: impl Fn(&str) -> bool,
) -> Response {
    // The name of an asset has a hash of its contents.
    let caching = if name.starts_with("assets/") { "public, max-age=31536000, immutable" } else { "no-cache" };
    let mut response = Response::new(200, content_type, Body::File(name.to_owned()));
    response.headers.extend([("cache-control", caching), ("vary", "accept-encoding")]);
    for (encoding, suffix) in ENCODINGS {
        let compressed = format!("{name}{suffix}");
        if accepts(accept_encoding, encoding) && has_file(&compressed) {
            response.body = Body::File(compressed);
            response.headers.push(("content-encoding", encoding));
            break;
        }
    }
    response
}

fn accepts(header: &str, encoding: &str) -> bool {
    header.split(',').any(|item| {
        let (name, weight) = item.split_once(';').unwrap_or((item, ""));
        name.trim().eq_ignore_ascii_case(encoding)
            && weight.trim().strip_prefix("q=").is_none_or(|q| q.parse() != Ok(0.0))
    })
}
