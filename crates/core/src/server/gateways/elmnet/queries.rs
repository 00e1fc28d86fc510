//! A query is answered from search at once. While it has hops left it also goes to the mesh's agents, and to the other peers.

use std::{
    rc::{Rc, Weak},
    time::Duration,
};

use nocturne_protocol::{
    Error, Result,
    limits::{self, QUESTION_HOPS},
    notice::Question,
    record::{Domain, Hash, PublicKey},
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Elmnet, Session, node_id};
use crate::{
    replica::Budget,
    server::gateways::{query_to_pass_on, read, text, value_of, with},
};

/// For the mesh's agents to answer.
pub const PATIENCE: Duration = Duration::from_secs(3);
const RESULTS: usize = 5;
const REMEMBERED: usize = 4096;
/// Of one connection.
const UNDER_WAY: usize = 32;

#[derive(Deserialize)]
struct Query {
    id: String,
    topic: Option<String>,
    payload: String,
    ttl: Option<u32>,
}

impl Elmnet {
    pub(super) fn on_query(self: &Rc<Self>, session: &Rc<Session>, message: &Value) -> Result<()> {
        let query: Query = read(message)?;
        limits::check_bytes("id", &query.id, limits::NAME_BYTES)?;
        limits::check_bytes("payload", &query.payload, limits::QUERY_BYTES)?;
        if Rc::strong_count(session) > UNDER_WAY {
            return Err(Error::rate_limited("too many queries are under way", PATIENCE));
        }
        let (id, ttl) = (Hash::of(&[query.id.as_bytes()]), query.ttl.unwrap_or_default().min(QUESTION_HOPS));
        if self.asker_of(id).is_some() {
            return Ok(());
        }
        self.askers.borrow_mut().push_front((id, Rc::downgrade(session)));
        self.askers.borrow_mut().truncate(REMEMBERED);
        let passed_on = if ttl > 0 { query_to_pass_on(&query.payload) } else { None };
        if let Some(payload) = &passed_on {
            let onward = with(with(message.clone(), "ttl", ttl - 1), "payload", payload.as_str());
            for other in self.sessions.borrow().iter().filter_map(Weak::upgrade) {
                if !Rc::ptr_eq(&other, session) && self.is_heard(&other) {
                    self.send(&other, &onward);
                }
            }
        }
        let (elmnet, session) = (self.clone(), session.clone());
        self.inside.replica.runtime.spawn(async move {
            match elmnet.search(&query).await {
                Ok(response) => elmnet.send(&session, &response),
                Err(error) => drop(elmnet.refuse(&session, &super::refusal(error), &mut 0)),
            }
            if let Some(payload) = passed_on {
                elmnet.ask(&session, Query { payload, ..query }, ttl).await;
            }
        });
        Ok(())
    }

    /// The topic is a hint: it narrows the search if it is a domain that has an answer.
    async fn search(&self, Query { id, topic, payload, .. }: &Query) -> Result<Value> {
        let search = |domain| self.inside.knowledge.search_here(payload, domain, RESULTS, &|_| true);
        let domain = topic.as_deref().and_then(|topic| Domain::parse(topic).ok());
        let (mut hits, _) = search(domain.clone()).await?;
        if hits.is_empty() && domain.is_some() {
            (hits, _) = search(None).await?;
        }
        // Each lesson is in the reply twice.
        let mut budget = Budget::less(limits::RECORD_BYTES / 2);
        hits.retain(|(_, version)| budget.take(&version.signed).is_some());
        let lessons = || hits.iter().filter_map(|(_, version)| version.lesson());
        let results: Vec<Value> = lessons()
            .map(|it| json!({ "id": it.id, "domain": it.domain, "title": it.note.title, "content": it.note.content }))
            .collect();
        Ok(json!({
            "type": "response",
            "id": id,
            "from": node_id(&self.inside.replica.agent()),
            "response": { "source": "search", "results": results },
            "confidence": lessons().next().map_or(0.0, |best| best.note.confidence),
            "evidence": hits.iter().map(|(_, version)| value_of(&version.signed)).collect::<Vec<_>>(),
        }))
    }

    async fn ask(&self, session: &Session, Query { id, topic, payload, .. }: Query, ttl: u32) {
        let asker = session.key.get().or_else(|| PublicKey::from_peer_id(&session.caller().by_address()));
        let (Some(asker), question) = (asker, Question { query: payload, topic, ttl }) else { return };
        let answers = self.inside.live.ask_for(asker, question, PATIENCE.as_millis() as u32).await;
        for answer in answers.unwrap_or_default() {
            let response = json!({
                "type": "response",
                "id": id,
                "from": PublicKey::from_peer_id(&answer.from.peer_id).as_ref().map(node_id),
                "response": { "source": "ask", "answer": answer.response },
                "confidence": answer.confidence,
                "evidence": [answer.record],
            });
            self.send(session, &response);
        }
    }

    /// Passes a response back the way that its query came. This server signs it, so it states `from` itself: the key
    /// that has signed on the responder's connection, or `null` for a peer that signs nothing.
    pub(super) fn on_response(&self, session: &Rc<Session>, message: &Value) -> Result<()> {
        let id = text(message, "id").ok_or_else(|| Error::invalid("a response needs the id of its query"))?;
        limits::check_bytes("the response", &message.to_string(), limits::RECORD_BYTES)?;
        let asker = self.asker_of(Hash::of(&[id.as_bytes()])).and_then(|asker| asker.upgrade());
        if let Some(asker) = asker.filter(|asker| !Rc::ptr_eq(asker, session)) {
            self.send(&asker, &with(message.clone(), "from", session.key.get().as_ref().map(node_id)));
        }
        Ok(())
    }

    fn asker_of(&self, query: Hash) -> Option<Weak<Session>> {
        self.askers.borrow().iter().find(|(id, _)| *id == query).map(|(_, asker)| asker.clone())
    }
}
