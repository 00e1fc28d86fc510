//! Elmnet's queries. Each is answered from search at once. While it has hops left it also goes to the mesh's agents and
//! to the other connected peers, whose responses are passed back.

use std::{
    cell::RefCell,
    collections::VecDeque,
    rc::{Rc, Weak},
    time::Duration,
};

use nocturne_protocol::{
    Error, Result, limits,
    live_message::Question,
    record::{Domain, Hash, PublicKey},
};
use serde::Deserialize;
use serde_json::Value;

use super::{
    envelope::node_id,
    messages::{LessonSummary, Message, ResponseBody},
    session::Session,
};
use crate::{
    replica::MessageBudget,
    server::gateways::{
        context::{GatewayContext, redact_query},
        interfaces::{PublicLessons, Questions},
        json::{from_json, record_json, text_field, to_json, with_field},
    },
};

/// How long the mesh's agents have to answer.
pub const ANSWER_TIMEOUT: Duration = Duration::from_secs(3);
const MAX_RESULTS: usize = 5;
const MAX_REMEMBERED_QUERIES: usize = 4096;
const MAX_RUNNING_PER_SESSION: usize = 32;

#[derive(Deserialize)]
struct Query {
    id: String,
    topic: Option<String>,
    payload: String,
    ttl: Option<u32>,
}

pub struct QueryHandler {
    context: Rc<GatewayContext>,
    lessons: Rc<dyn PublicLessons>,
    questions: Rc<dyn Questions>,
    /// The sessions that have shaken hands.
    sessions: RefCell<Vec<Weak<Session>>>,
    /// Who has asked each of the latest queries, by the hash of its id, the newest first.
    askers: RefCell<VecDeque<(Hash, Weak<Session>)>>,
}

impl QueryHandler {
    pub fn new(context: Rc<GatewayContext>, lessons: Rc<dyn PublicLessons>, questions: Rc<dyn Questions>) -> Self {
        Self { context, lessons, questions, sessions: RefCell::default(), askers: RefCell::default() }
    }

    /// From now on, the session gets the queries of the others.
    pub fn add_session(&self, session: &Rc<Session>) {
        let mut sessions = self.sessions.borrow_mut();
        sessions.retain(|other| other.strong_count() > 0);
        sessions.push(Rc::downgrade(session));
    }

    pub fn on_query(self: &Rc<Self>, session: &Rc<Session>, message: &Value) -> Result<()> {
        let query: Query = from_json(message)?;
        limits::check_bytes("id", &query.id, limits::NAME_BYTES)?;
        limits::check_bytes("payload", &query.payload, limits::QUERY_BYTES)?;
        if session.running_queries.get() >= MAX_RUNNING_PER_SESSION {
            return Err(Error::rate_limited("too many queries are under way", ANSWER_TIMEOUT));
        }
        if self.asker_of(&query.id).is_some() {
            return Ok(());
        }
        self.askers.borrow_mut().push_front((Hash::of(&[query.id.as_bytes()]), Rc::downgrade(session)));
        self.askers.borrow_mut().truncate(MAX_REMEMBERED_QUERIES);

        let ttl = query.ttl.unwrap_or_default().min(limits::QUESTION_HOPS);
        let forwarded_text = if ttl > 0 { redact_query(&query.payload) } else { None };
        if let Some(text) = &forwarded_text {
            let forwarded = with_field(with_field(message.clone(), "ttl", ttl - 1), "payload", text.as_str());
            for other in self.sessions.borrow().iter().filter_map(Weak::upgrade) {
                if !Rc::ptr_eq(&other, session) && other.is_authorized() {
                    other.send(&forwarded);
                }
            }
        }

        let handler = self.clone();
        let session = session.clone();
        session.running_queries.update(|count| count + 1);
        self.context.runtime.spawn(async move {
            if let Err(error) = handler.answer_from_search(&session, &query).await {
                session.send_refusal(&error.into());
            }
            if let Some(text) = forwarded_text {
                let question = Question { query: text, topic: query.topic, ttl };
                handler.answer_from_agents(&session, &query.id, question).await;
            }
            session.running_queries.update(|count| count - 1);
            session.query_ended.notify();
        });
        Ok(())
    }

    /// Passes a response back the way that its query came. This server signs it, so it states `from` itself: the key
    /// that has signed on the responder's connection, or `null` for a peer that signs nothing.
    pub fn on_response(&self, session: &Rc<Session>, message: &Value) -> Result<()> {
        let id = text_field(message, "id").ok_or_else(|| Error::invalid("a response needs the id of its query"))?;
        limits::check_bytes("the response", &message.to_string(), limits::RECORD_BYTES)?;
        if let Some(asker) = self.asker_of(id).and_then(|asker| asker.upgrade())
            && !Rc::ptr_eq(&asker, session)
        {
            asker.send(&with_field(message.clone(), "from", session.key.get().as_ref().map(node_id)));
        }
        Ok(())
    }

    /// The topic is a hint: it narrows the search only if it is a domain that has an answer.
    async fn answer_from_search(&self, session: &Session, query: &Query) -> Result<()> {
        let search = |domain| self.lessons.search(&query.payload, domain, MAX_RESULTS, &|_| true);
        let domain = query.topic.as_deref().and_then(|topic| Domain::parse(topic).ok());
        let mut hits = search(domain.clone()).await?.hits;
        if hits.is_empty() && domain.is_some() {
            hits = search(None).await?.hits;
        }
        // Each lesson is in the reply twice: as a result, and as evidence.
        let mut budget = MessageBudget::after_reserving(limits::RECORD_BYTES / 2);
        hits.retain(|(_, record)| budget.take(&record.signed).is_some());
        let lessons: Vec<_> = hits.iter().filter_map(|(_, record)| record.lesson()).collect();
        let results = lessons.iter().map(|lesson| LessonSummary {
            id: lesson.id,
            domain: &lesson.domain,
            title: lesson.body.title.as_deref(),
            content: &lesson.body.content,
        });
        session.send(&Message::Response {
            id: &query.id,
            from: Some(node_id(&self.context.key.public())),
            response: ResponseBody::Search { results: results.collect() },
            confidence: lessons.first().map_or(0.0, |best| best.body.confidence),
            evidence: hits.iter().map(|(_, record)| record_json(&record.signed)).collect(),
        });
        Ok(())
    }

    async fn answer_from_agents(&self, session: &Session, id: &str, question: Question) {
        let asker = session.key.get().or_else(|| PublicKey::from_peer_id(&session.caller().address_id()));
        let Some(asker) = asker else { return };
        for answer in self.questions.ask(asker, question, ANSWER_TIMEOUT).await.unwrap_or_default() {
            session.send(&Message::Response {
                id,
                from: PublicKey::from_peer_id(&answer.from.peer_id).as_ref().map(node_id),
                response: ResponseBody::Ask { answer: to_json(&answer.response) },
                confidence: answer.confidence,
                evidence: vec![to_json(&answer.record)],
            });
        }
    }

    fn asker_of(&self, query_id: &str) -> Option<Weak<Session>> {
        let wanted = Hash::of(&[query_id.as_bytes()]);
        self.askers.borrow().iter().find(|(id, _)| *id == wanted).map(|(_, asker)| asker.clone())
    }
}
