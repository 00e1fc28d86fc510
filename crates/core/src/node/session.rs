//! One client's conversation with the node, in the client protocol. Requests run side by side.

use std::{
    cell::{Cell, OnceCell},
    rc::Rc,
};

use nocturne_protocol::{
    Code, Result, limits,
    record::{Hash, json},
    secrets::Secrets,
};

use super::{Node, client_embedder::Loan};
use crate::{
    CAN_SERVE,
    api::{ClientMessage, HostMessage, PROTOCOL, Request},
    knowledge::Token,
    live::{self, ClientRef, LiveEvent},
};

/// Dropping it stops the messages to the client. Its requests run on, so that none is left half done.
pub struct Session {
    node: Node,
    client: Rc<Client>,
    loan: OnceCell<Loan>,
}

pub(super) struct Client {
    send: Box<dyn Fn(String)>,
    in_flight: Cell<usize>,
}

impl Client {
    pub fn send(&self, message: &HostMessage) {
        match json::to_string(message) {
            Ok(text) => (self.send)(text),
            Err(error) => tracing::error!("could not write a message to a client: {error}"),
        }
    }
}

impl live::Client for Client {
    fn tell(&self, event: &LiveEvent) {
        self.send(&HostMessage::Live { live: event });
    }
}

impl Drop for Session {
    /// In a task, by when the client has been dropped too.
    fn drop(&mut self) {
        let live = self.node.live.clone();
        self.node.replica.runtime.spawn(async move { live.on_client_gone() });
    }
}

impl Node {
    /// `send` gets each message for the client, the first of them before this returns.
    pub fn session(&self, send: impl Fn(String) + 'static) -> Session {
        let client = Rc::new(Client { send: Box::new(send), in_flight: Cell::new(0) });
        client.send(&HostMessage::Hello { hello: PROTOCOL });
        Session { node: self.clone(), client, loan: OnceCell::new() }
    }
}

impl Session {
    /// An empty message asks whether the host is still there, and gets another hello.
    pub fn receive(&self, text: &str) {
        if text.is_empty() {
            return self.client.send(&HostMessage::Hello { hello: PROTOCOL });
        }
        let (id, started) = match json::parse::<ClientMessage>(text) {
            Ok(message) => (Some(message.id), self.start(&message)),
            Err(error) => (None, Err(error)),
        };
        if let Err(error) = started {
            self.client.send(&HostMessage::Failure { id, error });
        }
    }

    fn start(&self, message: &ClientMessage) -> Result<()> {
        let mut request: Request = json::parse_request(message.request.get())?;
        let weight = usize::from(!request.is_urgent());
        if self.client.in_flight.get() + weight > limits::REQUESTS_IN_FLIGHT {
            let limit = limits::REQUESTS_IN_FLIGHT;
            return Err(Code::RateLimited.error(format!("a client can have {limit} requests running at once")));
        }
        match &mut request {
            Request::Subscribe {} => self.node.events.subscribe(&self.client),
            Request::LendModel { english_only } if CAN_SERVE => {
                self.loan.get_or_init(|| Loan::new(&self.node, &self.client, *english_only));
            }
            Request::Embedded(answer) => {
                self.loan.get().into_iter().for_each(|loan| loan.deliver(std::mem::take(answer)))
            }
            _ => {}
        }
        let secrets = if message.allow_secrets { Secrets::Allow } else { Secrets::Refuse };

        let (node, client) = (self.node.clone(), Rc::downgrade(&self.client));
        let (id, token, repeat) = (message.id, Token(Hash::of(&[message.token.as_bytes()])), message.repeat);
        self.client.in_flight.update(|count| count + weight);
        self.node.replica.runtime.spawn(async move {
            let outcome = node.route(request, token, repeat, secrets, &(client.clone() as ClientRef)).await;
            let Some(client) = client.upgrade() else { return };
            client.in_flight.update(|count| count - weight);
            client.send(&match outcome {
                Ok(response) => HostMessage::Response { id, response },
                Err(error) => HostMessage::Failure { id: Some(id), error },
            });
        });
        Ok(())
    }
}
