//! The state of one Elmnet connection, and the way to send on it.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use nocturne_protocol::{ports::Signal, record::PublicKey};
use serde::Serialize;
use serde_json::Value;

use super::{
    envelope,
    messages::{Message, Refusal},
};
use crate::server::gateways::{
    context::{Access, Caller, GatewayContext},
    json::to_json,
    send_queue::SendQueue,
};

/// How a host serves Elmnet.
#[derive(Clone)]
pub struct ElmnetConfig {
    /// Whether this is Elmnet's local swarm mode, in which an open mesh takes unsigned envelopes.
    pub is_local: bool,
    /// How far a message's time can be off.
    pub window: Duration,
    /// This server's own address, as `host:port`.
    pub address: String,
}

/// A key that the peer has named as its next, with the line in which it did so.
pub struct NextKey {
    pub key: PublicKey,
    pub line: Value,
}

pub struct Session {
    context: Rc<GatewayContext>,
    pub config: ElmnetConfig,
    /// The peer's IP address.
    pub client: String,
    pub queue: SendQueue,
    pub has_shaken_hands: Cell<bool>,
    /// The key that signs the peer's messages. A peer in local swarm mode may have none.
    pub key: Cell<Option<PublicKey>>,
    /// It is kept here until the new key has signed a message too.
    pub next_key: RefCell<Option<NextKey>>,
    pub running_queries: Cell<usize>,
    pub query_ended: Signal,
}

impl Session {
    pub fn new(context: Rc<GatewayContext>, config: ElmnetConfig, client: String) -> Self {
        Self {
            context,
            config,
            client,
            queue: SendQueue::default(),
            has_shaken_hands: Cell::new(false),
            key: Cell::new(None),
            next_key: RefCell::new(None),
            running_queries: Cell::new(0),
            query_ended: Signal::default(),
        }
    }

    pub fn caller(&self) -> Caller<'_> {
        Caller { key: self.key.get(), address: &self.client }
    }

    /// Whether the peer may be sent what it has not asked for. It may have lost its trust since the handshake.
    pub fn is_authorized(&self) -> bool {
        self.has_shaken_hands.get() && self.context.authorize(self.caller(), Access::Read).is_ok()
    }

    /// Sends a [`Message`], or another peer's message that is being passed on.
    pub fn send(&self, message: &impl Serialize) {
        self.queue.send_line(&envelope::seal(&self.context, &to_json(message)));
    }

    pub fn send_refusal(&self, refusal: &Refusal) {
        self.context.log_refusal("Elmnet", &self.client, &refusal.error);
        self.send(&Message::Error { code: refusal.code, message: &refusal.error.message });
    }
}
