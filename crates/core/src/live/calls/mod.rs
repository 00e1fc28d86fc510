//! Calls to the capabilities of other agents.
//!
//! An invocation is acknowledged at once, and its result comes back as a request of its own, so a slow handler holds no
//! stream open. A provider runs each invocation once, even if the caller's host dies and the call is repeated.

mod incoming;
mod outgoing;
mod pending;
mod requests;

use std::rc::Rc;

pub use incoming::IncomingCalls;
use nocturne_protocol::{
    Code,
    live_message::Capability,
    record::{Hash, json},
};
use outgoing::{CallOptions, OutgoingCalls};
pub use requests::Invoke;
use requests::{AbortCall, CallResult};
use serde::Deserialize;

use crate::{
    live::{capabilities::Capabilities, profiles::Profiles},
    registry::{AnyJson, ByName, Registry, RequestTable, ServedBy::AnyNode, Services},
};

pub fn open(
    services: &Rc<Services>,
    capabilities: Rc<Capabilities>,
    profiles: &Profiles,
    registry: &mut Registry,
) -> Rc<IncomingCalls> {
    let incoming = Rc::new(IncomingCalls::new(services, capabilities, profiles.own.clone()));
    let outgoing = Rc::new(OutgoingCalls::new(services, profiles.directory.clone(), incoming.clone()));

    register_requests(&incoming, &outgoing, &mut registry.requests);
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

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct CancelArguments {
    id: Hash,
}

fn register_requests(incoming: &Rc<IncomingCalls>, outgoing: &Rc<OutgoingCalls>, requests: &mut RequestTable) {
    requests.add("provide", incoming, async |incoming, capability: Capability, context| {
        context.check_shared("description", capability.description.as_deref())?;
        for schema in [&capability.input_schema, &capability.output_schema].into_iter().flatten() {
            context.secrets.check("schema", &json::to_string(schema)?)?;
        }
        incoming.provide(capability, &context.client).await
    });
    requests.add("withdraw", incoming, async |incoming, ByName { name }, context| {
        incoming.withdraw(&name, &context.client).await
    });
    requests
        .add("settle", incoming, async |incoming, result, _| {
            incoming.finish(result);
            Ok(())
        })
        .exempt_from_limit();
    requests
        .add("invoke", outgoing, async |outgoing, options: CallOptions, context| {
            context.secrets.check("input", &json::to_string(&options.input)?)?;
            if context.is_repeat {
                return Err(Code::Unreachable.error("this node was restarted during the call, which may have run"));
            }
            outgoing.invoke(options, &context.client).await.map(AnyJson)
        })
        .exempt_from_limit();
    requests
        .add("cancel", outgoing, async |outgoing, CancelArguments { id }, _| {
            outgoing.cancel(id);
            Ok(())
        })
        .exempt_from_limit();
}
