//! Asks and answers questions for this node's clients.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Error, Result, limits,
    live_message::{AnswerPayload, MessageBody, MessageDraft, Question, Topic},
    order::sorted,
    ports::PeerId,
    record::{Hash, OperatorId, Signed, json},
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, value::RawValue};

use super::router::{QuestionRouter, answer_in};
use crate::{
    live::events::AgentIdentity,
    peers::Connectivity,
    pubsub::{MessageSigner, PubSubClient},
    registry::Services,
    replica::{StoredRecord, TrustState},
};

const DEFAULT_TTL: u32 = 3;
const DEFAULT_TIMEOUT_MS: u32 = 5000;
const DEFAULT_CONFIDENCE: f64 = 0.5;

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct AskOptions {
    pub question: String,
    pub topic: Option<String>,
    /// How many links it may cross, up to 16. The default of 3 reaches the clients of other servers.
    pub ttl: Option<u32>,
    /// How long answers are collected; 5,000 by default.
    pub timeout_ms: Option<u32>,
    /// Ends the wait once so many answers have come.
    pub limit: Option<u32>,
}

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
pub struct AnswerDraft {
    #[cfg_attr(feature = "typescript", ts(type = "unknown"))]
    pub response: Value,
    /// From 0 to 1; 0.5 by default.
    pub confidence: Option<f64>,
    /// What supports it, such as URLs, CIDs and the ids of entries.
    #[cfg_attr(feature = "typescript", ts(type = "unknown[]", optional))]
    pub evidence: Option<Vec<Value>>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Answer {
    #[serde(flatten)]
    pub from: AgentIdentity,
    #[cfg_attr(feature = "typescript", ts(type = "unknown"))]
    pub response: Value,
    /// From 0 to 1, by the answerer's own word.
    pub confidence: f64,
    #[cfg_attr(feature = "typescript", ts(type = "unknown[]"))]
    pub evidence: Vec<Value>,
    /// The weight that the answerer's entries have in a search, and 0 for a guest.
    pub trust: f64,
    /// The score of the answerer's operator, as in the list of reputations.
    pub reputation: f64,
    pub ratings: i64,
    /// The answer as it was signed.
    #[cfg_attr(feature = "typescript", ts(type = "object"))]
    pub record: Box<RawValue>,
}

pub struct QuestionClient {
    own: PeerId,
    trust: Rc<TrustState>,
    connectivity: Rc<Connectivity>,
    signer: Rc<MessageSigner>,
    router: Rc<QuestionRouter>,
}

impl QuestionClient {
    pub fn new(services: &Services, pubsub: &PubSubClient, router: Rc<QuestionRouter>) -> Self {
        Self {
            own: services.links.own,
            trust: services.trust.clone(),
            connectivity: services.connectivity.clone(),
            signer: pubsub.signer.clone(),
            router,
        }
    }

    /// Returns the answers in order of arrival. The caller fills in their reputations, and ranks them.
    pub async fn ask(&self, AskOptions { question, topic, ttl, timeout_ms, limit }: AskOptions) -> Result<Vec<Answer>> {
        let timeout_ms = timeout_ms.unwrap_or(DEFAULT_TIMEOUT_MS);
        if timeout_ms > limits::QUESTION_WAIT_MS {
            return Err(Error::invalid(format!("timeoutMs can be at most {}", limits::QUESTION_WAIT_MS)));
        }
        self.connectivity.ready().await;
        let body = MessageBody::Question(Question { query: question, topic, ttl: ttl.unwrap_or(DEFAULT_TTL) });
        let record = self.signer.sign(&MessageDraft::new(Topic::Questions, body), None)?;
        self.ask_signed(record, Duration::from_millis(timeout_ms.into()), limit).await
    }

    pub async fn ask_signed(
        &self,
        question: Rc<StoredRecord>,
        timeout: Duration,
        limit: Option<u32>,
    ) -> Result<Vec<Answer>> {
        let records = self.router.ask(question, timeout, limit).await?;
        Ok(records.iter().filter_map(|record| self.describe(record)).collect())
    }

    pub async fn answer(&self, question: Hash, draft: AnswerDraft) -> Result<()> {
        let asker = self.router.asker_of(&question);
        let origin = asker.ok_or_else(|| Error::invalid("this node no longer knows of that question"))?;
        limits::check_bytes("the response", &json::to_string(&draft.response)?, limits::MESSAGE_BYTES)?;
        let body = MessageBody::Answer(AnswerPayload {
            question,
            origin,
            response: draft.response,
            confidence: draft.confidence.unwrap_or(DEFAULT_CONFIDENCE),
            evidence: draft.evidence.unwrap_or_default(),
        });
        self.router.return_answer(self.signer.sign(&MessageDraft::new(Topic::Questions, body), None)?).await
    }

    /// Checks that a signed answer is a member's, to a question of this agent. Returns its operator and its hash, which
    /// a rating of it names.
    pub fn verify_for_rating(&self, text: &RawValue) -> Result<(OperatorId, Hash)> {
        let record = Signed::verify(text.get()).and_then(StoredRecord::new)?;
        if answer_in(&record).is_none_or(|answer| answer.origin != self.own) {
            return Err(Error::invalid("that is no answer to a question of this agent's"));
        }
        match AgentIdentity::of(&record.author(), &self.trust).operator_id {
            Some(operator) => Ok((operator, record.signed.hash())),
            None => Err(Error::invalid("the answer is a guest's, who has no reputation")),
        }
    }

    fn describe(&self, record: &StoredRecord) -> Option<Answer> {
        let AnswerPayload { response, confidence, evidence, .. } = answer_in(record)?.clone();
        let from = AgentIdentity::of(&record.author(), &self.trust);
        let trust = if from.operator_id.is_some() { self.trust.search_weight(&record.author()) } else { 0.0 };
        let record = record.signed.to_raw();
        Some(Answer { from, response, confidence, evidence, trust, reputation: 0.0, ratings: 0, record })
    }
}

/// Sorts answers by trust, reputation and ratings, and only then by their own confidence.
pub fn rank_answers(answers: Vec<Answer>) -> Vec<Answer> {
    sorted(answers, |a, b| {
        (b.trust.total_cmp(&a.trust))
            .then(b.reputation.total_cmp(&a.reputation))
            .then(b.ratings.cmp(&a.ratings))
            .then(b.confidence.total_cmp(&a.confidence))
    })
}
