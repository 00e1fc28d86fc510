//! The settings of a node in a browser, which is always a client.

use std::rc::Rc;

use nocturne_core::Config;
use nocturne_protocol::{Result, ports::Web};

use crate::host::Host;

/// A page cannot choose the address that it connects to, so it has no `Web` port.
pub fn web(_: &Host) -> Option<Rc<dyn Web>> {
    None
}

pub fn config(_: &Host) -> Result<Config> {
    Ok(Config { keeps_copies: true, ..Config::default() })
}
