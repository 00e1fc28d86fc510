//! The requests about votes, tasks and reputation that clients make.

use std::rc::Rc;

use nocturne_protocol::{Result, review::Rating};
use serde::Deserialize;

use super::{Verifier, VoteOptions, Voted};
use crate::{
    membership::Membership,
    registry::{ById, NoArguments, RequestContext, RequestTable},
};

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct ReflectArguments {
    /// JSON.
    snapshot: String,
}

pub fn register(verifier: &Rc<Verifier>, membership: &Rc<Membership>, requests: &mut RequestTable) {
    requests.add("vote", verifier, async |verifier, options: VoteOptions, context| {
        context.check_shared("reason", options.reason.as_deref())?;
        verifier.vote(options, context.token).await
    });
    requests.add("provenance", verifier, async |verifier, ById { id }, _| verifier.provenance(&id).await);
    requests.add("tasks", verifier, async |verifier, filter, _| verifier.tasks(filter).await);
    requests
        .add("claimTask", verifier, async |verifier, filter, context| verifier.claim_task(filter, context.token).await);
    requests.add("awareness", verifier, async |verifier, NoArguments {}, _| verifier.awareness().await);
    requests.add("reflect", verifier, async |verifier, ReflectArguments { snapshot }, context| {
        context.secrets.check("snapshot", &snapshot)?;
        verifier.reflect(snapshot).await
    });
    requests.add("reputation", verifier, async |verifier, NoArguments {}, _| verifier.reputations().await);
    requests.add("anomalies", verifier, async |verifier, NoArguments {}, _| Ok(verifier.anomalies().await));

    let both = &(verifier.clone(), membership.clone());
    requests.add("rate", both, async |(verifier, membership), VoteOptions { id, vote, reason, .. }, context| {
        context.check_shared("reason", reason.as_deref())?;
        let target = membership.find_member(&id).await?;
        verifier.rate(Rating { target, vote, reason: reason.unwrap_or_default(), answer: None }).await
    });
    requests.add("quarantine", both, async |both, options, context| vote_on_member(both, true, options, context).await);
    requests.add("reinstate", both, async |both, options, context| vote_on_member(both, false, options, context).await);
}

async fn vote_on_member(
    (verifier, membership): &(Rc<Verifier>, Rc<Membership>),
    quarantine: bool,
    options: VoteOptions,
    context: &RequestContext,
) -> Result<Voted> {
    context.check_shared("reason", options.reason.as_deref())?;
    let id = membership.find_member(&options.id).await?;
    verifier.vote_on_member(id, quarantine, options, context.token).await
}
