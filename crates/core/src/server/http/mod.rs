//! The HTTP routes, written once for every host that serves them. Only the gateways reveal an entry or a member.
//!
//! The host has the dashboard's files, each also as `NAME.br` and `NAME.gz`. The routes say which to send, and how.

mod dashboard;
mod status;

pub use dashboard::Dashboard;
use futures::future::OptionFuture;
use serde::Serialize;
use serde_json::json;

use crate::{server::Server, server::gateways::HttpRequest};

const NO_DASHBOARD: &str = include_str!("no_dashboard.html");
const NEEDS_TLS: &str = include_str!("needs_tls.html");
/// The page loads nothing but its own files. It may open WebSockets anywhere, since the mesh's servers can be anywhere.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self' 'wasm-unsafe-eval'; style-src 'self'; \
    img-src 'self'; worker-src 'self'; connect-src 'self' ws: wss:; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'";
const HTML: &str = "text/html; charset=utf-8";

#[derive(Default)]
pub struct Request<'a> {
    pub method: &'a str,
    /// Without the query.
    pub path: &'a str,
    pub accept_encoding: &'a str,
    /// Cut off one byte past [`BODY_BYTES`](nocturne_protocol::limits::BODY_BYTES).
    pub body: &'a [u8],
    /// The caller's IP address.
    pub client: &'a str,
    /// The name and port that the caller asked for.
    pub host: &'a str,
    pub dashboard: Dashboard,
}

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
    /// One of the host's files.
    File(String),
}

/// With no node, it serves the dashboard alone.
pub async fn respond(request: &Request<'_>, has_file: impl Fn(&str) -> bool, node: Option<&Server>) -> Response {
    let name = match request.path.trim_start_matches('/') {
        "" => "index.html",
        name => name,
    };
    match (request.method, content_type(name).filter(|_| has_file(name))) {
        ("GET" | "HEAD", Some(_)) if !request.may_have_the_dashboard() => match name {
            "index.html" => Response::new(200, HTML, Body::Text(NEEDS_TLS.into())),
            _ => Response::failure(403, "the dashboard is not served over plain HTTP; its first page says what to do"),
        },
        ("GET" | "HEAD", Some(content_type)) => file(name, content_type, request.accept_encoding, has_file),
        ("GET" | "HEAD", None) if name == "index.html" => Response::new(200, HTML, Body::Text(NO_DASHBOARD.into())),
        ("GET" | "HEAD" | "POST", None) => {
            let answer = OptionFuture::from(node.map(|node| respond_as(node, name, request))).await.flatten();
            answer.unwrap_or_else(|| match request.method {
                "POST" => Response::failure(405, "this path takes no POST"),
                _ => Response::failure(404, "there is nothing at this path"),
            })
        }
        _ => Response::failure(405, "this server answers GET and HEAD, and POST at its gateways"),
    }
}

async fn respond_as(
    node: &Server,
    path: &str,
    &Request { method, body, client, .. }: &Request<'_>,
) -> Option<Response> {
    let is_post = method == "POST";
    let mut response = match OptionFuture::from((!is_post).then(|| status::respond(path, node))).await.flatten() {
        Some(response) => response,
        None => {
            let (status, json) = node.gateways.respond(&HttpRequest { is_post, path, body, client }).await?;
            Response::json(status, &json)
        }
    };
    response.headers.push(("cache-control", "no-store"));
    Some(response)
}

fn file(name: &str, content_type: &'static str, accepted: &str, has_file: impl Fn(&str) -> bool) -> Response {
    let mut forms = [("br", format!("{name}.br")), ("gzip", format!("{name}.gz"))].into_iter();
    let compressed = forms.find(|(encoding, name)| accepts(accepted, encoding) && has_file(name));
    let (encoding, sent) = compressed.map_or((None, name.to_owned()), |(encoding, name)| (Some(encoding), name));
    // The name of an asset has a hash of its contents.
    let caching = if name.starts_with("assets/") { "public, max-age=31536000, immutable" } else { "no-cache" };

    let mut response = Response::new(200, content_type, Body::File(sent));
    response.headers.extend([("cache-control", caching), ("vary", "accept-encoding")]);
    response.headers.extend(encoding.map(|encoding| ("content-encoding", encoding)));
    response
}

fn accepts(header: &str, encoding: &str) -> bool {
    header.split(',').any(|item| {
        let (name, weight) = item.split_once(';').unwrap_or((item, ""));
        name.trim().eq_ignore_ascii_case(encoding)
            && weight.trim().strip_prefix("q=").is_none_or(|q| q.parse() != Ok(0.0))
    })
}

fn content_type(name: &str) -> Option<&'static str> {
    Some(match name.rsplit_once('.')?.1 {
        "html" => HTML,
        "js" => "text/javascript; charset=utf-8",
        "css" => "text/css; charset=utf-8",
        "wasm" => "application/wasm",
        "svg" => "image/svg+xml",
        _ => return None,
    })
}

impl Response {
    fn new(status: u16, content_type: &'static str, body: Body) -> Self {
        let headers = vec![
            ("content-type", content_type),
            ("content-security-policy", CONTENT_SECURITY_POLICY),
            ("referrer-policy", "no-referrer"),
            ("x-content-type-options", "nosniff"),
            ("x-dns-prefetch-control", "off"),
        ];
        Self { status, headers, body }
    }

    fn json(status: u16, value: &serde_json::Value) -> Self {
        Self::new(status, "application/json", Body::Text(value.to_string()))
    }

    fn failure(status: u16, message: &str) -> Self {
        Self::json(status, &json!({ "error": { "code": "INVALID_REQUEST", "message": message } }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_goes_out_in_the_smallest_form_that_is_accepted() {
        for (path, accept_encoding, sent) in [
            ("/", "gzip, deflate, br", Some("index.html.br")),
            ("/", "GZIP;q=0.5, br;q=0", Some("index.html.gz")),
            ("/index.html", "", Some("index.html")),
            ("/index.html.br", "", None),
            ("/../index.html", "", None),
        ] {
            let has_file = |name: &str| ["index.html", "index.html.br", "index.html.gz"].contains(&name);
            let response = futures::executor::block_on(respond(
                &Request { method: "GET", path, accept_encoding, client: "127.0.0.1", ..Request::default() },
                has_file,
                None,
            ));
            match sent {
                Some(name) => assert_eq!(response.body, Body::File(name.into())),
                None => assert_eq!(response.status, 404),
            }
        }
    }

    #[test]
    fn over_plain_http_only_this_machine_gets_the_dashboard() {
        for (dashboard, client, host, is_served) in [
            (Dashboard::OnLoopback, "::ffff:127.0.0.1", "", true),
            (Dashboard::OnLoopback, "172.17.0.1", "localhost:9090", true),
            (Dashboard::OnLoopback, "172.17.0.1", "[::1]", true),
            (Dashboard::OnLoopback, "192.0.2.7", "192.0.2.1:9090", false),
            (Dashboard::OnLoopback, "192.0.2.7", "localhost.mesh.test", false),
            (Dashboard::OnLoopback, "", "", false),
            (Dashboard::Everywhere, "192.0.2.7", "mesh.test", true),
            (Dashboard::Nowhere, "127.0.0.1", "127.0.0.1:9090", false),
        ] {
            let get = |path| {
                let request = Request { method: "GET", path, client, host, dashboard, ..Request::default() };
                futures::executor::block_on(respond(&request, |name| ["index.html", "app.js"].contains(&name), None))
            };
            let page = if is_served { Body::File("index.html".into()) } else { Body::Text(NEEDS_TLS.into()) };
            assert_eq!(get("/").body, page, "{client} asking {host}");
            assert_eq!(get("/app.js").status, if is_served { 200 } else { 403 });
        }
    }
}
