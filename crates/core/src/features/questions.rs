//! Questions to the mesh, whose answers are ordered by the reputations of those who gave them.

use std::rc::Rc;

use futures::future::join;
use nocturne_protocol::{
    Result,
    review::{Choice, Rating},
};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::Features;
use crate::{
    live::{Answer, AskOptions, rank_answers},
    registry::{RequestContext, RequestTable},
    votes::{ReviewReceipt, rate, reputations},
};

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
struct RateAnswerArguments {
    #[cfg_attr(feature = "typescript", ts(type = "object"))]
    record: Box<RawValue>,
    vote: Choice,
    reason: Option<String>,
}

pub fn register(features: &Rc<Features>, requests: &mut RequestTable) {
    requests.add("ask", features, ask);
    requests.add("rateAnswer", features, rate_answer);
}

async fn ask(features: &Rc<Features>, options: AskOptions, context: &RequestContext) -> Result<Vec<Answer>> {
    context.secrets.check("question", &options.question)?;
    context.check_shared("topic", options.topic.as_deref())?;
    let (answers, reputations) =
        join(features.live.questions.client.ask(options), reputations(&features.services)).await;
    let mut answers = answers?;
    // Reputations only order the answers, so a question does not fail for the lack of them.
    let reputations = reputations.unwrap_or_default();
    for answer in &mut answers {
        let operator = answer.from.operator_id;
        if let Some(reputation) = reputations.iter().find(|reputation| Some(reputation.operator_id) == operator) {
            answer.reputation = reputation.score;
            answer.ratings = reputation.ratings;
        }
    }
    Ok(rank_answers(answers))
}

async fn rate_answer(
    features: &Rc<Features>,
    arguments: RateAnswerArguments,
    context: &RequestContext,
) -> Result<ReviewReceipt> {
    let reason = arguments.reason.unwrap_or_default();
    context.secrets.check("reason", &reason)?;
    let (target, answer) = features.live.questions.client.verify_for_rating(&arguments.record)?;
    rate(&features.services, Rating { target, vote: arguments.vote, reason, answer: Some(answer) }).await
}
