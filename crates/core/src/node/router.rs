//! The table of the requests that peers may make, and the checks that come before any handler: who asks, how often,
//! and whether this node serves that request.

use futures::future::LocalBoxFuture;
use nocturne_protocol::{
    Error, Result,
    ports::{Connection, PeerId, Standing},
    record::json,
};
use serde_json::value::{RawValue, to_raw_value};

use super::Node;
use crate::{
    CAN_SERVE,
    peers::{Call, Rpc},
    replica::{Rate, holds_nothing},
};

/// Which nodes answer a request.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum ServedBy {
    AnyNode,
    /// Any server, even one that only relays.
    Server,
    /// A server that holds entries.
    Holder,
    /// A holder, one request at a time, because the request goes through all that the holder has.
    HolderInTurn,
}

type Handler = Box<dyn for<'a> Fn(&'a Node, Connection, &'a RawValue) -> LocalBoxFuture<'a, Result<Box<RawValue>>>>;

struct Route {
    op: &'static str,
    caller: Standing,
    rate: Rate,
    served_by: ServedBy,
    handler: Handler,
}

#[derive(Default)]
pub(super) struct Router {
    routes: Vec<Route>,
}

impl Router {
    pub fn register<R: Rpc + 'static>(
        &mut self,
        served_by: ServedBy,
        handler: impl AsyncFn(&Node, Connection, R) -> Result<R::Reply> + Copy + 'static,
    ) {
        let handler: Handler = Box::new(move |node, from, body| {
            Box::pin(async move {
                let reply = handler(node, from, json::parse(body.get())?).await?;
                to_raw_value(&reply).map_err(Error::internal)
            })
        });
        self.routes.push(Route { op: R::OP, caller: R::CALLER, rate: R::RATE, served_by, handler });
    }

    pub async fn answer(&self, node: &Node, from: Connection, call: &Call<'_>) -> Result<Box<RawValue>> {
        let peer = from.peer;
        node.replica.check_conduct(&peer)?;
        let Some(route) = self.routes.iter().find(|route| route.op == call.op()) else {
            require_standing(node, &peer, Standing::Guest)?;
            return Err(if node.peers.holds() { Error::invalid("there is no such request") } else { holds_nothing() });
        };
        require_standing(node, &peer, route.caller)?;

        if CAN_SERVE && route.caller == Standing::Stranger && !node.replica.standing(&peer).is_member() {
            node.newcomers.wait(peer, &node.replica.runtime).await?;
        }
        if route.served_by == ServedBy::Server && !node.peers.is_server() {
            return Err(holds_nothing());
        }
        if CAN_SERVE && route.served_by >= ServedBy::Holder {
            if !node.peers.holds() {
                return Err(holds_nothing());
            }
            // A server that has just started may learn here that the peer was revoked meanwhile.
            node.peers.informed().await;
            require_standing(node, &peer, route.caller)?;
        }
        node.replica.charge_request(&peer, route.rate)?;
        if CAN_SERVE && route.served_by == ServedBy::HolderInTurn {
            node.surveys.wait(peer, &node.replica.runtime).await?;
        }
        (route.handler)(node, from, call.body()).await
    }
}

fn require_standing(node: &Node, peer: &PeerId, lowest: Standing) -> Result<()> {
    match node.replica.standing(peer) {
        standing if standing >= lowest => Ok(()),
        Standing::Stranger | Standing::Guest => Err(node.replica.refusal_of(peer)),
        Standing::Member | Standing::Server => Err(Error::untrusted("only a server may make this request")),
    }
}
