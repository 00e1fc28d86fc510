//! MESH's federated search: this node's lessons, merged with those of the nodes that it passes the request on to.

use std::{rc::Rc, time::Duration};

use futures::future::{join, join_all};
use nocturne_protocol::{
    Code, Result, limits,
    order::sorted,
    ports::Timestamp,
    record::{Domain, Hash, PublicKey, Visibility},
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Mesh, Route, envoy::Partner};
use crate::{
    replica::{Class, Version},
    server::gateways::{
        access::{Caller, Need},
        query_to_pass_on, read, text, value_of, with,
    },
};

const DEFAULT_LIMIT: usize = 20;
const DEFAULT_HOPS: u32 = 2;
const MOST_HOPS: u32 = 4;
/// So each node on the way has given up before the one that waits for it does.
const PATIENCE_FOR_A_HOP: Duration = Duration::from_secs(2);
/// Of the lessons in one reply.
const RESULT_BYTES: usize = 8 * limits::WIRE_BYTES;

/// A lesson has to match one item of each list.
#[derive(Default, Deserialize)]
pub struct Filters {
    pub types: Option<Vec<String>>,
    pub tags: Option<Vec<String>>,
    pub topics: Option<Vec<String>>,
    pub since: Option<Timestamp>,
    pub nodes: Option<Vec<String>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Request {
    query: String,
    filters: Option<Filters>,
    limit: Option<usize>,
    hops: Option<u32>,
    request_id: String,
    origin: Option<String>,
    ttl: Option<u32>,
}

pub struct Found {
    pub version: Rc<Version>,
    /// Relevance, from 0 to 1.
    score: f64,
    trust: f64,
    via: PublicKey,
}

impl Filters {
    pub fn checked(self) -> Result<Self> {
        for list in [&self.types, &self.tags, &self.topics, &self.nodes].into_iter().flatten() {
            limits::check_items("a filter", list, limits::LIST_ITEMS)?;
            list.iter().try_for_each(|item| limits::check_bytes("an item of a filter", item, limits::NAME_BYTES))?;
        }
        Ok(self)
    }

    pub fn allow(&self, version: &Version) -> bool {
        let Some(lesson) = version.lesson() else { return false };
        let any = |list: &Option<Vec<String>>, matches: &dyn Fn(&str) -> bool| {
            list.as_ref().is_none_or(|list| list.is_empty() || list.iter().any(|item| matches(item)))
        };
        let mut topics = vec![lesson.domain.clone()];
        if self.topics.is_some() {
            let stated = value_of(&version.signed).pointer("/publication/topics").map(read::<Vec<String>>);
            topics.extend(stated.into_iter().flatten().flatten().filter_map(|topic| Domain::parse(&topic).ok()));
        }
        let is_about = |wanted: Domain| topics.iter().any(|topic| wanted.includes(topic.as_str()));
        self.since.is_none_or(|since| lesson.signed_at >= since)
            && any(&self.types, &|kind| kind == lesson.note.kind)
            && any(&self.tags, &|tag| lesson.note.tags.iter().any(|it| it.to_lowercase() == tag.to_lowercase()))
            && any(&self.topics, &|topic| Domain::parse(topic).is_ok_and(is_about))
            && any(&self.nodes, &|node| PublicKey::from_node_id(node) == Some(lesson.author))
    }
}

pub fn limit_of(asked: Option<usize>) -> usize {
    asked.unwrap_or(DEFAULT_LIMIT).clamp(1, limits::RESULTS)
}

/// The best, each once, and whether any were left out.
pub fn best(found: Vec<Found>, limit: usize) -> (Vec<Found>, bool) {
    let (mut kept, mut bytes) = (Vec::<Found>::new(), 0);
    for next in sorted(found, |a, b| (b.score * b.trust).total_cmp(&(a.score * a.trust))) {
        if kept.iter().all(|other| other.version.id() != next.version.id()) {
            bytes += next.version.signed.text().len();
            if kept.len() == limit || bytes > RESULT_BYTES {
                return (kept, true);
            }
            kept.push(next);
        }
    }
    (kept, false)
}

impl Mesh {
    pub(super) async fn on_search(&self, caller: Caller<'_>, payload: &Value) -> Result<Value> {
        self.inside.charge(&self.inside.let_in(caller, Need::Read)?, Class::Query)?;
        let Request { query, filters, limit, hops, request_id, origin, ttl } = read(payload)?;
        let (filters, limit, origin) =
            (filters.unwrap_or_default().checked()?, limit_of(limit), origin.unwrap_or_default());
        limits::check_bytes("query", &query, limits::QUERY_BYTES)?;
        let reply = |results: Vec<Value>, truncated: bool| json!({ "type": "searchResponse", "requestId": request_id, "results": results, "truncated": truncated });
        if !self.is_new_search(&origin, &request_id) {
            return Ok(with(reply(Vec::new(), false), "duplicate", true));
        }

        let ttl = [ttl, hops].into_iter().flatten().min().unwrap_or(DEFAULT_HOPS).min(MOST_HOPS);
        let mut partners = self.partners();
        let askers = [caller.key, PublicKey::from_node_id(&origin)];
        partners.retain(|partner| ttl > 0 && !partner.is_directory && !askers.contains(&Some(partner.key)));
        // Strangers share one allowance for this, so that together they cannot spend this node's at the others.
        let is_known = caller.key.is_some_and(|key| self.inside.level_of(&key).is_some());
        let strangers = Caller { key: None, address: "searches that are passed on" }.by_address();
        let is_held_back =
            !is_known && !partners.is_empty() && self.inside.replica.charge(&strangers, Class::Query).is_err();
        partners.retain(|_| !is_held_back);
        let onward = with(payload.clone(), "ttl", ttl.saturating_sub(1));
        let (here, replies) = join(
            self.search_here(&query, &filters, limit),
            join_all(partners.iter().map(|partner| self.search_at(partner, onward.clone(), ttl))),
        )
        .await;

        let (mut found, mut truncated) = here?;
        for (partner, reply) in partners.iter().zip(replies) {
            let results = self.results_in(partner, reply.as_ref().unwrap_or(&Value::Null)).await?;
            found.extend(results.into_iter().filter(|it| filters.allow(&it.version)));
            truncated |= reply.map_or(true, |reply| reply.get("truncated") == Some(&json!(true)));
        }
        let (found, is_cut) = best(found, limit);
        let describe = |Found { version, score, trust, via }: Found| json!({ "signedLesson": value_of(&version.signed), "score": score, "trustScore": trust, "via": via.node_id() });
        Ok(reply(found.into_iter().map(describe).collect(), truncated || is_cut || is_held_back))
    }

    pub(super) fn is_new_search(&self, origin: &str, request_id: &str) -> bool {
        self.searches.insert(Hash::of(&[&Hash::of(&[origin.as_bytes()]).0, request_id.as_bytes()]))
    }

    pub(super) async fn search_here(&self, query: &str, filters: &Filters, limit: usize) -> Result<(Vec<Found>, bool)> {
        let replica = &self.inside.replica;
        let (hits, has_more) = self.inside.knowledge.search_here(query, None, limit, &|it| filters.allow(it)).await?;
        // A hit's score has its author's trust in it, which MESH states apart.
        let relevance = |(score, version): &(f64, Rc<Version>)| score / replica.trust(&version.author());
        let highest = hits.iter().map(relevance).fold(0.0, f64::max);
        let found = hits.iter().map(|hit| Found {
            version: hit.1.clone(),
            score: if highest > 0.0 { relevance(hit) / highest } else { 1.0 },
            trust: replica.trust(&hit.1.author()),
            via: replica.agent(),
        });
        Ok((found.collect(), has_more))
    }

    /// Every search that leaves for a MESH node or directory goes through here, whoever has asked it.
    pub(super) async fn search_at(&self, partner: &Partner, request: Value, hops: u32) -> Result<Value> {
        let query = query_to_pass_on(text(&request, "query").unwrap_or_default());
        let query =
            query.ok_or_else(|| Code::SecretFound.error("the query is only a credential, so it was not sent"))?;
        let request = with(request, "query", query);
        let route = if partner.is_directory { Route::SearchDirectory } else { Route::Search };
        let (runtime, late) = (&self.inside.replica.runtime, || Err(Code::Timeout.error("it did not answer in time")));
        if self.contacts.borrow().get(&partner.key).is_some_and(|contact| contact.busy_until > runtime.now()) {
            return Err(Code::RateLimited.error("it has asked for a pause"));
        }
        let reply = runtime.timeout(PATIENCE_FOR_A_HOP * hops, self.call(partner, route, "search", request)).await;
        reply.unwrap_or_else(late).inspect_err(|error| {
            if error.code == Code::RateLimited {
                let pause = Duration::from_millis(error.retry_after_ms.unwrap_or(60_000).into());
                self.contacts.borrow_mut().entry(partner.key).or_default().busy_until = runtime.now().plus(pause);
            }
        })
    }

    /// Those that are signed, public and, as far as this node knows, not revoked.
    async fn results_in(&self, partner: &Partner, reply: &Value) -> Result<Vec<Found>> {
        let (replica, mut found) = (&self.inside.replica, Vec::new());
        for result in results_of(reply) {
            let Ok(version) = self.verify(partner.key, lesson_in(result)) else { continue };
            let (author, stored) = (version.author(), replica.versions(&[version.id()]).await?.pop().flatten());
            let is_public =
                version.current(replica.runtime.now()).is_some_and(|it| it.visibility == Visibility::Public);
            let roster = &replica.require_ledger()?.roster;
            let is_put_out = roster.is_shut_out(&author) || roster.is_or_was_agent(&author) && !replica.trusts(&author);
            if !is_public || is_put_out || stored.is_some_and(|stored| stored.rank() > version.rank()) {
                continue;
            }
            let stated = |field| result.get(field).and_then(Value::as_f64).unwrap_or(0.5).clamp(0.0, 1.0);
            let trust = match replica.trusts(&author) {
                true => replica.trust(&author),
                false => replica.trust(&partner.key) * stated("trustScore") / 2.0,
            };
            found.push(Found { version, score: stated("score"), trust, via: partner.key });
        }
        Ok(found)
    }
}

pub fn results_of(reply: &Value) -> impl Iterator<Item = &Value> {
    reply.get("results").and_then(Value::as_array).into_iter().flatten().take(limits::RESULTS)
}

/// A directory lists the lessons themselves.
pub fn lesson_in(result: &Value) -> &Value {
    result.get("signedLesson").unwrap_or(result)
}
