//! The table of the requests that peers may make, and the checks that come before any handler: who asks, how often,
//! and whether this node serves that request.

use std::{cell::Cell, rc::Rc};

use futures::future::LocalBoxFuture;
use nocturne_protocol::{
    Error, Result,
    ports::{Connection, PeerId, Runtime, Standing},
    record::json,
};
use serde_json::value::{RawValue, to_raw_value};

use super::{Services, queue::Queue};
use crate::{
    peers::{Connectivity, IncomingRequest, Links, Rpc, answer_with, holds_nothing},
    replica::{Rate, RateLimiter, TrustState},
};

/// Which nodes answer a request.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ServedBy {
    AnyNode,
    /// Any server, even one that only relays.
    Server,
    /// A server that holds entries.
    Holder,
    /// A holder, one request at a time, because the request goes through all that the holder has.
    HolderInTurn,
}

type Handler = Box<dyn Fn(Connection, &RawValue) -> Result<LocalBoxFuture<'static, Result<Box<RawValue>>>>>;

struct Route {
    op: &'static str,
    caller: Standing,
    rate: Rate,
    served_by: ServedBy,
    handler: Handler,
    #[cfg(feature = "testing")]
    kind: RpcKind,
}

/// How many requests peers have made since the node opened.
#[derive(Default)]
pub struct RpcCounts {
    pub all: Cell<u64>,
    pub refused: Cell<u64>,
}

pub struct RpcTable {
    routes: Vec<Route>,
    runtime: Runtime,
    trust: Rc<TrustState>,
    rates: Rc<RateLimiter>,
    links: Rc<Links>,
    connectivity: Rc<Connectivity>,
    /// This spaces out the requests of those who are not members yet, whose grants have to be checked.
    newcomer_queue: Queue,
    /// This spaces out the requests that go through all that a holder has.
    scan_queue: Queue,
    counts: Rc<RpcCounts>,
}

impl RpcTable {
    pub fn new(services: &Services) -> Self {
        Self {
            routes: Vec::new(),
            runtime: services.runtime.clone(),
            trust: services.trust.clone(),
            rates: services.rates.clone(),
            links: services.links.clone(),
            connectivity: services.connectivity.clone(),

            newcomer_queue: Queue::new(2),
            scan_queue: Queue::new(32),
            counts: Rc::default(),
        }
    }

    /// Has `handler` answer requests of type `R`, with a clone of `state`.
    pub fn add<R: Rpc + 'static, State: Clone + 'static>(
        &mut self,
        served_by: ServedBy,
        state: &State,
        handler: impl AsyncFn(&State, Connection, R) -> Result<R::Reply> + Copy + 'static,
    ) {
        let state = state.clone();
        let handler: Handler = Box::new(move |from, body| {
            let request = json::parse(body.get())?;
            let state = state.clone();
            Ok(Box::pin(async move {
                let reply = handler(&state, from, request).await?;
                to_raw_value(&reply).map_err(Error::internal)
            }))
        });
        self.routes.push(Route {
            op: R::OP,
            caller: R::CALLER,
            rate: R::RATE,
            served_by,
            handler,
            #[cfg(feature = "testing")]
            kind: RpcKind { op: R::OP, request: rewrite::<R>, reply: rewrite::<R::Reply> },
        });
    }

    #[cfg(feature = "testing")]
    pub fn kinds(&self) -> Vec<RpcKind> {
        self.routes.iter().map(|route| route.kind).collect()
    }

    pub fn counts(&self) -> Rc<RpcCounts> {
        self.counts.clone()
    }

    /// Takes a request as it came from the network, and returns the encoded reply.
    pub async fn answer(&self, from: Connection, message: &[u8]) -> Vec<u8> {
        let handle = async |call: &IncomingRequest<'_>| {
            let result = self.dispatch(from, call).await;
            self.counts.all.update(|count| count + 1);
            self.counts.refused.update(|count| count + u64::from(result.is_err()));
            result
        };
        answer_with(message, handle).await
    }

    async fn dispatch(&self, from: Connection, call: &IncomingRequest<'_>) -> Result<Box<RawValue>> {
        let peer = from.peer;
        self.rates.check_not_banned(&peer)?;
        let Some(route) = self.routes.iter().find(|route| route.op == call.op()) else {
            self.require_standing(&peer, Standing::Guest)?;
            return Err(if self.links.is_holder() {
                Error::invalid("there is no such request")
            } else {
                holds_nothing()
            });
        };
        self.require_standing(&peer, route.caller)?;

        if route.caller == Standing::Stranger && !self.trust.standing(&peer).is_member() {
            self.newcomer_queue.wait(peer, &self.runtime).await?;
        }
        if route.served_by == ServedBy::Server && !self.links.is_server() {
            return Err(holds_nothing());
        }
        if route.served_by >= ServedBy::Holder {
            if !self.links.is_holder() {
                return Err(holds_nothing());
            }
            // A server that has just started may learn here that the peer was revoked meanwhile.
            self.connectivity.wait_for_first_round().await;
            self.require_standing(&peer, route.caller)?;
        }
        self.rates.charge_request(&peer, route.rate)?;
        if route.served_by == ServedBy::HolderInTurn {
            self.scan_queue.wait(peer, &self.runtime).await?;
        }
        (route.handler)(from, call.body())?.await
    }

    fn require_standing(&self, peer: &PeerId, lowest: Standing) -> Result<()> {
        match self.trust.standing(peer) {
            standing if standing >= lowest => Ok(()),
            Standing::Stranger | Standing::Guest => Err(self.trust.refusal_of(peer)),
            Standing::Member | Standing::Server => Err(Error::untrusted("only a server may make this request")),
        }
    }
}

/// One type of request, for the fuzzers. Its two functions parse a request's body or a reply, and serialize it again.
#[cfg(feature = "testing")]
#[derive(Clone, Copy)]
pub struct RpcKind {
    pub op: &'static str,
    pub request: fn(&str) -> Option<String>,
    pub reply: fn(&str) -> Option<String>,
}

/// A node may forward or store whatever it can parse, so this asserts that the result parses the same.
#[cfg(feature = "testing")]
fn rewrite<T: serde::Serialize + serde::de::DeserializeOwned>(text: &str) -> Option<String> {
    let parsed: T = json::parse(text).ok()?;
    let written = json::to_string(&parsed);
    assert!(written.is_ok());
    let written = written.ok()?;
    assert_eq!(json::parse::<T>(&written).and_then(|again| json::to_string(&again)).as_ref(), Ok(&written));
    Some(written)
}
