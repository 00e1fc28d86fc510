//! One client's conversation with the node, in the client protocol. Its requests run side by side.

use std::{cell::Cell, rc::Rc};

use nocturne_protocol::{
    Code, Result, limits,
    ports::Runtime,
    record::{Hash, json},
    secrets::SecretPolicy,
};

use crate::registry::{
    Client, ClientMessage, HostMessage, NamedJson, PROTOCOL, Registry, RequestContext, RequestToken,
};

/// Dropping a session stops the messages to the client. Its requests run on, so that none is left half done.
pub struct Session {
    runtime: Runtime,
    registry: Rc<Registry>,
    client: Rc<Client>,
    /// How many of the client's running requests count against its limit.
    in_flight: Rc<Cell<usize>>,
}

impl Session {
    pub(super) fn new(runtime: Runtime, registry: Rc<Registry>, send: impl Fn(String) + 'static) -> Self {
        let client = Rc::new(Client::new(send));
        client.send(&HostMessage::Hello { hello: PROTOCOL });
        Self { runtime, registry, client, in_flight: Rc::default() }
    }

    /// Takes one message from the client. An empty one asks whether the host is still there, and gets another hello.
    pub fn receive(&self, text: &str) {
        if text.is_empty() {
            return self.client.send(&HostMessage::Hello { hello: PROTOCOL });
        }
        let message: ClientMessage = match json::parse(text) {
            Ok(message) => message,
            Err(error) => return self.client.send(&HostMessage::Failure { id: None, error }),
        };
        if let Err(error) = self.start(&message) {
            self.client.send(&HostMessage::Failure { id: Some(message.id), error });
        }
    }

    /// Finds the request's handler, and runs it in a task that sends the reply.
    fn start(&self, message: &ClientMessage) -> Result<()> {
        let route = self.registry.requests.find(&message.request.name)?;
        let weight = usize::from(route.counts_against_limit());
        let limit = limits::REQUESTS_IN_FLIGHT;
        if self.in_flight.get() + weight > limit {
            return Err(Code::RateLimited.error(format!("a client can have {limit} requests running at once")));
        }
        let client = Rc::downgrade(&self.client);
        let context = RequestContext {
            token: RequestToken(Hash::of(&[message.token.as_bytes()])),
            is_repeat: message.repeat,
            secrets: if message.allow_secrets { SecretPolicy::Allow } else { SecretPolicy::Refuse },
            client: client.clone(),
        };
        let reply = route.start(message.request.value, context)?;

        let id = message.id;
        let name = route.name();
        let in_flight = self.in_flight.clone();
        in_flight.update(|count| count + weight);
        self.runtime.spawn(async move {
            let outcome = reply.await;
            in_flight.update(|count| count - weight);
            let Some(client) = client.upgrade() else { return };
            match outcome {
                Ok(value) => {
                    client.send(&HostMessage::Response { id, response: NamedJson { name: name.into(), value: &value } })
                }
                Err(error) => client.send(&HostMessage::Failure { id: Some(id), error }),
            }
        });
        Ok(())
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // The hooks run in a task, by when `self.client` has been dropped too.
        let registry = self.registry.clone();
        self.runtime.spawn(async move { registry.hooks.report_client_gone() });
    }
}
