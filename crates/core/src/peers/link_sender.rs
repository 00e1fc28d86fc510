//! Sends requests over one link, and notices a peer that has stopped answering. That has to be found out by asking,
//! since a suspended process keeps its connections open.
//!
//! A server that leaves a request unanswered for a second is *probed* with an [`Echo`]. If it then answers nothing at
//! all for three seconds, or a caller runs out of time first, it is *silent*: requests to it fail at once, so that only
//! the first caller waits. Any reply ends the silence. A peer that is silent until the probe times out is disconnected.

use std::{pin::pin, rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    ports::{Network, PeerId, Runtime, Standing, Timestamp},
};
use serde::{Deserialize, Serialize};

use super::{
    link::Link,
    links::Links,
    rpc::{self, OutgoingRequest, Rpc},
    stalls::TRIAL_TIMEOUT,
};
use crate::replica::Rate;

const PROBE_AFTER: Duration = Duration::from_secs(1);
const SILENT_AFTER: Duration = Duration::from_secs(3);

/// Asks for the peer's time. It costs the peer nothing, so it also serves to see whether that answers at all.
#[derive(Default, Serialize, Deserialize)]
pub struct Echo {
    /// Any text, for measuring what a link can carry.
    pub padding: String,
}

impl Rpc for Echo {
    const OP: &str = "echo";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::Exempt("it costs no more than the request did");
    type Reply = Timestamp;
}

pub(super) fn server_does_not_answer() -> Error {
    Code::Timeout.error(
        "the server is connected and does not answer, so it may be suspended or overloaded; restart it if that lasts",
    )
}

/// A link, with what a task needs to use it after its caller has gone.
#[derive(Clone)]
pub(super) struct LinkSender {
    runtime: Runtime,
    network: Rc<dyn Network>,
    links: Rc<Links>,
    peer: PeerId,
    link: Rc<Link>,
}

impl LinkSender {
    /// Returns `None` if the peer is not linked.
    pub fn to(peer: PeerId, runtime: &Runtime, network: &Rc<dyn Network>, links: &Rc<Links>) -> Option<Self> {
        let link = links.get(&peer)?;
        Some(Self { runtime: runtime.clone(), network: network.clone(), links: links.clone(), peer, link })
    }

    /// Sends a request, and returns the reply as it came. It fails at once if the peer is known not to answer.
    pub async fn send(&self, request: &OutgoingRequest) -> Result<Vec<u8>> {
        self.check_may_send(request)?;
        let now = self.runtime.now();
        let stalls = &self.link.health.stalls;
        let is_trial = self.link.listens() && stalls.is_stalled(request.op(), now);
        if is_trial && !stalls.begin_trial(request.op(), now) {
            return Err(server_does_not_answer());
        }
        let _waiting = stalls.begin_request(request.op(), now);
        let reply = pin!(self.send_with_permit(request));
        if !is_trial {
            return reply.await;
        }
        self.runtime.timeout(TRIAL_TIMEOUT, reply).await.unwrap_or_else(|| Err(server_does_not_answer()))
    }

    fn check_may_send(&self, request: &OutgoingRequest) -> Result<()> {
        if self.link.listens() && self.link.health.is_silent.get() {
            return Err(server_does_not_answer());
        }
        request.class().map_or(Ok(()), |class| self.link.pace.check(class, self.runtime.now()))
    }

    async fn send_with_permit(&self, request: &OutgoingRequest) -> Result<Vec<u8>> {
        let permit = self.link.request_permits.acquire_arc().await;
        let op = request.op();
        if let Err(error) = self.check_may_send(request) {
            self.link.health.stalls.note_outcome(op);
            return Err(error);
        }
        let this = self.clone();
        let message = request.to_bytes();
        // A request keeps its stream until it ends, even if its caller gives up, and so it keeps its permit too.
        let exchange = async move {
            let _permit = permit;
            let reply = this.request_and_probe(message).await;
            this.note_outcome(op, &reply);
            reply
        };
        self.runtime.detach(exchange).await
    }

    async fn request_and_probe(&self, message: Vec<u8>) -> Result<Vec<u8>> {
        let mut request = self.network.request(self.peer, message);
        if self.link.listens() {
            if let Some(reply) = self.runtime.timeout(PROBE_AFTER, &mut request).await {
                return reply;
            }
            self.start_probe();
        }
        request.await
    }

    fn note_outcome(&self, op: &str, reply: &Result<Vec<u8>>) {
        let health = &self.link.health;
        let failure = reply.as_ref().err().map(|error| error.code);
        health.is_broken.set(failure == Some(Code::Unreachable));
        if failure != Some(Code::Timeout) {
            health.stalls.note_outcome(op);
        }
        if failure.is_none() {
            health.was_heard.set(true);
            self.set_silent(false);
        }
    }

    /// Notes that a caller has run out of time. If a probe is unanswered too, the peer is silent from now on.
    pub fn note_timeout(&self) {
        let health = &self.link.health;
        if health.is_probed.get() && !health.was_heard.get() {
            self.set_silent(true);
        }
        health.stalls.abandon_slow_requests(self.runtime.now());
        self.mark_overdue();
    }

    /// Notes that a caller has gone on without the peer. It is asked last until it has answered a probe.
    pub fn mark_overdue(&self) {
        if !self.link.health.is_overdue.replace(true) {
            self.links.changed().notify();
        }
        self.start_probe();
    }

    fn set_silent(&self, is_silent: bool) {
        if self.link.health.is_silent.replace(is_silent) != is_silent {
            self.links.changed().notify();
        }
    }

    fn start_probe(&self) {
        if !self.link.health.is_probed.replace(true) {
            self.link.health.was_heard.set(false);
            self.runtime.spawn(self.clone().run_probe());
        }
    }

    async fn run_probe(self) {
        let health = &self.link.health;
        let request = Echo::default();
        // The probe takes no permit, or it would wait behind requests that time out one after the other.
        let mut echo = pin!(rpc::call(&*self.network, self.peer, &request));
        let reply = loop {
            match self.runtime.timeout(SILENT_AFTER, &mut echo).await {
                Some(reply) => break reply,
                None => self.set_silent(!health.was_heard.replace(false)),
            }
        };
        if health.is_silent.get() && reply.is_err_and(|error| error.code == Code::Timeout) {
            tracing::warn!(peer = %self.peer, "dropping a peer that does not answer");
            self.network.disconnect(self.peer).await;
        }
        health.is_probed.set(false);
        health.is_overdue.set(false);
        if self.network.is_connected(&self.peer) {
            health.is_silent.set(false);
        }
        self.links.changed().notify();
    }
}
