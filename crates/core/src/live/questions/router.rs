//! Moves signed questions and answers between this node, its peers and its clients.

use std::{
    cell::{OnceCell, RefCell},
    rc::Rc,
    time::Duration,
};

use futures::future::{LocalBoxFuture, try_join};
use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    live_message::{AnswerPayload, MessageBody, Question, Topic},
    ports::{PeerId, Signal, Standing},
    record::Hash,
};

use super::{
    requests::{ForwardQuestion, ReturnAnswer},
    routes::{MAX_ANSWERS_PER_QUESTION, ReturnRoutes},
};
use crate::{
    live::{
        events::{AgentIdentity, LiveEvent},
        listeners::{Interest, Listeners},
    },
    pubsub::{MessageVerifier, PubSubClient, Subscriber, no_server_error},
    registry::Services,
    replica::{RateClass, StoredRecord},
};

/// A server's part in routing, which a browser's build leaves out.
pub trait QuestionFlooder {
    /// Sends a question to this server's subscribers and to the other servers, except the peers in `skip`. It fails if
    /// there were any to send it to and none took it.
    fn flood(&self, question: &StoredRecord, hops: u32, skip: &[PeerId]) -> LocalBoxFuture<'static, Result<()>>;
}

pub struct QuestionRouter {
    services: Rc<Services>,
    verifier: Rc<MessageVerifier>,
    listeners: Rc<Listeners>,
    flooder: OnceCell<Box<dyn QuestionFlooder>>,
    routes: ReturnRoutes,
    /// The answers to each question that this node has asked and is still waiting on.
    answers: RefCell<HashMap<Hash, Vec<Rc<StoredRecord>>>>,
    answered: Signal,
}

impl QuestionRouter {
    pub fn new(services: &Rc<Services>, pubsub: &PubSubClient, listeners: Rc<Listeners>) -> Self {
        Self {
            services: services.clone(),
            verifier: pubsub.verifier.clone(),
            listeners,
            flooder: OnceCell::new(),
            routes: ReturnRoutes::default(),
            answers: RefCell::default(),
            answered: Signal::default(),
        }
    }

    pub fn set_flooder(&self, flooder: Box<dyn QuestionFlooder>) {
        self.flooder.get_or_init(|| flooder);
    }

    /// Sends a question out, and collects answers until there are `limit` of them or the time is up.
    pub async fn ask(
        self: &Rc<Self>,
        record: Rc<StoredRecord>,
        timeout: Duration,
        limit: Option<u32>,
    ) -> Result<Vec<Rc<StoredRecord>>> {
        let id = record.signed.hash();
        let ttl = question_in(&record)?.ttl;
        self.routes.insert(&record, self.services.links.own, ttl, self.services.runtime.now())?;
        self.answers.borrow_mut().insert(id, Vec::new());

        let router = self.clone();
        let sending = self.services.runtime.detach(async move { router.send_own(&record, ttl - 1).await });
        let limit = limit.map_or(MAX_ANSWERS_PER_QUESTION, |limit| MAX_ANSWERS_PER_QUESTION.min(limit as usize));
        let collecting = async {
            self.answered.until(|| self.answers.borrow().get(&id).is_none_or(|answers| answers.len() >= limit)).await;
            Ok(())
        };
        let result = self.services.runtime.timeout(timeout, try_join(sending, collecting)).await;
        let answers = self.answers.borrow_mut().remove(&id).unwrap_or_default();
        match result {
            Some(Err(error)) => Err(error),
            _ => Ok(answers),
        }
    }

    pub async fn on_question(&self, sender: PeerId, request: ForwardQuestion) -> Result<()> {
        let record = self.verifier.verify_fresh(sender, request.record).await?;
        let hops = request.hops.min(question_in(&record)?.ttl - 1);
        let asker = record.author().peer_id();
        let is_from_asker_to_server = sender == asker && self.services.links.is_server();
        if !is_from_asker_to_server && self.services.trust.standing(&sender) != Standing::Server {
            return Err(Error::untrusted("a question goes from its asker to a server, and only servers pass it on"));
        }
        let earlier_hops = self.routes.most_hops(&record.signed.hash());
        let is_new = earlier_hops.is_none();
        if is_new && self.services.links.is_server() {
            self.services.rates.charge(&asker, RateClass::Broadcast)?;
        }
        self.routes.insert(&record, sender, hops, self.services.runtime.now())?;
        if is_new {
            self.emit(&record);
        }
        // A later copy that took a shorter way can reach further, so it is passed on again.
        if hops > earlier_hops.unwrap_or(0)
            && let Some(flooder) = self.flooder_if_server()
        {
            let mut skip = request.sent_to;
            skip.push(sender);
            let flooding = flooder.flood(&record, hops - 1, &skip);
            self.services.runtime.spawn(async { _ = flooding.await });
        }
        Ok(())
    }

    /// Hands a question to this node's clients. Unless its asker is a member, only those that allow guests get it.
    pub fn emit(&self, record: &StoredRecord) {
        let Ok(question) = question_in(record) else { return };
        let asker = AgentIdentity::of(&record.author(), &self.services.trust);
        let interest = if asker.operator_id.is_some() { Interest::Questions } else { Interest::GuestQuestions };
        let id = record.signed.hash();
        let event = LiveEvent::Question { id, question: question.query.clone(), topic: question.topic.clone(), asker };
        self.listeners.emit(&interest, &event);
    }

    /// Returns who asked a question that has come through this node lately.
    pub fn asker_of(&self, question: &Hash) -> Option<PeerId> {
        self.routes.asker(question)
    }

    pub async fn on_answer(&self, sender: PeerId, ReturnAnswer { record }: ReturnAnswer) -> Result<()> {
        self.return_answer(self.verifier.verify_fresh(sender, record).await?).await
    }

    /// Sends an answer one hop back towards the asker, or collects it if that is this node.
    pub async fn return_answer(&self, record: Rc<StoredRecord>) -> Result<()> {
        let answer = answer_in(&record).ok_or_else(|| Error::invalid("this is no answer"))?;
        let Some(next_hop) = self.routes.route_answer(answer, record.author()) else { return Ok(()) };
        if next_hop != self.services.links.own {
            // The asker may have gone by now, which is no fault of the answerer's.
            _ = self.services.rpc.call(next_hop, &ReturnAnswer { record: record.signed.to_raw() }).await;
        } else if let Some(answers) = self.answers.borrow_mut().get_mut(&answer.question) {
            answers.push(record.clone());
            self.answered.notify();
        }
        Ok(())
    }

    /// A server floods its own question, and a client hands it to its servers.
    async fn send_own(&self, question: &StoredRecord, hops: u32) -> Result<()> {
        let Services { connectivity, links, rpc, .. } = &*self.services;
        if let Some(flooder) = self.flooder_if_server() {
            return flooder.flood(question, hops, &[]).await;
        }
        let servers = links.linked_servers();
        let request = ForwardQuestion { record: question.signed.to_raw(), hops, sent_to: servers };
        request.send_to(&request.sent_to, rpc).await.unwrap_or_else(|| Err(no_server_error(connectivity)))
    }

    fn flooder_if_server(&self) -> Option<&dyn QuestionFlooder> {
        if self.services.links.is_server() { self.flooder.get().map(Box::as_ref) } else { None }
    }
}

/// Subscribing tells a server that this node answers questions. They arrive as `ForwardQuestion`, with their hop limit.
impl Subscriber for QuestionRouter {
    fn topics(&self) -> Vec<Topic> {
        if self.listeners.has(&Interest::Questions) { vec![Topic::Questions] } else { Vec::new() }
    }
}

fn question_in(record: &StoredRecord) -> Result<&Question> {
    match record.message().map(|message| &message.body) {
        Some(MessageBody::Question(question)) => Ok(question),
        _ => Err(Error::invalid("this is no question")),
    }
}

pub fn answer_in(record: &StoredRecord) -> Option<&AnswerPayload> {
    if let MessageBody::Answer(answer) = &record.message()?.body { Some(answer) } else { None }
}
