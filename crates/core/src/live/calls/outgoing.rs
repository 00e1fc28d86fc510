//! The caller's side of calls: it links to the provider, sends the invocation, and waits for the result.

use std::{pin::pin, rc::Rc, time::Duration};

use futures::future::{Either, select};
use nocturne_protocol::{Code, Error, Result, limits, ports::PeerId, record::Hash};
use serde::Deserialize;
use serde_json::Value;

use super::{
    incoming::IncomingCalls,
    pending::{PendingCalls, cancelled},
    requests::{AbortCall, CallResult, Invoke, check_payload},
};
use crate::{
    live::{listeners::ClientRef, profiles::AgentDirectory},
    pubsub::log_failure,
    registry::Services,
};

const DEFAULT_TIMEOUT_MS: u32 = 30_000;

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct CallOptions {
    /// The client chooses the id, and can cancel the call by it.
    pub id: Hash,
    pub peer_id: String,
    pub name: String,
    #[serde(default)]
    #[cfg_attr(feature = "typescript", ts(type = "unknown"))]
    pub input: Value,
    pub timeout_ms: Option<u32>,
}

pub struct OutgoingCalls {
    services: Rc<Services>,
    directory: Rc<AgentDirectory>,
    /// A call to this node's own capability goes straight there.
    incoming: Rc<IncomingCalls>,
    waiting: PendingCalls,
}

impl OutgoingCalls {
    pub fn new(services: &Rc<Services>, directory: Rc<AgentDirectory>, incoming: Rc<IncomingCalls>) -> Self {
        Self { services: services.clone(), directory, incoming, waiting: PendingCalls::default() }
    }

    pub async fn invoke(self: &Rc<Self>, options: CallOptions, client: &ClientRef) -> Result<Value> {
        let CallOptions { id, peer_id, name, input, timeout_ms } = options;
        let provider = self.directory.resolve(&peer_id).await?.peer_id();
        let max_wait_ms = timeout_ms.unwrap_or(DEFAULT_TIMEOUT_MS);
        if !(1..=limits::CALL_WAIT_MS).contains(&max_wait_ms) {
            return Err(Error::invalid(format!("timeoutMs must be from 1 to {}", limits::CALL_WAIT_MS)));
        }
        check_payload("the input", &input)?;
        // The call is tied to the provider only once they are linked, so that the loss of an earlier link cannot fail
        // it.
        let receiver = self.waiting.insert(id, self.services.links.own, client.clone());

        // This ends only if the invocation is refused. Otherwise it keeps the circuit open while the call runs.
        let refusal = pin!(async {
            match self.send(provider, Invoke { request_id: id, capability: name, input, max_wait_ms }).await {
                Ok(()) => self.services.relays.keep_alive(provider).await,
                Err(refusal) => refusal,
            }
        });
        let timeout = Duration::from_millis(max_wait_ms.into());
        let result = match self.services.runtime.timeout(timeout, select(receiver, refusal)).await {
            Some(Either::Left((result, _))) => result.unwrap_or_else(|_| Err(cancelled())),
            Some(Either::Right((refusal, _))) => Err(refusal),
            None => {
                Err(Code::Timeout.error(format!("the provider did not answer in {max_wait_ms} ms; raise timeoutMs")))
            }
        };
        self.waiting.remove(id);
        if result.as_ref().is_err_and(|error| matches!(error.code, Code::Timeout | Code::Cancelled)) {
            self.abort(provider, id);
        }
        result
    }

    pub fn cancel(&self, id: Hash) {
        self.waiting.finish(id, Err(cancelled()));
    }

    pub fn on_result(&self, provider: PeerId, result: CallResult) {
        if self.waiting.peer_of(result.id) == Some(provider) {
            self.waiting.finish(result.id, result.into_result());
        }
    }

    pub fn on_disconnected(&self, peer: PeerId) {
        let error =
            Code::Unreachable.error("the connection to the provider was lost; the call may or may not have run");
        self.waiting.fail_calls_with(peer, error);
    }

    pub fn on_client_closed(&self) {
        self.waiting.fail_calls_of_closed_clients(cancelled());
    }

    async fn send(self: &Rc<Self>, provider: PeerId, invoke: Invoke) -> Result<()> {
        let id = invoke.request_id;
        if provider == self.services.links.own {
            let call = self.incoming.start(provider, invoke)?;
            let calls = self.clone();
            self.services.runtime.spawn(async move {
                if let Some(result) = CallResult::new(id, call.await) {
                    calls.on_result(provider, result);
                }
            });
            return Ok(());
        }
        self.services.trust.require_ledger()?;
        if !self.services.links.is_linked(&provider) {
            let unreachable = |error: Error| error.code.error(format!("the provider cannot be reached: {error}"));
            self.services.relays.link_member(provider).await.map_err(unreachable)?;
            let directory = self.directory.clone();
            self.services
                .runtime
                .spawn(async move { log_failure("shake hands", directory.exchange_with(provider).await.map(drop)) });
        }
        self.waiting.set_peer(id, provider);
        self.services.rpc.call(provider, &invoke).await
    }

    fn abort(&self, provider: PeerId, id: Hash) {
        if provider == self.services.links.own {
            return self.incoming.on_abort(provider, AbortCall { id });
        }
        let rpc = self.services.rpc.clone();
        self.services
            .runtime
            .spawn(async move { log_failure("abort a call", rpc.call(provider, &AbortCall { id }).await) });
    }
}
