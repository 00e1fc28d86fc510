//! Implements the `Web` port, for outgoing HTTP, by calling an object that the host provides.

use std::net::IpAddr;

use async_trait::async_trait;
use js_sys::Array;
use nocturne_protocol::{Code, Error, Result, ports::Web};
use wasm_bindgen::prelude::*;

#[wasm_bindgen]
extern "C" {
    pub type HostWeb;
    #[wasm_bindgen(method, catch, js_name = addresses)]
    async fn look_up(this: &HostWeb, url: &str) -> Result<JsValue, JsValue>;
    #[wasm_bindgen(method, catch, js_name = get)]
    async fn fetch(this: &HostWeb, url: &str, address: &str, limit: usize) -> Result<JsValue, JsValue>;
    #[wasm_bindgen(method, catch, js_name = exchange)]
    async fn request(this: &HostWeb, url: &str, json: Option<String>, limit: usize) -> Result<JsValue, JsValue>;
}

#[async_trait(?Send)]
impl Web for HostWeb {
    async fn addresses(&self, url: &str) -> Result<Vec<IpAddr>> {
        let found = Array::from(&self.look_up(url).await.map_err(to_error)?);
        Ok(found.iter().filter_map(|address| address.as_string()?.parse().ok()).collect())
    }

    async fn get(&self, url: &str, address: IpAddr, limit: usize) -> Result<String> {
        Ok(self.fetch(url, &address.to_string(), limit).await.map_err(to_error)?.as_string().unwrap_or_default())
    }

    async fn exchange(&self, url: &str, json: Option<String>, limit: usize) -> Result<(u16, String)> {
        let reply = Array::from(&self.request(url, json, limit).await.map_err(to_error)?);
        Ok((reply.get(0).as_f64().unwrap_or_default() as u16, reply.get(1).as_string().unwrap_or_default()))
    }
}

fn to_error(thrown: JsValue) -> Error {
    Code::Unreachable.error(thrown.unchecked_into::<js_sys::Error>().message())
}
