//! Questions to the whole mesh.
//!
//! A question floods from server to server, and from each server to those of its clients that answer questions. Every
//! link takes one off its hop limit. Signed answers go back the way that it came.

mod client;
mod requests;
mod router;
mod routes;

use std::rc::Rc;

use client::AnswerDraft;
pub use client::{Answer, AskOptions, QuestionClient, rank_answers};
use nocturne_protocol::record::{Hash, json};
pub use requests::{ForwardQuestion, ReturnAnswer};
pub use router::{QuestionFlooder, QuestionRouter};
use serde::Deserialize;

use crate::{
    live::listeners::Listeners,
    pubsub::PubSubClient,
    registry::{Registry, ServedBy::AnyNode, Services},
};

pub struct Questions {
    pub client: Rc<QuestionClient>,
    pub router: Rc<QuestionRouter>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct AnswerArguments {
    question: Hash,
    answer: AnswerDraft,
}

/// The requests `ask` and `rateAnswer` need reputations too, and so are registered in `features`.
pub fn open(
    services: &Rc<Services>,
    pubsub: &Rc<PubSubClient>,
    listeners: &Rc<Listeners>,
    registry: &mut Registry,
) -> Questions {
    let router = Rc::new(QuestionRouter::new(services, pubsub, listeners.clone()));
    let client = Rc::new(QuestionClient::new(services, pubsub, router.clone()));

    pubsub.subscriptions.add(router.clone());
    registry.requests.add("answer", &client, async |client, AnswerArguments { question, answer }, context| {
        context.secrets.check("response", &json::to_string(&answer.response)?)?;
        for evidence in answer.evidence.as_deref().unwrap_or_default() {
            context.secrets.check("evidence", &json::to_string(evidence)?)?;
        }
        client.answer(question, answer).await
    });
    registry.rpcs.add(AnyNode, &router, async |router, from, question: ForwardQuestion| {
        router.on_question(from.peer, question).await
    });
    registry
        .rpcs
        .add(AnyNode, &router, async |router, from, answer: ReturnAnswer| router.on_answer(from.peer, answer).await);
    Questions { client, router }
}
