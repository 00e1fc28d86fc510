//! The requests about calls that clients make.

use std::rc::Rc;

use nocturne_protocol::{
    Code,
    live_message::Capability,
    record::{Hash, json},
};
use serde::Deserialize;

use super::{
    incoming::IncomingCalls,
    outgoing::{CallOptions, OutgoingCalls},
};
use crate::{
    live::profiles::ByName,
    registry::{AnyJson, RequestTable},
};

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct CancelArguments {
    id: Hash,
}

pub fn register(incoming: &Rc<IncomingCalls>, outgoing: &Rc<OutgoingCalls>, requests: &mut RequestTable) {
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
