//! Passes the HTTP requests that a host receives to the core's routes.

use nocturne_core::server::http;
use serde_json::json;
use wasm_bindgen::prelude::*;

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(typescript_type = "HttpRequest")]
    pub type HttpRequest;
    #[wasm_bindgen(method, getter)]
    fn method(this: &HttpRequest) -> String;
    #[wasm_bindgen(method, getter)]
    fn path(this: &HttpRequest) -> String;
    #[wasm_bindgen(method, getter, js_name = acceptEncoding)]
    fn accept_encoding(this: &HttpRequest) -> String;
    #[wasm_bindgen(method, getter)]
    fn body(this: &HttpRequest) -> Vec<u8>;
    #[wasm_bindgen(method, getter)]
    fn client(this: &HttpRequest) -> String;
    #[wasm_bindgen(method, getter)]
    fn host(this: &HttpRequest) -> Option<String>;
    #[wasm_bindgen(method, getter, js_name = isProtected)]
    fn is_protected(this: &HttpRequest) -> Option<bool>;
}

#[wasm_bindgen(typescript_custom_section)]
const HTTP_REQUEST: &str = "
export interface HttpRequest {
  method: string;
  path: string;
  acceptEncoding: string;
  body: Uint8Array;
  client: string;
  /** The name and port that the caller asked for. */
  host?: string;
  /** Whether the dashboard may be served beyond loopback: there is TLS, or the server's owner accepts the risk. */
  isProtected?: boolean;
}";

/// Like `Node.respond`, but with no node, so it serves only the dashboard.
#[wasm_bindgen]
pub async fn respond(request: HttpRequest, files: Vec<String>) -> String {
    respond_as(None, &request, &files).await
}

/// Returns the JSON of an `HttpResponse`. `files` lists the dashboard's files, which the host reads and sends itself.
pub async fn respond_as(node: Option<&nocturne_core::Node>, request: &HttpRequest, files: &[String]) -> String {
    let request = http::Request {
        method: &request.method(),
        path: &request.path(),
        accept_encoding: &request.accept_encoding(),
        body: &request.body(),
        client: &request.client(),
        host: &request.host().unwrap_or_default(),
        dashboard: match request.is_protected() {
            Some(true) => http::Dashboard::Everywhere,
            Some(false) | None => http::Dashboard::OnLoopback,
        },
    };
    let has_file = |name: &str| files.iter().any(|file| file == name);
    json!(http::respond(&request, has_file, node.map(nocturne_core::Node::server)).await).to_string()
}
