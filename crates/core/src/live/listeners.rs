//! Records which of the node's own clients listen for which events, and sends the events to them.

use std::{cell::RefCell, rc::Weak};

use nocturne_protocol::live_message::RoomId;
use serde::Deserialize;

use super::events::LiveEvent;
use crate::registry::{Client, HostMessage};

/// A client of this node, which may have closed by now.
pub type ClientRef = Weak<Client>;

/// A kind of event that a client can listen for.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub enum Interest {
    Direct,
    Agents,
    /// The questions of members.
    Questions,
    /// Beside those, the questions of guests and of federated nodes.
    GuestQuestions,
    #[serde(skip)]
    Room(RoomId),
}

#[derive(Default)]
pub struct Listeners(RefCell<Vec<(Interest, ClientRef)>>);

impl Listeners {
    pub fn set(&self, interest: Interest, client: &ClientRef, is_listening: bool) {
        let mut listeners = self.0.borrow_mut();
        listeners.retain(|(other, listener)| !(*other == interest && listener.ptr_eq(client)));
        if is_listening {
            listeners.push((interest, client.clone()));
        }
    }

    /// Whether any client has this interest.
    pub fn has(&self, interest: &Interest) -> bool {
        self.0.borrow().iter().any(|(other, _)| other == interest)
    }

    pub fn emit(&self, interest: &Interest, event: &LiveEvent) {
        self.emit_except(None, interest, event);
    }

    /// Sends the event to every client that has the interest, except the one that caused it.
    pub fn emit_except(&self, origin: Option<&ClientRef>, interest: &Interest, event: &LiveEvent) {
        // The list is not borrowed while the clients run, since one may start or stop listening.
        let mut clients = Vec::new();
        for (other, client) in self.0.borrow().iter() {
            if other == interest && !origin.is_some_and(|origin| origin.ptr_eq(client)) {
                clients.push(client.clone());
            }
        }
        for client in clients {
            send_event(&client, event);
        }
    }

    pub fn remove_closed_clients(&self) {
        self.0.borrow_mut().retain(|(_, client)| client.strong_count() > 0);
    }
}

pub fn send_event(client: &ClientRef, event: &LiveEvent) {
    if let Some(client) = client.upgrade() {
        client.send_as(event, |live| HostMessage::Live { live });
    }
}
