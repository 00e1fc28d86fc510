//! What a server does towards the MESH nodes and directories that its own operator has given a URL for. It contacts no other.

use std::{future::pending, rc::Rc, time::Duration};

use futures::future::{join, join_all};
use nocturne_protocol::{
    Code, Error, Result, limits,
    order::sorted_by_key,
    ports::{Backoff, Timestamp},
    record::{Hash, PublicKey},
    trust::{TrustLevel, base_url},
};
use serde_json::{Value, json};

use super::{Mesh, Route, envelope::identified};
use crate::{
    membership::{FederateOptions, FederatedNode},
    server::gateways::{lines::race, parse_object, read, text},
};

const PATIENCE: Duration = Duration::from_secs(10);
const REPLY_BYTES: usize = 16 * limits::WIRE_BYTES;
const SYNC_INTERVAL: Duration = Duration::from_secs(30);
const REGISTRATION_INTERVAL: Duration = Duration::from_secs(3600);

#[derive(PartialEq)]
pub struct Partner {
    pub key: PublicKey,
    pub url: String,
    pub is_directory: bool,
    level: TrustLevel,
}

/// Retractions have a checkpoint of their own, so that they pass lessons that wait. The order is part of a stored key.
#[derive(Clone, Copy, PartialEq)]
pub enum Lane {
    /// In a sync, this lane takes the retractions that come with the lessons too.
    Lessons,
    Retractions,
}

impl Partner {
    /// Where its checkpoint is stored. With another level of trust, what was refused is looked at again.
    pub fn key_of(&self, route: Route, lane: Lane) -> String {
        format!("{}:{}", route.path(), Hash::of(&[&self.key.0, &[self.level as u8, lane as u8], self.url.as_bytes()]))
    }
}

impl Mesh {
    /// A node that is named by its URL is asked for its key.
    pub async fn federate(&self, mut options: FederateOptions) -> Result<FederatedNode> {
        if options.node.contains(':') {
            let url = base_url(&options.node)?;
            let fetching = async { identified(&self.exchange(&url, ".well-known/mesh/identity", None).await?) };
            let unknown = |error: Error| error.code.error(format!("could not learn the key of {url}: {error}"));
            options.node = fetching.await.map_err(unknown)?.node_id();
            options.url.get_or_insert(url);
        }
        self.inside.membership.federate(options).await
    }

    pub(super) fn partners(&self) -> Vec<Partner> {
        let (inside, own) = (&self.inside, self.inside.replica.agent());
        let Some(ledger) = inside.replica.ledger().filter(|_| inside.peers.is_server()) else { return Vec::new() };
        let (roster, operator) = (&ledger.roster, ledger.roster.agent(&own).map(|agent| agent.operator));
        let partner = |key| {
            let (.., word) = roster.words_on(&key).find(|(.., word)| Some(word.operator) == operator)?;
            let url = word.url.clone().filter(|_| word.trust_level > Some(TrustLevel::None))?;
            Some(Partner { key, url, is_directory: word.directory, level: inside.level_of(&key)? })
        };
        roster.named_keys().into_iter().filter_map(partner).collect()
    }

    pub async fn keep_federating(self: Rc<Self>) {
        let (replica, peers) = (&self.inside.replica, &self.inside.peers);
        loop {
            let partners = self.partners();
            let attending = async {
                let attend = |partner| join(self.keep_announcing(partner), self.keep_in_touch(partner));
                join(join_all(partners.iter().map(attend)), pending::<()>()).await;
            };
            let changing = async {
                while self.partners() == partners {
                    let before = (replica.upheavals(), peers.is_server());
                    replica.changed.until(|| (replica.upheavals(), peers.is_server()) != before).await;
                }
            };
            race(changing, attending).await;
            self.contacts.borrow_mut().values_mut().for_each(|contact| contact.problems.clear());
        }
    }

    async fn keep_in_touch(&self, partner: &Partner) {
        let (runtime, mut backoff) = (&self.inside.replica.runtime, Backoff::default());
        loop {
            let (route, outcome, interval) = match partner.is_directory {
                true => (Route::Register, self.register_at(partner).await, REGISTRATION_INTERVAL),
                false => (Route::Sync, self.sync_with(partner).await, SYNC_INTERVAL),
            };
            runtime.sleep(self.pause_after(partner, route, outcome, &mut backoff).unwrap_or(interval)).await;
        }
    }

    async fn register_at(&self, directory: &Partner) -> Result<()> {
        let largest = sorted_by_key(self.inside.knowledge.public_domains().await, |it| std::cmp::Reverse(it.count));
        let mut topics: Vec<&str> = Vec::new();
        for topic in largest.iter().map(|it| it.domain.top_level()) {
            topics.extend((topics.len() < limits::LIST_ITEMS && !topics.contains(&topic)).then_some(topic));
        }
        let registration = json!({ "identity": self.identity(), "topics": topics });
        self.call(directory, Route::Register, "register", registration).await.map(drop)
    }

    /// Notes the outcome for `federation list`. `None` if all went well.
    pub(super) fn pause_after(
        &self,
        partner: &Partner,
        route: Route,
        outcome: Result<()>,
        backoff: &mut Backoff,
    ) -> Option<Duration> {
        let mut contacts = self.contacts.borrow_mut();
        let problems = &mut contacts.entry(partner.key).or_default().problems;
        let Err(error) = outcome else {
            problems.remove(route.path());
            *backoff = Backoff::default();
            return None;
        };
        let problem = format!("/{}: {error}", route.path());
        if problems.insert(route.path(), problem.clone()).is_none() {
            tracing::warn!(url = partner.url, ?problem, "a request to a federated node failed");
        }
        let asked = Duration::from_millis(error.retry_after_ms.unwrap_or_default().into());
        Some(backoff.next(SYNC_INTERVAL, &self.inside.replica.runtime).max(asked.min(REGISTRATION_INTERVAL)))
    }

    /// Returns the reply's payload.
    pub(super) async fn call(&self, partner: &Partner, route: Route, variety: &str, payload: Value) -> Result<Value> {
        let request = self.seal(variety, payload, Some(partner.key)).to_string();
        let reply = self.exchange(&partner.url, route.path(), Some(request)).await?;
        match self.open(reply) {
            Ok(envelope) if envelope.signer.is_none_or(|signer| signer == partner.key) => {
                self.note_seen(partner.key);
                Ok(envelope.payload)
            }
            Ok(_) => Err(Code::Unreachable.error("another key than the one that was named has answered")),
            Err(error) => Err(Code::Unreachable.error(format!("its answer is not valid: {error}"))),
        }
    }

    async fn exchange(&self, url: &str, path: &str, json: Option<String>) -> Result<Value> {
        let (web, url) = (self.web.as_ref(), format!("{url}/{path}"));
        let web = web.ok_or_else(|| Code::Unreachable.error("this host makes no HTTP requests"))?;
        let reply = self.inside.replica.runtime.timeout(PATIENCE, web.exchange(&url, json, REPLY_BYTES)).await;
        let (status, body) = reply.ok_or_else(|| Code::Timeout.error("it did not answer in time"))??;
        match (status, parse_object(body.as_bytes())) {
            (200..300, _) if body.trim().is_empty() => Ok(json!({})),
            (200..300, reply) => reply,
            (_, reply) => Err(refusal_in(status, &reply.unwrap_or_default(), self.inside.replica.runtime.now())),
        }
    }
}

/// Whatever is not one of MESH's own refusals is taken for an outage, and so is any while the two clocks disagree.
fn refusal_in(status: u16, reply: &Value, now: Timestamp) -> Error {
    let its_time: Option<Timestamp> = reply.get("timestamp").and_then(|time| read(time).ok());
    let error = reply.get("payload").unwrap_or(reply);
    let code = match (status, error.get("code").and_then(|code| read(code).ok())) {
        (429, _) => Code::RateLimited,
        (507, _) => Code::StorageFull,
        _ if its_time.is_some_and(|time| time.distance(now) > limits::CLOCK_SKEW - PATIENCE) => Code::Unreachable,
        (413, _) => Code::TooLarge,
        (400..500, Some(code)) if code != Code::Internal => code,
        _ => Code::Unreachable,
    };
    let message: String = text(error, "message").unwrap_or_default().chars().take(limits::TITLE_BYTES).collect();
    let retry_after_ms = error.pointer("/details/retryAfterMs").and_then(|wait| read(wait).ok());
    Error { retry_after_ms, ..code.error(format!("it answered with status {status} {message}").trim_end()) }
}
