//! Lets tests check a host's store against the core's conformance suite.

use nocturne_protocol::ports::conformance;
use wasm_bindgen::prelude::*;

use crate::{
    error::to_thrown,
    store::{self, HostStore},
};

/// Runs the store conformance suite on an empty store, and returns the behaviours that it checked.
#[wasm_bindgen(js_name = checkStore)]
pub async fn check_store(store: HostStore) -> Result<Vec<String>, String> {
    let store = store::open(store).await.map_err(to_thrown)?;
    Ok(conformance::check_store(&store).await.map_err(to_thrown)?.into_iter().map(String::from).collect())
}
