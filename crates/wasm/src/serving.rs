//! What only exists outside browsers: a [`Host`]'s files, its settings as a server, its HTTP client, and the reasons
//! that its sockets give for a failure.

use std::rc::Rc;

use nocturne_core::Config;
use nocturne_net::DialFailure;
use nocturne_protocol::{
    Result, limits,
    ports::{Serving, Web},
};
use wasm_bindgen::prelude::*;

use crate::{host::Host, web::HostWeb, websocket::WebSocket};

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(method, getter, js_name = machineName)]
    fn machine_name(this: &Host) -> Option<String>;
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

    #[wasm_bindgen(method, getter, js_name = failureCode)]
    fn failure_code(this: &WebSocket) -> Option<String>;
}

pub fn web(host: &Host) -> Option<Rc<dyn Web>> {
    Some(Rc::new(host.web()?))
}

pub fn config(host: &Host) -> Result<Config> {
    let addresses = host.addresses().unwrap_or_default();
    let serving = Serving {
        addresses: addresses.iter().map(|address| address.parse()).collect::<Result<_>>()?,
        relays: host.relays().unwrap_or_default(),
        max_connections: host.max_connections(),
        max_storage: host.max_storage().as_deref().map(limits::parse_bytes).transpose()?,
        nexus_dht: host.nexus_dht(),
    };
    Ok(Config {
        machine_name: host.machine_name(),
        key_file: host.key_file(),
        bootstrap_file: host.bootstrap_file(),
        serving,
        ..Config::default()
    })
}

/// Tells why a socket failed to open, by Node's error code, or by `HTTP_` and the status with which it was answered.
pub fn dial_failure(socket: &WebSocket) -> DialFailure {
    match socket.failure_code().unwrap_or_default().as_str() {
        "ECONNREFUSED" => DialFailure::Refused,
        "ENOTFOUND" | "EAI_AGAIN" => DialFailure::UnknownHost,
        "ETIMEDOUT" | "EHOSTUNREACH" | "ENETUNREACH" => DialFailure::TimedOut,
        "HTTP_503" => DialFailure::ServerUnavailable,
        code if code.starts_with("HTTP_") => DialFailure::NotWebSocket,
        code if code.contains("CERT") || code == "UNABLE_TO_VERIFY_LEAF_SIGNATURE" => DialFailure::BadCertificate,
        code if code.starts_with("ERR_SSL_") || code == "EPROTO" => DialFailure::NotTls,
        _ => DialFailure::Other,
    }
}
