//! Sends requests over a link, and notices a peer that has stopped answering. A suspended process keeps its connections open.
//!
//! A server that leaves a request unanswered for a second is *probed* with a request that costs it nothing. If it then
//! answers nothing at all for three seconds, or a caller runs out of time first, it is *silent*: requests to it fail at once,
//! so that only the first caller waits. Any reply ends the silence. A peer that is silent until the probe times out is dropped.

use std::{cell::Cell, pin::pin, rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    ports::{Network, PeerId, Standing, Timestamp},
};
use serde::{Deserialize, Serialize};

use super::{
    Link, Outgoing, Peers, Rpc, rpc,
    stalls::{Stalls, TRIAL_TIMEOUT},
};
use crate::replica::{Rate, Replica};

const PROBE_AFTER: Duration = Duration::from_secs(1);
const SILENT_AFTER: Duration = Duration::from_secs(3);

/// The reply is the peer's time.
#[derive(Default, Serialize, Deserialize)]
pub struct Echo {
    /// For measuring what a link can carry.
    pub padding: String,
}

impl Rpc for Echo {
    const OP: &str = "echo";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::Exempt("it costs no more than the request did");
    type Reply = Timestamp;
}

/// What a link's requests have shown of its peer.
#[derive(Default)]
pub(super) struct Health {
    is_probed: Cell<bool>,
    /// Whether any reply has come since the probe last looked.
    was_heard: Cell<bool>,
    /// Whether a caller has given up on the peer, and the probe is still unanswered.
    is_overdue: Cell<bool>,
    pub is_silent: Cell<bool>,
    /// Whether the latest request failed with the connection.
    pub is_broken: Cell<bool>,
    pub stalls: Stalls,
}

pub(super) fn silence() -> Error {
    Code::Timeout.error(
        "the server is connected and does not answer, so it may be suspended or overloaded; restart it if that lasts",
    )
}

/// A link, with what a task needs to use it after its caller has gone.
#[derive(Clone)]
struct LinkHandle {
    peer: PeerId,
    link: Rc<Link>,
    network: Rc<dyn Network>,
    replica: Rc<Replica>,
}

impl LinkHandle {
    fn is_server(&self) -> bool {
        !self.link.addresses.is_empty()
    }

    async fn request(&self, message: Vec<u8>) -> Result<Vec<u8>> {
        let mut request = self.network.request(self.peer, message);
        if self.is_server() {
            if let Some(reply) = self.replica.runtime.timeout(PROBE_AFTER, &mut request).await {
                return self.note(reply);
            }
            self.start_probe();
        }
        self.note(request.await)
    }

    fn note(&self, reply: Result<Vec<u8>>) -> Result<Vec<u8>> {
        let health = &self.link.health;
        health.is_broken.set(reply.as_ref().is_err_and(|error| error.code == Code::Unreachable));
        if reply.is_ok() {
            health.was_heard.set(true);
            self.set_silent(false);
        }
        reply
    }

    fn set_silent(&self, is_silent: bool) {
        if self.link.health.is_silent.replace(is_silent) != is_silent {
            self.replica.changed.notify();
        }
    }

    fn start_probe(&self) {
        if !self.link.health.is_probed.replace(true) {
            self.link.health.was_heard.set(false);
            self.replica.runtime.spawn(self.clone().run_probe());
        }
    }

    async fn run_probe(self) {
        let health = &self.link.health;
        let request = Echo::default();
        // It goes past the link's queue, where it would wait behind requests that time out one after the other.
        let mut echo = pin!(rpc::call(&*self.network, self.peer, &request));
        let outcome = loop {
            match self.replica.runtime.timeout(SILENT_AFTER, &mut echo).await {
                Some(outcome) => break outcome,
                None => self.set_silent(!health.was_heard.replace(false)),
            }
        };
        if health.is_silent.get() && outcome.is_err_and(|error| error.code == Code::Timeout) {
            tracing::warn!(peer = %self.peer, "dropping a peer that does not answer");
            self.network.disconnect(self.peer).await;
        }
        health.is_probed.set(false);
        health.is_overdue.set(false);
        if self.network.is_connected(&self.peer) {
            self.set_silent(false);
        }
    }
}

impl Peers {
    fn handle(&self, peer: PeerId, link: Rc<Link>) -> LinkHandle {
        LinkHandle { peer, link, network: self.network.clone(), replica: self.replica.clone() }
    }

    /// Sends a request once the link has room for it, and returns the reply as it came.
    pub(super) async fn exchange(&self, peer: PeerId, link: Rc<Link>, request: &Outgoing) -> Result<Vec<u8>> {
        let handle = self.handle(peer, link);
        let check = || match request.class {
            _ if handle.is_server() && handle.link.health.is_silent.get() => Err(silence()),
            Some(class) => handle.link.pace.check(class, self.replica.runtime.now()),
            None => Ok(()),
        };
        check()?;
        let op = request.op;
        let now = self.replica.runtime.now();
        let stalls = &handle.link.health.stalls;
        let is_trial = handle.is_server() && stalls.is_stalled(op, now);
        if is_trial && !stalls.begin_trial(op, now) {
            return Err(silence());
        }
        let _waiting = stalls.begin_request(op, now);
        let reply = async {
            let permit = handle.link.requests.acquire_arc().await;
            check().inspect_err(|_| stalls.note_outcome(op))?;
            let handle = handle.clone();
            // A request keeps its stream until it ends, even if its caller gives up, and so it keeps its permit too.
            let message = request.bytes();
            let exchange = async move {
                let _permit = permit;
                let reply = handle.request(message).await;
                if !reply.as_ref().is_err_and(|error| error.code == Code::Timeout) {
                    handle.link.health.stalls.note_outcome(op);
                }
                reply
            };
            self.replica.runtime.detach(exchange).await
        };
        if !is_trial {
            return reply.await;
        }
        self.replica.runtime.timeout(TRIAL_TIMEOUT, reply).await.unwrap_or_else(|| Err(silence()))
    }

    /// Whether it was late with an answer, and has not answered a probe since.
    pub fn is_overdue(&self, peer: &PeerId) -> bool {
        self.link_to(peer).is_some_and(|link| link.health.is_overdue.get() || link.health.is_silent.get())
    }

    /// Calls a peer, and reports it with [`probe`](Self::probe) if it does not answer in time.
    pub async fn call_within<R: Rpc>(self: &Rc<Self>, limit: Duration, peer: PeerId, request: &R) -> Result<R::Reply> {
        self.replica.runtime.timeout(limit, self.call(peer, request)).await.unwrap_or_else(|| {
            self.probe(peer);
            Err(Code::Timeout.error("the peer did not answer in time"))
        })
    }

    /// Notes that a caller has run out of time waiting for the peer. If a probe is unanswered too, the peer is silent from now on.
    pub fn probe(&self, peer: PeerId) {
        if let Some(link) = self.link_to(&peer)
            && link.health.is_probed.get()
            && !link.health.was_heard.get()
        {
            self.handle(peer, link).set_silent(true);
        }
        if let Some(link) = self.link_to(&peer) {
            link.health.stalls.abandon_slow_requests(self.replica.runtime.now());
        }
        self.note_late(peer);
    }

    /// Notes that a caller has gone on without the peer. It is asked last until it has answered a probe.
    pub(super) fn note_late(&self, peer: PeerId) {
        if let Some(link) = self.link_to(&peer) {
            link.health.is_overdue.set(true);
            self.handle(peer, link).start_probe();
        }
    }
}
