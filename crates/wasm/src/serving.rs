//! The parts of a [`Host`] that only exist outside browsers: its files, its settings as a server, and its HTTP client.

use std::rc::Rc;

use nocturne_core::Config;
use nocturne_protocol::{
    Result, limits,
    ports::{Serving, Web},
};
use wasm_bindgen::prelude::*;

use crate::{host::Host, web::HostWeb};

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
