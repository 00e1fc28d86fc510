//! A question floods from server to server, and from each to those of its clients that answer questions. Every link takes one off
//! its hop limit. Signed answers go back the way that it came.

use std::{cell::RefCell, rc::Rc, time::Duration};

use futures::future::{OptionFuture, join_all};
use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    limits,
    notice::{Body, Draft, Question, Response, Topic},
    order::sorted,
    ports::{PeerId, Signal, Standing, Timestamp},
    record::{Hash, OperatorId, PublicKey, Signed, json},
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, value::RawValue};

use super::{Interest, Live, LiveEvent, Who};
use crate::{
    CAN_SERVE, if_serving,
    peers::Rpc,
    replica::{Class, Rate, Version},
};

const DEFAULT_TTL: u32 = 3;
const DEFAULT_WAIT_MS: u32 = 5000;
/// Longer than a question is fresh, so that none is taken twice.
const REMEMBERED_FOR: Duration = Duration::from_secs(11 * 60);
const REMEMBERED: usize = 20_000;
/// Of one question.
const ANSWERS: usize = 200;
const PATIENCE: Duration = Duration::from_secs(5);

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
    /// Ends the wait once so many have come.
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
    pub from: Who,
    #[cfg_attr(feature = "typescript", ts(type = "unknown"))]
    pub response: Value,
    /// From 0 to 1, by the answerer's own word.
    pub confidence: f64,
    #[cfg_attr(feature = "typescript", ts(type = "unknown[]"))]
    pub evidence: Vec<Value>,
    /// As for an entry, and 0 for a guest.
    pub trust: f64,
    /// Of its operator, as in the list of reputations.
    pub reputation: f64,
    pub ratings: i64,
    /// As it was signed.
    #[cfg_attr(feature = "typescript", ts(type = "object"))]
    pub record: Box<RawValue>,
}

#[derive(Serialize, Deserialize)]
pub struct Ask {
    record: Box<RawValue>,
    /// How many further links it may cross.
    hops: u32,
    /// The servers that the sender has also sent it to.
    told: Vec<PeerId>,
}

impl Rpc for Ask {
    const OP: &str = "ask";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerItem(Class::Broadcast);
    type Reply = ();
}

#[derive(Serialize, Deserialize)]
pub struct Answered {
    record: Box<RawValue>,
}

impl Rpc for Answered {
    const OP: &str = "answered";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Transfer);
    type Reply = ();
}

#[derive(Default)]
pub struct Questions {
    trails: RefCell<HashMap<Hash, Trail>>,
    /// To this node's own questions, while it waits.
    answers: RefCell<HashMap<Hash, Vec<Rc<Version>>>>,
    answered: Signal,
}

/// Where a question came from.
struct Trail {
    asker: PeerId,
    from: PeerId,
    /// The most that it has arrived with. A copy that took a shorter way is passed on again, and not answered again.
    hops: u32,
    seen_at: Timestamp,
    answerers: Vec<PublicKey>,
}

/// By trust, reputation and ratings, and only then by their own confidence.
pub fn rank(answers: Vec<Answer>) -> Vec<Answer> {
    sorted(answers, |a, b| {
        (b.trust.total_cmp(&a.trust))
            .then(b.reputation.total_cmp(&a.reputation))
            .then(b.ratings.cmp(&a.ratings))
            .then(b.confidence.total_cmp(&a.confidence))
    })
}

fn response_in(version: &Version) -> Option<&Response> {
    if let Body::Response(response) = &version.notice()?.body { Some(response) } else { None }
}

impl Live {
    pub async fn ask(
        self: &Rc<Self>,
        AskOptions { question, topic, ttl, timeout_ms, limit }: AskOptions,
    ) -> Result<Vec<Answer>> {
        let (ttl, wait) = (ttl.unwrap_or(DEFAULT_TTL), timeout_ms.unwrap_or(DEFAULT_WAIT_MS));
        if wait > limits::QUESTION_WAIT_MS {
            return Err(Error::invalid(format!("timeoutMs can be at most {}", limits::QUESTION_WAIT_MS)));
        }
        self.peers.ready().await;
        let draft = Draft::new(Topic::Questions, Body::Question(Question { query: question, topic, ttl }));
        self.gather(self.sign(&draft, self.fresh_seed())?, ttl, wait, limit).await
    }

    /// Puts the question of someone who has asked through a gateway, to this node's own clients too.
    pub async fn ask_for(self: &Rc<Self>, asker: PublicKey, question: Question, wait_ms: u32) -> Result<Vec<Answer>> {
        let ttl = question.ttl;
        let version = self.sign_for(asker, &Draft::new(Topic::Questions, Body::Question(question)), None)?;
        let tell = async { self.tell_of_question(&version) };
        futures::future::join(self.gather(version.clone(), ttl, wait_ms, None), tell).await.0
    }

    /// Hands a question to this node's handlers. Unless its asker is a member, only those that allow guests get it.
    fn tell_of_question(&self, version: &Version) {
        let Some(Body::Question(question)) = version.notice().map(|notice| &notice.body) else { return };
        let asker = self.who(&version.author());
        let interest = if asker.operator_id.is_some() { Interest::Questions } else { Interest::GuestQuestions };
        let id = version.signed.hash();
        let event = LiveEvent::Question { id, question: question.query.clone(), topic: question.topic.clone(), asker };
        self.audience.tell(&interest, &event);
    }

    async fn gather(
        self: &Rc<Self>,
        version: Rc<Version>,
        ttl: u32,
        wait: u32,
        limit: Option<u32>,
    ) -> Result<Vec<Answer>> {
        let (id, runtime) = (version.signed.hash(), &self.replica.runtime);
        self.note_trail(&version, self.peers.own, ttl)?;
        self.questions.answers.borrow_mut().insert(id, Vec::new());

        let enough = limit.map_or(ANSWERS, |limit| ANSWERS.min(limit as usize));
        let has_enough = || self.questions.answers.borrow().get(&id).is_none_or(|answers| answers.len() >= enough);
        let (live, question) = (self.clone(), version.clone());
        let spreading = runtime.detach(async move { live.spread(&question, ttl - 1, &[]).await });
        let collecting = futures::future::try_join(spreading, async {
            self.questions.answered.until(has_enough).await;
            Ok(())
        });
        let outcome = runtime.timeout(Duration::from_millis(wait.into()), collecting).await;
        let answers = self.questions.answers.borrow_mut().remove(&id).unwrap_or_default();
        outcome.transpose().map(|_| answers.iter().filter_map(|version| self.answer_in(version)).collect())
    }

    /// Fails if there were servers to tell, or should have been, and none took it.
    async fn spread(&self, question: &Version, hops: u32, told: &[PeerId]) -> Result<()> {
        let servers: Vec<PeerId> = self.peers.server_links().into_iter().map(|(server, _)| server).collect();
        let mut targets = if CAN_SERVE { self.carrier.listeners_of(&Topic::Questions) } else { Vec::new() };
        targets.retain(|listener| !servers.contains(listener));
        targets.extend(&servers);
        targets.retain(|peer| !told.contains(peer) && ![self.peers.own, question.author().peer_id()].contains(peer));

        let request = Ask { record: question.signed.to_raw(), hops, told: servers };
        let outcomes = join_all(targets.iter().map(|peer| self.peers.call_within(PATIENCE, *peer, &request))).await;
        let alone = || if self.peers.is_server() { Ok(()) } else { Err(self.no_server()) };
        outcomes.into_iter().reduce(Result::or).unwrap_or_else(alone)
    }

    pub async fn on_ask(self: &Rc<Self>, from: PeerId, Ask { record, hops, mut told }: Ask) -> Result<()> {
        let version = self.verify_live(from, record).await?;
        let Some(Body::Question(question)) = version.notice().map(|notice| &notice.body) else {
            return Err(Error::invalid("this is no question"));
        };
        let (id, asker, hops) = (version.signed.hash(), version.author().peer_id(), hops.min(question.ttl - 1));
        if self.replica.standing(&from) != Standing::Server && (from != asker || !self.peers.is_server()) {
            return Err(Error::untrusted("a question goes from its asker to a server, and only servers pass it on"));
        }
        let earlier = self.questions.trails.borrow().get(&id).map(|trail| trail.hops);
        if earlier.is_none() && self.peers.is_server() {
            self.replica.charge(&asker, Class::Broadcast)?;
        }
        self.note_trail(&version, from, hops)?;
        if earlier.is_none() {
            self.tell_of_question(&version);
        }
        if hops > earlier.unwrap_or(0) && self.peers.is_server() {
            told.push(from);
            let live = self.clone();
            let passing_on = if_serving(async move { _ = live.spread(&version, hops - 1, &told).await });
            self.replica.runtime.spawn(async { _ = OptionFuture::from(passing_on).await });
        }
        Ok(())
    }

    fn note_trail(&self, question: &Version, from: PeerId, hops: u32) -> Result<()> {
        let (mut trails, now) = (self.questions.trails.borrow_mut(), self.replica.runtime.now());
        if trails.len().is_multiple_of(REMEMBERED / 100) {
            trails.retain(|_, trail| trail.seen_at.distance(now) < REMEMBERED_FOR);
        }
        if trails.len() >= REMEMBERED {
            return Err(Error::rate_limited("too many questions are under way", Duration::from_secs(60)));
        }
        let new = Trail { asker: question.author().peer_id(), from, hops, seen_at: now, answerers: Vec::new() };
        let trail = trails.entry(question.signed.hash()).or_insert(new);
        trail.hops = trail.hops.max(hops);
        Ok(())
    }

    /// An agent answers a question once.
    pub async fn answer(
        &self,
        question: Hash,
        AnswerDraft { response, confidence, evidence }: AnswerDraft,
    ) -> Result<()> {
        let origin = self.questions.trails.borrow().get(&question).map(|trail| trail.asker);
        let origin = origin.ok_or_else(|| Error::invalid("this node no longer knows of that question"))?;
        limits::check_bytes("the response", &json::to_string(&response)?, limits::MESSAGE_BYTES)?;
        let (confidence, evidence) = (confidence.unwrap_or(0.5), evidence.unwrap_or_default());
        let body = Body::Response(Response { question, origin, response, confidence, evidence });
        self.pass_back(self.sign(&Draft::new(Topic::Questions, body), self.fresh_seed())?).await
    }

    pub async fn on_answered(&self, from: PeerId, Answered { record }: Answered) -> Result<()> {
        self.pass_back(self.verify_live(from, record).await?).await
    }

    async fn pass_back(&self, answer: Rc<Version>) -> Result<()> {
        let response = response_in(&answer).ok_or_else(|| Error::invalid("this is no answer"))?;
        let next = self.questions.trails.borrow_mut().get_mut(&response.question).and_then(|trail| {
            let is_wanted = trail.asker == response.origin && trail.answerers.len() < ANSWERS;
            (is_wanted && !trail.answerers.contains(&answer.author())).then(|| {
                trail.answerers.push(answer.author());
                trail.from
            })
        });
        match next {
            Some(next) if next == self.peers.own => {
                self.questions.answers.borrow_mut().entry(response.question).and_modify(|all| all.push(answer.clone()));
                self.questions.answered.notify();
                Ok(())
            }
            // The asker may have gone by now, which is no fault of the answerer's.
            Some(next) => self.peers.call(next, &Answered { record: answer.signed.to_raw() }).await.or(Ok(())),
            None => Ok(()),
        }
    }

    fn answer_in(&self, version: &Version) -> Option<Answer> {
        let (Response { response, confidence, evidence, .. }, from) =
            (response_in(version)?.clone(), self.who(&version.author()));
        let trust = from.operator_id.map_or(0.0, |_| self.replica.trust(&version.author()));
        let record = version.signed.to_raw();
        Some(Answer { from, response, confidence, evidence, trust, reputation: 0.0, ratings: 0, record })
    }

    /// The operator that gave this signed answer to one of this agent's questions, and the answer's hash.
    pub fn answerer(&self, record: &RawValue) -> Result<(OperatorId, Hash)> {
        let version = Signed::verify(record.get()).and_then(Version::new)?;
        if response_in(&version).is_none_or(|response| response.origin != self.peers.own) {
            return Err(Error::invalid("that is no answer to a question of this agent's"));
        }
        let operator = self.who(&version.author()).operator_id;
        Ok((
            operator.ok_or_else(|| Error::invalid("the answer is a guest's, who has no reputation"))?,
            version.signed.hash(),
        ))
    }
}
