//! Remembers where each recent question came from, so that its answers can go back that way.

use std::{cell::RefCell, time::Duration};

use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    live_message::AnswerPayload,
    ports::{PeerId, Timestamp},
    record::{Hash, PublicKey},
};

use crate::replica::StoredRecord;

/// This is longer than a question stays fresh, so that no question is taken twice.
const ROUTE_LIFETIME: Duration = Duration::from_secs(11 * 60);
const MAX_ROUTES: usize = 20_000;
/// Expired routes are deleted whenever the table has grown by so many.
const SWEEP_STEP: usize = MAX_ROUTES / 100;
pub const MAX_ANSWERS_PER_QUESTION: usize = 200;

/// The key is the hash of the signed question.
#[derive(Default)]
pub struct ReturnRoutes(RefCell<HashMap<Hash, Route>>);

struct Route {
    asker: PeerId,
    previous_hop: PeerId,
    /// The most hops that any copy had left on arrival.
    hops: u32,
    created_at: Timestamp,
    answerers: Vec<PublicKey>,
}

impl ReturnRoutes {
    /// Notes a copy of a question. The first copy decides the route.
    pub fn insert(&self, question: &StoredRecord, previous_hop: PeerId, hops: u32, now: Timestamp) -> Result<()> {
        let mut routes = self.0.borrow_mut();
        if routes.len().is_multiple_of(SWEEP_STEP) {
            routes.retain(|_, route| route.created_at.distance(now) < ROUTE_LIFETIME);
        }
        if routes.len() >= MAX_ROUTES {
            return Err(Error::rate_limited("too many questions are under way", Duration::from_secs(60)));
        }
        let asker = question.author().peer_id();
        let new_route = Route { asker, previous_hop, hops, created_at: now, answerers: Vec::new() };
        let route = routes.entry(question.signed.hash()).or_insert(new_route);
        route.hops = route.hops.max(hops);
        Ok(())
    }

    /// Returns the most hops that a copy of the question has arrived with, or `None` if none has arrived.
    pub fn most_hops(&self, question: &Hash) -> Option<u32> {
        self.0.borrow().get(question).map(|route| route.hops)
    }

    pub fn asker(&self, question: &Hash) -> Option<PeerId> {
        self.0.borrow().get(question).map(|route| route.asker)
    }

    /// Counts an answer, and returns the peer that it goes to next. Returns `None` if it is not wanted: an agent
    /// answers a question once, and a question has only so many answers.
    pub fn route_answer(&self, answer: &AnswerPayload, answerer: PublicKey) -> Option<PeerId> {
        let mut routes = self.0.borrow_mut();
        let route = routes.get_mut(&answer.question)?;
        if route.asker != answer.origin
            || route.answerers.len() >= MAX_ANSWERS_PER_QUESTION
            || route.answerers.contains(&answerer)
        {
            return None;
        }
        route.answerers.push(answerer);
        Some(route.previous_hop)
    }
}
