//! The client requests `contribute` and `retract`. They involve more than one feature, since a write may be the result of
//! a task, and a retraction may be of a room message.

use std::rc::Rc;

use nocturne_protocol::Result;
use serde::{Deserialize, Serialize};

use super::Features;
use crate::{
    knowledge::{Contribution, Draft},
    live::RetractionReceipt,
    registry::{RequestContext, RequestTable},
};

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
struct RetractArguments {
    /// The id of an entry, or of a room message.
    id: String,
    reason: Option<String>,
}

/// The answer to a retraction. Only a room message's has a `roomId`.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(untagged)]
enum Retracted {
    Entry(Contribution),
    Message(RetractionReceipt),
}

pub fn register(features: &Rc<Features>, requests: &mut RequestTable) {
    requests.add("contribute", features, contribute);
    requests.add("retract", features, retract);
}

/// A draft that names a task is accepted only while this agent holds that task's lease.
async fn contribute(features: &Rc<Features>, draft: Draft, context: &RequestContext) -> Result<Contribution> {
    let task_id = draft.task_id.as_deref().map(str::trim).unwrap_or_default();
    let task = if task_id.is_empty() {
        None
    } else {
        Some(
            features
                .votes
                .held_tasks
                .check_result(task_id, draft.domain.as_ref(), draft.visibility, context.is_repeat)
                .await?,
        )
    };
    features.knowledge.writer.contribute(draft, task, context.token, context.secrets).await
}

async fn retract(features: &Rc<Features>, arguments: RetractArguments, context: &RequestContext) -> Result<Retracted> {
    let reason = arguments.reason.unwrap_or_default();
    context.secrets.check("reason", &reason)?;
    if let Some(receipt) =
        features.live.rooms.retractor.retract_if_message(&arguments.id, &reason, context.is_repeat).await?
    {
        return Ok(Retracted::Message(receipt));
    }
    features.knowledge.retractor.retract(&arguments.id, &reason, context.is_repeat).await.map(Retracted::Entry)
}
