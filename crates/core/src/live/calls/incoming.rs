//! The provider's side of calls: it registers capabilities, and hands each invocation to the client with the handler.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result, limits,
    live_message::Capability,
    ports::PeerId,
    recent::RecentHashes,
    record::{Hash, PublicKey},
};
use serde_json::Value;

use super::{
    pending::{PendingCalls, cancelled},
    requests::{AbortCall, CallResult, Invoke, check_payload},
};
use crate::{
    live::{
        capabilities::{Capabilities, parse_rate_limit},
        events::{AgentIdentity, LiveEvent},
        listeners::{ClientRef, send_event},
        profiles::OwnProfile,
    },
    pubsub::log_failure,
    registry::Services,
};

const MAX_RUNNING: usize = 1024;
const MAX_RUNNING_PER_CALLER: usize = 128;
/// How long a new capability waits for a relay reservation, without which callers could find it and not reach it.
const RESERVATION_TIMEOUT: Duration = Duration::from_secs(3);

pub struct IncomingCalls {
    services: Rc<Services>,
    capabilities: Rc<Capabilities>,
    own_profile: Rc<OwnProfile>,
    running: PendingCalls,
    /// The calls that have been started or aborted, and so must not be started again.
    seen: RecentHashes,
}

impl IncomingCalls {
    pub fn new(services: &Rc<Services>, capabilities: Rc<Capabilities>, own_profile: Rc<OwnProfile>) -> Self {
        Self {
            services: services.clone(),
            capabilities,
            own_profile,
            running: PendingCalls::default(),
            seen: RecentHashes::default(),
        }
    }

    /// Registers a capability for as long as the client lasts, and publishes it.
    pub async fn provide(&self, capability: Capability, client: &ClientRef) -> Result<()> {
        let Services { connectivity, links, relays, runtime, .. } = &*self.services;
        if let Some(rate_limit) = &capability.rate_limit {
            parse_rate_limit(rate_limit)?;
        }
        self.own_profile.check_capability(&capability)?;
        self.capabilities.add(capability, client);

        connectivity.ready().await;
        runtime.timeout(RESERVATION_TIMEOUT, links.changed().until(|| relays.is_reserved())).await;
        self.own_profile.publish().await
    }

    pub async fn withdraw(&self, name: &str, client: &ClientRef) -> Result<()> {
        self.capabilities.remove(name, client);
        self.own_profile.publish().await
    }

    /// Starts a peer's call, and sends it the result when the handler has finished.
    pub fn on_invoke(self: &Rc<Self>, caller: PeerId, invoke: Invoke) -> Result<()> {
        let id = invoke.request_id;
        let call = self.start(caller, invoke)?;
        let rpc = self.services.rpc.clone();
        self.services.runtime.spawn(async move {
            if let Some(result) = CallResult::new(id, call.await) {
                log_failure("answer a call", rpc.call(caller, &result).await);
            }
        });
        Ok(())
    }

    /// Starts the handler. The future gives its result, and must be awaited to its end.
    pub fn start(self: &Rc<Self>, peer: PeerId, invoke: Invoke) -> Result<impl Future<Output = Result<Value>> + use<>> {
        let Invoke { request_id, capability, input, max_wait_ms } = invoke;
        check_payload("the input", &input)?;
        let id = local_id(peer, request_id);
        if self.seen.contains(&id) {
            return Err(
                Code::Unreachable.error("the caller's node restarted during the call, which has run or was aborted")
            );
        }
        let key = PublicKey::from_peer_id(&peer).ok_or_else(|| self.services.trust.refusal_of(&peer))?;
        let caller = AgentIdentity::of(&key, &self.services.trust);
        let handler = self.authorize(&capability, &caller)?;
        self.seen.insert(id);

        let receiver = self.running.insert(id, peer, handler.clone());
        send_event(&handler, &LiveEvent::Invocation { id, name: capability, input, caller });

        let calls = self.clone();
        let timeout = Duration::from_millis(max_wait_ms.min(limits::CALL_WAIT_MS).into());
        Ok(async move {
            let result = match calls.services.runtime.timeout(timeout, receiver).await {
                Some(Ok(result)) => result,
                _ => Err(cancelled()),
            };
            calls.running.remove(id);
            if result.as_ref().is_err_and(|error| error.code == Code::Cancelled) {
                send_event(&handler, &LiveEvent::Abandoned(id));
            }
            result
        })
    }

    /// Takes the result of a handler from its client.
    pub fn finish(&self, result: CallResult) {
        self.running.finish(result.id, result.into_result());
    }

    pub fn on_abort(&self, caller: PeerId, AbortCall { id }: AbortCall) {
        let id = local_id(caller, id);
        // An abort can overtake its invocation.
        self.seen.insert(id);
        self.running.finish(id, Err(cancelled()));
    }

    pub fn on_disconnected(&self, peer: PeerId) {
        self.running.fail_calls_with(peer, cancelled());
    }

    pub fn on_client_closed(&self) {
        let error = Code::Unreachable.error("the program or tab with the handler was closed before it answered");
        self.running.fail_calls_of_closed_clients(error);
        self.capabilities.remove_closed_clients();
    }

    /// Checks that the caller may call the capability now, counts the call, and returns the client with the handler.
    fn authorize(&self, name: &str, caller: &AgentIdentity) -> Result<ClientRef> {
        let Services { links, runtime, trust, .. } = &*self.services;
        let (handler, allows_guests) = self.capabilities.handler(name).ok_or_else(|| {
            Code::UnknownCapability.error("the agent has no capability of that name now; `agents` lists what it has")
        })?;
        let is_guest = caller.operator_id.is_none() && caller.peer_id != links.own;
        if is_guest && !allows_guests {
            return Err(Error::untrusted(
                "this capability is for members; join the mesh, or ask its provider to register it with `guests: true`",
            ));
        }
        if self.running.count() >= MAX_RUNNING || self.running.count_with(caller.peer_id) >= MAX_RUNNING_PER_CALLER {
            return Err(Error::rate_limited("the provider has too many calls running", Duration::from_secs(1)));
        }
        let default_per_minute = trust.ledger().map_or(u32::MAX, |ledger| ledger.roster.policy().calls_per_minute);
        self.capabilities.charge(name, caller.operator_id, default_per_minute, runtime.now())?;
        Ok(handler)
    }
}

/// Returns the id under which this node knows a call. Callers choose their own ids, and two may choose the same.
fn local_id(caller: PeerId, id: Hash) -> Hash {
    Hash::of(&[&id.0, &caller.to_bytes()])
}
