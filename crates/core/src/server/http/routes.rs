//! Sends each request to the dashboard's files, the status routes or a gateway.

use super::{
    files,
    request::Request,
    response::{Body, HTML, Response},
    status,
};
use crate::server::{Server, gateways::HttpRequest};

const NO_DASHBOARD: &str = include_str!("no_dashboard.html");
const NEEDS_TLS: &str = include_str!("needs_tls.html");

/// Answers a request. With no server, it serves the dashboard alone.
pub async fn respond(request: &Request<'_>, has_file: impl Fn(&str) -> bool, server: Option<&Server>) -> Response {
    let name = match request.path.trim_start_matches('/') {
        "" => "index.html",
        name => name,
    };
    let file_type = if has_file(name) { files::content_type(name) } else { None };
    match (request.method, file_type) {
        ("GET" | "HEAD", Some(_)) if !request.may_have_the_dashboard() => match name {
            "index.html" => Response::new(200, HTML, Body::Text(NEEDS_TLS.into())),
            _ => Response::failure(403, "the dashboard is not served over plain HTTP; its first page says what to do"),
        },
        ("GET" | "HEAD", Some(file_type)) => files::respond(name, file_type, request.accept_encoding, has_file),
        ("GET" | "HEAD", None) if name == "index.html" => Response::new(200, HTML, Body::Text(NO_DASHBOARD.into())),
        ("GET" | "HEAD" | "POST", None) => {
            if let Some(server) = server
                && let Some(mut response) = respond_from_server(server, name, request).await
            {
                response.headers.push(("cache-control", "no-store"));
                response
            } else if request.method == "POST" {
                Response::failure(405, "this path takes no POST")
            } else {
                Response::failure(404, "there is nothing at this path")
            }
        }
        _ => Response::failure(405, "this server answers GET and HEAD, and POST at its gateways"),
    }
}

async fn respond_from_server(server: &Server, path: &str, request: &Request<'_>) -> Option<Response> {
    let is_post = request.method == "POST";
    if !is_post && let Some(response) = status::respond(path, server).await {
        return Some(response);
    }
    let request = HttpRequest { is_post, path, body: request.body, client: request.client };
    let reply = server.gateways.respond(&request).await?;
    Some(Response::json(reply.status, &reply.body))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::server::http::Dashboard;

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
