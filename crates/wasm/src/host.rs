//! The object that JavaScript passes to `Node.open`, with the node's settings and all that it needs from the platform.

use wasm_bindgen::prelude::*;

use crate::{store::HostStore, websocket::WebSocket};

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(typescript_type = "Host")]
    pub type Host;

    #[wasm_bindgen(method, getter)]
    pub fn store(this: &Host) -> HostStore;
    #[wasm_bindgen(method, getter, js_name = defaultLabel)]
    pub fn default_label(this: &Host) -> String;

    #[wasm_bindgen(method, getter, js_name = logLevel)]
    pub fn log_level(this: &Host) -> String;
    #[wasm_bindgen(method)]
    pub fn log(this: &Host, line: &str);
    #[wasm_bindgen(method, catch)]
    pub fn dial(this: &Host, url: &str) -> Result<WebSocket, js_sys::Error>;
}

#[wasm_bindgen(typescript_custom_section)]
const HOST: &str = "
export interface Host {
  store: Parameters<typeof checkStore>[0];
  defaultLabel: string;
  machineName?: string;
  keyFile?: Uint8Array;
  bootstrapFile?: Uint8Array;
  /** Where the host accepts WebSockets. With none it is a client, and the next four do not apply. */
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
  /** A standard WebSocket, still connecting. If that fails, it may say why in a property `failureCode`. */
  dial(url: string): object;
}";
