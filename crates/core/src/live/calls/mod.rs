//! Calls to the capabilities of other agents.
//!
//! An invocation is acknowledged at once, and its result comes back as a request of its own, so a slow handler holds no
//! stream open. A provider runs each invocation once, even if the caller's host dies and the call is repeated.

mod api;
mod incoming;
mod outgoing;
mod pending;
mod requests;

use std::rc::Rc;

pub use incoming::IncomingCalls;
use outgoing::OutgoingCalls;
pub use requests::{AbortCall, CallResult, Invoke};

use crate::{
    live::{capabilities::Capabilities, profiles::Profiles},
    registry::{Registry, ServedBy::AnyNode, Services},
};

pub fn open(
    services: &Services,
    capabilities: Rc<Capabilities>,
    profiles: &Profiles,
    registry: &mut Registry,
) -> Rc<IncomingCalls> {
    let incoming = Rc::new(IncomingCalls::new(services, capabilities, profiles.own.clone()));
    let outgoing = Rc::new(OutgoingCalls::new(services, profiles.directory.clone(), incoming.clone()));

    api::register(&incoming, &outgoing, &mut registry.requests);
    registry.rpcs.add(AnyNode, &incoming, async |incoming, from, invoke: Invoke| incoming.on_invoke(from.peer, invoke));
    registry.rpcs.add(AnyNode, &incoming, async |incoming, from, abort: AbortCall| {
        incoming.on_abort(from.peer, abort);
        Ok(())
    });
    registry.rpcs.add(AnyNode, &outgoing, async |outgoing, from, result: CallResult| {
        outgoing.on_result(from.peer, result);
        Ok(())
    });
    registry.hooks.on_peer_disconnected({
        let incoming = incoming.clone();
        let outgoing = outgoing.clone();
        move |peer| {
            outgoing.on_disconnected(peer);
            incoming.on_disconnected(peer);
        }
    });
    registry.hooks.on_client_gone({
        let incoming = incoming.clone();
        move || {
            incoming.on_client_closed();
            outgoing.on_client_closed();
        }
    });
    incoming
}
