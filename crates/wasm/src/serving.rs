//! What only a host outside browsers needs: its files, its settings as a server, and HTTP.

use std::rc::Rc;

use nocturne_core::{Config, server::http};
use nocturne_protocol::{
    Result, limits,
    ports::{Serving, Web},
};
use serde_json::json;
use wasm_bindgen::prelude::*;

use crate::{
    Host, Node, thrown,
    web::HostWeb,
    websocket::{self, WebSocket},
};

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(method, getter, js_name = keyFile)]
    fn key_file(this: &Host) -> Option<Vec<u8>>;
    #[wasm_bindgen(method, getter, js_name = bootstrapFile)]
    fn bootstrap_file(this: &Host) -> Option<Vec<u8>>;
    #[wasm_bindgen(method, getter)]
    fn addresses(this: &Host) -> Option<Vec<String>>;
    #[wasm_bindgen(method, getter)]
    fn relays(this: &Host) -> Option<bool>;
    #[wasm_bindgen(method, getter, js_name = maxConnections)]
    fn max_connections(this: &Host) -> Option<usize>;
    #[wasm_bindgen(method, getter, js_name = maxStorage)]
    fn max_storage(this: &Host) -> Option<String>;
    #[wasm_bindgen(method, getter, js_name = nexusDht)]
    fn nexus_dht(this: &Host) -> Option<String>;
    #[wasm_bindgen(method, getter)]
    fn web(this: &Host) -> Option<HostWeb>;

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

pub fn web(host: &Host) -> Option<Rc<dyn Web>> {
    Some(Rc::new(host.web()?))
}

pub fn config(host: &Host) -> Result<Config> {
    let serving = Serving {
        addresses: host.addresses().iter().flatten().map(|address| address.parse()).collect::<Result<_>>()?,
        relays: host.relays().unwrap_or_default(),
        max_connections: host.max_connections(),
        max_storage: host.max_storage().as_deref().map(limits::parse_bytes).transpose()?,
        nexus_dht: host.nexus_dht(),
    };
    Ok(Config { key_file: host.key_file(), bootstrap_file: host.bootstrap_file(), serving, ..Config::default() })
}

#[wasm_bindgen]
impl Node {
    /// Takes over a standard WebSocket that is open.
    pub fn accept(&self, socket: WebSocket) {
        self.acceptor.clone().accept(websocket::accepted(socket));
    }

    /// Becomes the server of a provisioned ticket. If this is true, close the node and open the store again.
    pub async fn adopt(&self, ticket: &str) -> Result<bool, String> {
        self.node.adopt(ticket).await.map_err(thrown)
    }

    #[wasm_bindgen(js_name = isInAMesh)]
    pub fn is_in_a_mesh(&self) -> bool {
        self.node.is_in_a_mesh()
    }

    /// The JSON of an `HttpResponse`. `files` names the dashboard's files.
    pub async fn respond(&self, request: HttpRequest, files: Vec<String>) -> String {
        respond_as(Some(&self.node), &request, &files).await
    }
}

/// As `Node.respond`, for serving the dashboard alone.
#[wasm_bindgen]
pub async fn respond(request: HttpRequest, files: Vec<String>) -> String {
    respond_as(None, &request, &files).await
}

async fn respond_as(node: Option<&nocturne_core::Node>, request: &HttpRequest, files: &[String]) -> String {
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
    json!(
        http::respond(&request, |name| files.iter().any(|file| file == name), node.map(nocturne_core::Node::server))
            .await
    )
    .to_string()
}
