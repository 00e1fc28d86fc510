//! What only a host that accepts connections needs.

use nocturne_core::http;
use serde_json::json;
use wasm_bindgen::prelude::*;

use crate::{
    Node,
    websocket::{self, WebSocket},
};

#[wasm_bindgen]
impl Node {
    /// Takes over a standard WebSocket that is open.
    pub fn accept(&self, socket: WebSocket) {
        self.acceptor.clone().accept(websocket::accepted(socket));
    }
}

/// The JSON of an `HttpResponse`. `files` names the dashboard's files.
#[wasm_bindgen]
pub fn respond(method: &str, path: &str, accept_encoding: &str, files: Vec<String>) -> String {
    let has_file = |name: &str| files.iter().any(|file| file == name);
    json!(http::respond(&http::Request { method, path, accept_encoding }, has_file)).to_string()
}
