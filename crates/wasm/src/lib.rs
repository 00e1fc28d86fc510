//! The core for JavaScript hosts. Only text and bytes cross the boundary: a client's messages as JSON, rows for the
//! host's store, and WebSocket frames. A failure is thrown as the JSON of its code and message.

mod logging;
mod runtime;
#[cfg(not(feature = "browser"))]
mod serving;
#[cfg_attr(feature = "browser", path = "indexed_db.rs")]
#[cfg_attr(not(feature = "browser"), path = "sqlite.rs")]
mod store;
#[cfg(not(feature = "browser"))]
mod web;
mod websocket;

use std::rc::Rc;

use js_sys::Function;
use nocturne_core::Config;
use nocturne_net::{Acceptor, Libp2p};
use nocturne_protocol::{
    Error,
    ports::{Ports, conformance},
};
use serde_json::json;
use wasm_bindgen::prelude::*;

use crate::{
    runtime::EventLoop,
    store::HostStore,
    websocket::{Dialler, WebSocket},
};

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(typescript_type = "Host")]
    pub type Host;

    #[wasm_bindgen(method, getter)]
    fn store(this: &Host) -> HostStore;
    #[wasm_bindgen(method, getter, js_name = defaultLabel)]
    fn default_label(this: &Host) -> String;

    #[wasm_bindgen(method, getter, js_name = logLevel)]
    fn log_level(this: &Host) -> String;
    #[wasm_bindgen(method)]
    fn log(this: &Host, line: &str);
    #[wasm_bindgen(method, catch)]
    fn dial(this: &Host, url: &str) -> Result<WebSocket, js_sys::Error>;
}

#[wasm_bindgen(typescript_custom_section)]
const HOST: &str = "
export interface Host {
  store: Parameters<typeof checkStore>[0];
  defaultLabel: string;
  keyFile?: Uint8Array;
  bootstrapFile?: Uint8Array;
  /** Where the host accepts WebSockets. With none it is a client, and the next four are not read. */
  addresses?: string[];
  relays?: boolean;
  maxConnections?: number;
  /** A size such as 500MB. */
  maxStorage?: string;
  nexusDht?: string;
  web?: {
    addresses(url: string): Promise<string[]>;
    get(url: string, address: string, limit: number): Promise<string>;
    exchange(url: string, json: string | undefined, limit: number): Promise<[status: number, body: string]>;
  };
  logLevel: string;
  log(line: string): void;
  /** A standard WebSocket, still connecting. */
  dial(url: string): object;
}";

#[wasm_bindgen]
pub struct Node {
    node: nocturne_core::Node,
    #[cfg_attr(feature = "browser", expect(dead_code))]
    acceptor: Acceptor,
}

#[wasm_bindgen]
impl Node {
    pub async fn open(host: Host) -> Result<Node, String> {
        logging::start(host.clone().unchecked_into());
        #[cfg(feature = "browser")]
        let (config, web) = (Config { keeps_copies: true, ..Config::default() }, None);
        #[cfg(not(feature = "browser"))]
        let (config, web) = (serving::config(&host).map_err(thrown)?, serving::web(&host));
        let config = Config { default_label: host.default_label(), ..config };
        let store = Rc::new(store::open(host.store()).await.map_err(thrown)?);
        let (network, acceptor) = Libp2p::new(Dialler::new(host));
        let event_loop = Rc::new(EventLoop);
        let ports = Ports {
            store,
            network: Box::new(network),
            clock: event_loop.clone(),
            random: event_loop.clone(),
            spawn: event_loop,
            web,
        };
        Ok(Self { node: nocturne_core::Node::open(ports, config).await.map_err(thrown)?, acceptor })
    }

    #[wasm_bindgen(js_name = keyFile)]
    pub fn key_file(&self) -> String {
        self.node.key_file()
    }

    pub fn session(
        &self,
        #[wasm_bindgen(unchecked_param_type = "(message: string) => void")] send: Function,
    ) -> Session {
        Session(self.node.session(move |message| _ = send.call1(&JsValue::UNDEFINED, &message.into())))
    }

    /// Resolves if a client restores another identity. The host then closes this node and opens a new one.
    pub async fn replaced(&self) {
        self.node.replaced().await;
    }

    pub async fn close(&self) {
        self.node.close().await;
    }
}

#[wasm_bindgen]
pub struct Session(nocturne_core::Session);

#[wasm_bindgen]
impl Session {
    pub fn receive(&self, message: &str) {
        self.0.receive(message);
    }
}

/// Runs the store conformance suite on an empty store, and returns the behaviours that it checked.
#[wasm_bindgen(js_name = checkStore)]
pub async fn check_store(store: HostStore) -> Result<Vec<String>, String> {
    let store = store::open(store).await.map_err(thrown)?;
    Ok(conformance::check_store(&store).await.map_err(thrown)?.into_iter().map(String::from).collect())
}

fn thrown(error: Error) -> String {
    json!(error).to_string()
}
