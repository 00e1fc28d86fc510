//! The addresses that Elmnet's peers tell each other of. This node passes them on, and dials none.

use std::{cell::RefCell, collections::VecDeque};

use nocturne_protocol::{Error, Result, limits, ports::Address};
use serde_json::Value;

use super::{messages::Message, session::Session};
use crate::server::gateways::json::text_field;

const MAX_ADDRESSES: usize = 256;
const MAX_LIST_LENGTH: usize = 4 * MAX_ADDRESSES;
/// One list can then replace only a small part of the book.
const MAX_LEARNED_PER_LIST: usize = MAX_ADDRESSES / 8;

/// The addresses as `host:port`, the newest first.
#[derive(Default)]
pub struct AddressBook(RefCell<VecDeque<String>>);

impl AddressBook {
    pub fn send_list(&self, session: &Session) {
        session.send(&Message::PeerList { peers: self.with_own(session) });
    }

    /// A list is answered only if it lacks an address that this node knows, so two such nodes soon stop.
    pub fn on_peer_list(&self, session: &Session, message: &Value) -> Result<()> {
        let listed = message.get("peers").and_then(Value::as_array).map(Vec::as_slice).unwrap_or_default();
        limits::check_items("the list of peers", listed, MAX_LIST_LENGTH)?;
        let listed: Vec<String> = listed.iter().filter_map(|address| normalize(address.as_str()?)).collect();
        for address in listed.iter().take(MAX_LEARNED_PER_LIST) {
            self.add(address.clone());
        }
        if self.with_own(session).iter().any(|known| !listed.contains(known)) {
            self.send_list(session);
        }
        Ok(())
    }

    pub fn on_peer_announce(&self, message: &Value) -> Result<()> {
        let address = text_field(message, "address").and_then(normalize);
        self.add(address.ok_or_else(|| Error::invalid("address must be host:port"))?);
        Ok(())
    }

    /// Lists this server's own address, and then the others.
    fn with_own(&self, session: &Session) -> Vec<String> {
        let own = &session.config.address;
        let mut addresses = vec![own.clone()];
        addresses.extend(self.0.borrow().iter().filter(|address| *address != own).cloned());
        addresses
    }

    fn add(&self, address: String) {
        let mut addresses = self.0.borrow_mut();
        addresses.retain(|other| *other != address);
        addresses.push_front(address);
        addresses.truncate(MAX_ADDRESSES);
    }
}

/// Gives `host:port` one spelling, or returns `None` if that is not what it is.
fn normalize(text: &str) -> Option<String> {
    let address: Address = format!("tcp://{}", text.trim()).parse().ok()?;
    let url = address.socket_url();
    if url.ends_with(":0") { None } else { url.strip_prefix("tcp://").map(str::to_owned) }
}
