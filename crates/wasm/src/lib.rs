//! The core for JavaScript hosts. Only text and bytes cross the boundary: a client's messages as JSON, rows for the
//! host's store, and WebSocket frames. A failure is thrown as the JSON of its code and message.
//!
//! It is built twice: with the feature `browser`, and without it for Node and Cloudflare Workers.

mod conformance;
mod dialer;
mod error;
mod host;
#[cfg(not(feature = "browser"))]
mod http;
#[cfg(not(feature = "browser"))]
mod input;
mod logging;
mod node;
#[cfg_attr(feature = "browser", path = "browser.rs")]
#[cfg_attr(not(feature = "browser"), path = "serving.rs")]
mod platform;
mod runtime;
#[cfg_attr(feature = "browser", path = "indexed_db.rs")]
#[cfg_attr(not(feature = "browser"), path = "sqlite.rs")]
mod store;
#[cfg(not(feature = "browser"))]
mod web;
mod websocket;
