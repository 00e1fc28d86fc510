//! MESH's searches. An outside node's search gets this node's lessons, merged with those of the partners that it is
//! passed on to. A member's federated query has the partners searched, and what they find is stored for that query to
//! rank.

use std::rc::Rc;

use futures::future::{join, join_all};
use nocturne_protocol::{
    Result, limits,
    order::sorted,
    recent::RecentHashes,
    record::{Domain, Hash, PublicKey, Visibility},
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{client::FederationClient, filters::Filters, intake::Intake, partner::Partner};
use crate::{
    replica::{RateClass, StoredRecord},
    server::gateways::{
        context::{Caller, GatewayContext},
        interfaces::PublicLessons,
        json::{from_json, record_json, to_json, with_field},
    },
};

const DEFAULT_LIMIT: usize = 20;
const DEFAULT_HOPS: u32 = 2;
const MAX_HOPS: u32 = 4;
/// The most bytes of lessons in one reply.
const MAX_RESULT_BYTES: usize = 8 * limits::WIRE_BYTES;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct IncomingSearch {
    query: String,
    filters: Option<Filters>,
    limit: Option<usize>,
    hops: Option<u32>,
    request_id: String,
    origin: Option<String>,
    ttl: Option<u32>,
}

#[derive(Serialize)]
#[serde(tag = "type", rename = "search", rename_all = "camelCase")]
struct OutgoingSearch<'a> {
    query: &'a str,
    filters: TopicFilter<'a>,
    limit: usize,
    hops: u32,
    ttl: u32,
    request_id: &'a str,
    origin: &'a str,
}

#[derive(Serialize)]
struct TopicFilter<'a> {
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    topics: &'a [&'a str],
}

#[derive(Serialize)]
struct OutgoingDirectorySearch<'a> {
    query: &'a str,
    topics: &'a [&'a str],
    limit: usize,
}

#[derive(Serialize)]
#[serde(tag = "type", rename = "searchResponse", rename_all = "camelCase")]
pub struct SearchResponse {
    request_id: String,
    results: Vec<SearchResult>,
    truncated: bool,
    /// Whether this node has seen the request before, and so has not searched.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    duplicate: bool,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct SearchResult {
    signed_lesson: Value,
    score: f64,
    trust_score: f64,
    via: String,
}

/// Lessons that a search has found.
pub struct Matches {
    pub lessons: Vec<ScoredLesson>,
    /// Whether there may be more.
    truncated: bool,
}

pub struct ScoredLesson {
    pub record: Rc<StoredRecord>,
    /// From 0 to 1.
    relevance: f64,
    trust: f64,
    /// The node that has returned it.
    via: PublicKey,
}

impl Matches {
    /// Keeps the best lessons that fit in a reply, each once.
    pub fn best(self, limit: usize) -> Self {
        let mut lessons: Vec<ScoredLesson> = Vec::new();
        let mut bytes = 0;
        for next in sorted(self.lessons, |a, b| (b.relevance * b.trust).total_cmp(&(a.relevance * a.trust))) {
            if lessons.iter().any(|kept| kept.record.id() == next.record.id()) {
                continue;
            }
            bytes += next.record.signed.text().len();
            if lessons.len() == limit || bytes > MAX_RESULT_BYTES {
                return Self { lessons, truncated: true };
            }
            lessons.push(next);
        }
        Self { lessons, truncated: self.truncated }
    }
}

pub fn clamp_limit(requested: Option<usize>) -> usize {
    requested.unwrap_or(DEFAULT_LIMIT).clamp(1, limits::RESULTS)
}

pub struct Searcher {
    context: Rc<GatewayContext>,
    lessons: Rc<dyn PublicLessons>,
    client: Rc<FederationClient>,
    intake: Rc<Intake>,
    /// The searches that have come by, so that one that goes round in a circle ends.
    seen: RecentHashes,
}

impl Searcher {
    pub fn new(
        context: Rc<GatewayContext>,
        lessons: Rc<dyn PublicLessons>,
        client: Rc<FederationClient>,
        intake: Rc<Intake>,
    ) -> Self {
        Self { context, lessons, client, intake, seen: RecentHashes::default() }
    }

    /// Answers an outside node's search.
    pub async fn on_search(&self, caller: Caller<'_>, payload: &Value) -> Result<SearchResponse> {
        let request: IncomingSearch = from_json(payload)?;
        let filters = request.filters.unwrap_or_default();
        filters.check_sizes()?;
        limits::check_bytes("query", &request.query, limits::QUERY_BYTES)?;
        let request_id = request.request_id;
        let origin = request.origin.unwrap_or_default();
        if !self.mark_seen(&origin, &request_id) {
            return Ok(SearchResponse { request_id, results: Vec::new(), truncated: false, duplicate: true });
        }

        let ttl = [request.ttl, request.hops].into_iter().flatten().min().unwrap_or(DEFAULT_HOPS).min(MAX_HOPS);
        let askers = [caller.key, PublicKey::from_node_id(&origin)];
        let mut partners = Partner::all(&self.context);
        partners.retain(|partner| ttl > 0 && !partner.is_directory && !askers.contains(&Some(partner.key)));
        let is_held_back = !partners.is_empty() && !self.may_forward_for(caller);
        if is_held_back {
            partners.clear();
        }

        let limit = clamp_limit(request.limit);
        let forwarded = with_field(payload.clone(), "ttl", ttl.saturating_sub(1));
        let forwarding = join_all(partners.iter().map(|partner| self.client.search(partner, forwarded.clone(), ttl)));
        let (local, replies) = join(self.search_locally(&request.query, &filters, limit), forwarding).await;

        let mut matches = local?;
        matches.truncated |= is_held_back;
        for (partner, reply) in partners.iter().zip(replies) {
            let Ok(reply) = reply else {
                matches.truncated = true;
                continue;
            };
            matches.truncated |= reply.get("truncated") == Some(&Value::Bool(true));
            for result in results_in(&reply) {
                if let Some(lesson) = self.check_result(partner, result).await?
                    && filters.matches(&lesson.record)
                {
                    matches.lessons.push(lesson);
                }
            }
        }

        let Matches { lessons, truncated } = matches.best(limit);
        let results = lessons.iter().map(|lesson| SearchResult {
            signed_lesson: record_json(&lesson.record.signed),
            score: lesson.relevance,
            trust_score: lesson.trust,
            via: lesson.via.node_id(),
        });
        Ok(SearchResponse { request_id, results: results.collect(), truncated, duplicate: false })
    }

    /// Searches every partner for a member, and stores what they find. Returns whether all of them answered.
    pub async fn fetch_from_partners(&self, query: &str, domain: Option<&Domain>) -> Result<bool> {
        limits::check_bytes("query", query, limits::QUERY_BYTES)?;
        let origin = &self.context.key.public().node_id();
        let request_id = &Hash(self.context.runtime.random()).to_string();
        self.mark_seen(origin, request_id);
        let top_level = domain.map(Domain::top_level);
        let topics = top_level.as_slice();
        let fetch = async |partner: &Partner| -> Result<()> {
            let limit = DEFAULT_LIMIT;
            let request = if partner.is_directory {
                to_json(&OutgoingDirectorySearch { query, topics, limit })
            } else {
                let filters = TopicFilter { topics };
                let ttl = DEFAULT_HOPS - 1;
                to_json(&OutgoingSearch { query, filters, limit, hops: DEFAULT_HOPS, ttl, request_id, origin })
            };
            let reply = self.client.search(partner, request, DEFAULT_HOPS).await?;
            let lessons: Vec<&Value> = results_in(&reply).map(lesson_in).collect();
            self.intake.admit_fetched(partner, &lessons).await
        };
        Ok(join_all(Partner::all(&self.context).iter().map(fetch)).await.iter().all(Result::is_ok))
    }

    pub async fn search_locally(&self, query: &str, filters: &Filters, limit: usize) -> Result<Matches> {
        let found = self.lessons.search(query, None, limit, &|record| filters.matches(record)).await?;
        let mut lessons = Vec::new();
        for (score, record) in found.hits {
            // A hit's score has its author's trust as a factor, which MESH states separately.
            let trust = self.context.trust.search_weight(&record.author());
            lessons.push(ScoredLesson { record, relevance: score / trust, trust, via: self.context.key.public() });
        }
        let highest = lessons.iter().map(|lesson| lesson.relevance).fold(0.0, f64::max);
        for lesson in &mut lessons {
            lesson.relevance = if highest > 0.0 { lesson.relevance / highest } else { 1.0 };
        }
        Ok(Matches { lessons, truncated: found.has_more })
    }

    /// Returns whether the search is new to this node.
    fn mark_seen(&self, origin: &str, request_id: &str) -> bool {
        self.seen.insert(Hash::of(&[&Hash::of(&[origin.as_bytes()]).0, request_id.as_bytes()]))
    }

    /// Unknown callers share one rate limit for forwarding, so that together they cannot use up this node's at its
    /// partners.
    fn may_forward_for(&self, caller: Caller) -> bool {
        if caller.key.is_some_and(|key| self.context.trust_level(&key).is_some()) {
            return true;
        }
        let all_unknown_callers = Caller { key: None, address: "searches that are passed on" }.address_id();
        self.context.rates.charge(&all_unknown_callers, RateClass::Query).is_ok()
    }

    /// Takes a partner's result if it is signed, public and, as far as this node knows, still in force.
    async fn check_result(&self, partner: &Partner, result: &Value) -> Result<Option<ScoredLesson>> {
        let GatewayContext { trust, runtime, .. } = &*self.context;
        let Ok(record) = self.intake.verify(partner.key, lesson_in(result)) else { return Ok(None) };
        let author = record.author();
        let is_replaced =
            self.context.replica.record(record.id()).await?.is_some_and(|stored| stored.rank() > record.rank());
        let is_public =
            record.unexpired_lesson(runtime.now()).is_some_and(|lesson| lesson.visibility == Visibility::Public);
        let roster = &trust.require_ledger()?.roster;
        let is_revoked = roster.is_blocked(&author) || roster.is_or_was_agent(&author) && !trust.trusts(&author);
        if !is_public || is_revoked || is_replaced {
            return Ok(None);
        }
        let stated = |field| result.get(field).and_then(Value::as_f64).unwrap_or(0.5).clamp(0.0, 1.0);
        let author_trust = if trust.trusts(&author) {
            trust.search_weight(&author)
        } else {
            trust.search_weight(&partner.key) * stated("trustScore") / 2.0
        };
        Ok(Some(ScoredLesson { record, relevance: stated("score"), trust: author_trust, via: partner.key }))
    }
}

fn results_in(reply: &Value) -> impl Iterator<Item = &Value> {
    let results = reply.get("results").and_then(Value::as_array).map(Vec::as_slice).unwrap_or_default();
    results.iter().take(limits::RESULTS)
}

/// A node wraps each lesson in a result, and a directory lists the lessons themselves.
fn lesson_in(result: &Value) -> &Value {
    result.get("signedLesson").unwrap_or(result)
}
