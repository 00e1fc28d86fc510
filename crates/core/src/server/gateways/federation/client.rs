//! Makes MESH requests of other nodes, and keeps track of how they go.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result, limits,
    ports::{Backoff, Timestamp, Web},
    record::PublicKey,
};
use serde::Serialize;
use serde_json::{Map, Value};

use super::{
    activity::ActivityTable,
    envelope::{self, ErrorDetails, Received},
    partner::Partner,
    route::Route,
};
use crate::server::gateways::{
    context::{GatewayContext, redact_query},
    json::{lenient_field, parse_object, text_field, to_json, with_field},
};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
/// A search waits this long for each hop that it may take, so every node on the way gives up before the one before it.
const TIMEOUT_PER_HOP: Duration = Duration::from_secs(2);
const MAX_REPLY_BYTES: usize = 16 * limits::WIRE_BYTES;
const MAX_BACKOFF: Duration = Duration::from_secs(30);
/// A partner's wish for a pause is honoured up to this.
const MAX_REQUESTED_PAUSE: Duration = Duration::from_secs(3600);
const DEFAULT_BUSY_MS: u32 = 60_000;

pub struct FederationClient {
    context: Rc<GatewayContext>,
    web: Option<Rc<dyn Web>>,
    activity: Rc<ActivityTable>,
}

impl FederationClient {
    pub fn new(context: Rc<GatewayContext>, web: Option<Rc<dyn Web>>, activity: Rc<ActivityTable>) -> Self {
        Self { context, web, activity }
    }

    /// Asks the node at a URL for its key.
    pub async fn fetch_key(&self, url: &str) -> Result<PublicKey> {
        envelope::verify_identity(&self.send(url, ".well-known/mesh/identity", None).await?)
    }

    /// Sends the payload in an envelope of the type `kind`, and returns the reply's payload.
    pub async fn call(&self, partner: &Partner, route: Route, kind: &str, payload: &impl Serialize) -> Result<Value> {
        let request = envelope::seal(&self.context, kind, to_json(payload), Some(partner.key));
        let reply = self.send(&partner.url, route.path(), Some(request.to_string())).await?;
        let reply = Received::open(&self.context, reply)
            .map_err(|error| Code::Unreachable.error(format!("its answer is not valid: {error}")))?;
        if reply.signer.is_some_and(|signer| signer != partner.key) {
            return Err(Code::Unreachable.error("another key than the one that was named has answered"));
        }
        self.activity.note_seen(partner.key, self.context.runtime.now());
        Ok(reply.payload)
    }

    /// Every search that leaves for a MESH node or directory goes through here, which cuts any credential from it.
    pub async fn search(&self, partner: &Partner, request: Value, hops: u32) -> Result<Value> {
        let Some(query) = redact_query(text_field(&request, "query").unwrap_or_default()) else {
            return Err(Code::SecretFound.error("the query is only a credential, so it was not sent"));
        };
        let request = with_field(request, "query", query);
        let runtime = &self.context.runtime;
        if self.activity.get(&partner.key).busy_until > runtime.now() {
            return Err(Code::RateLimited.error("it has asked for a pause"));
        }
        let route = if partner.is_directory { Route::SearchDirectory } else { Route::Search };
        let call = self.call(partner, route, "search", &request);
        let outcome = runtime.timeout(TIMEOUT_PER_HOP * hops, call).await.ok_or_else(timed_out)?;
        if let Err(error) = &outcome
            && error.code == Code::RateLimited
        {
            let pause = Duration::from_millis(error.retry_after_ms.unwrap_or(DEFAULT_BUSY_MS).into());
            self.activity.note_busy(partner.key, runtime.now().plus(pause));
        }
        outcome
    }

    /// Notes the outcome of some work with a partner. After a failure, it returns how long to wait before trying again.
    pub fn retry_delay(
        &self,
        partner: &Partner,
        route: Route,
        failure: Option<Error>,
        backoff: &mut Backoff,
    ) -> Option<Duration> {
        let Some(error) = failure else {
            self.activity.clear_problem(partner.key, route);
            *backoff = Backoff::default();
            return None;
        };
        let problem = format!("/{}: {error}", route.path());
        if self.activity.note_problem(partner.key, route, problem.clone()) {
            tracing::warn!(url = partner.url, ?problem, "a request to a federated node failed");
        }
        let requested = Duration::from_millis(error.retry_after_ms.unwrap_or_default().into());
        Some(backoff.next(MAX_BACKOFF, &self.context.runtime).max(requested.min(MAX_REQUESTED_PAUSE)))
    }

    async fn send(&self, base_url: &str, path: &str, body: Option<String>) -> Result<Value> {
        let web = self.web.as_ref().ok_or_else(|| Code::Unreachable.error("this host makes no HTTP requests"))?;
        let url = format!("{base_url}/{path}");
        let exchange = web.exchange(&url, body, MAX_REPLY_BYTES);
        let (status, body) = self.context.runtime.timeout(REQUEST_TIMEOUT, exchange).await.ok_or_else(timed_out)??;
        let reply = parse_object(body.as_bytes());
        match status {
            200..300 if body.trim().is_empty() => Ok(Map::new().into()),
            200..300 => reply,
            _ => Err(read_error(status, &reply.unwrap_or_default(), self.context.runtime.now())),
        }
    }
}

fn timed_out() -> Error {
    Code::Timeout.error("it did not answer in time")
}

/// Anything but one of MESH's own refusals is taken for an outage, and so is a refusal while the two clocks disagree.
fn read_error(status: u16, reply: &Value, now: Timestamp) -> Error {
    let partner_time: Option<Timestamp> = lenient_field(reply, "timestamp");
    let clocks_disagree = partner_time.is_some_and(|time| time.distance(now) > limits::CLOCK_SKEW - REQUEST_TIMEOUT);
    let error = reply.get("payload").unwrap_or(reply);
    let code = match (status, lenient_field(error, "code")) {
        (429, _) => Code::RateLimited,
        (507, _) => Code::StorageFull,
        _ if clocks_disagree => Code::Unreachable,
        (413, _) => Code::TooLarge,
        (400..500, Some(code)) if code != Code::Internal => code,
        _ => Code::Unreachable,
    };
    let message: String = text_field(error, "message").unwrap_or_default().chars().take(limits::TITLE_BYTES).collect();
    let retry_after_ms = lenient_field(error, "details").map(|details: ErrorDetails| details.retry_after_ms);
    Error { retry_after_ms, ..code.error(format!("it answered with status {status} {message}").trim_end()) }
}
