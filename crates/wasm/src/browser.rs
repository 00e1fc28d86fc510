//! The settings of a node in a browser, which is always a client.

use std::rc::Rc;

use nocturne_core::Config;
use nocturne_net::DialFailure;
use nocturne_protocol::{Result, ports::Web};

use crate::{host::Host, websocket::WebSocket};

/// A page cannot choose the address that it connects to, so it has no `Web` port.
pub fn web(_: &Host) -> Option<Rc<dyn Web>> {
    None
}

pub fn config(_: &Host) -> Result<Config> {
    Ok(Config { keeps_copies: true, ..Config::default() })
}

/// A browser does not tell a page why a connection failed.
pub fn dial_failure(_: &WebSocket) -> DialFailure {
    DialFailure::Other
}
