//! Calls a capability of another agent, and runs those that this node's clients have registered.
//!
//! An invocation is acknowledged at once, and its outcome comes as a request of its own, so a slow handler holds no stream. A
//! provider takes each invocation once, even if the caller's host dies and the call is repeated.

use std::{
    cell::{Cell, RefCell},
    pin::pin,
    rc::Rc,
    time::Duration,
};

use futures::{
    channel::oneshot,
    future::{Either, select},
};
use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashMap,
    limits,
    notice::Capability,
    ports::{PeerId, Standing, Timestamp},
    recent::Recent,
    record::{Hash, OperatorId, PublicKey, json},
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{ClientRef, Live, LiveEvent, Who, agents::agent_key, log};
use crate::{peers::Rpc, replica::Rate};

const DEFAULT_WAIT_MS: u32 = 30_000;
/// For all callers together, and for one.
const RUNNING: usize = 1024;
const RUNNING_FOR_A_CALLER: usize = 128;
const RESERVATION_TIME: Duration = Duration::from_secs(3);

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct CallOptions {
    /// The client chooses it, and can cancel by it.
    pub id: Hash,
    pub peer_id: String,
    pub name: String,
    #[serde(default)]
    #[cfg_attr(feature = "typescript", ts(type = "unknown"))]
    pub input: Value,
    pub timeout_ms: Option<u32>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Invoke {
    pub request_id: Hash,
    pub capability: String,
    pub input: Value,
    pub max_wait_ms: u32,
}

impl Rpc for Invoke {
    const OP: &str = "invoke";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::Exempt("each capability has a limit of its own");
    type Reply = ();
}

/// From a handler's client to its node, and from there to the caller.
#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
pub struct Outcome {
    id: Hash,
    #[serde(default)]
    #[cfg_attr(feature = "typescript", ts(type = "unknown", optional))]
    output: Value,
    error: Option<Error>,
}

impl Rpc for Outcome {
    const OP: &str = "outcome";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::Exempt("it only ends a call that this node made");
    type Reply = ();
}

#[derive(Serialize, Deserialize)]
pub struct Abort {
    id: Hash,
}

impl Rpc for Abort {
    const OP: &str = "abort";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::Exempt("it only ends a call that was charged");
    type Reply = ();
}

#[derive(Default)]
pub struct Calls {
    provided: RefCell<Vec<Provided>>,
    revision: Cell<u64>,
    /// This node's own calls, and those that it runs for others.
    awaited: RefCell<HashMap<Hash, Pending>>,
    running: RefCell<HashMap<Hash, Pending>>,
    taken: Recent,
}

struct Provided {
    capability: Capability,
    client: ClientRef,
    /// When each operator's window began, and its calls since. Guests share one, as keys cost nothing.
    usage: HashMap<Option<OperatorId>, (Timestamp, u32)>,
}

struct Pending {
    /// The other end.
    peer: PeerId,
    /// The one that has made the call, or that handles it.
    client: ClientRef,
    end: oneshot::Sender<Result<Value>>,
}

fn end(calls: &RefCell<HashMap<Hash, Pending>>, is_ended: &dyn Fn(&Hash, &Pending) -> bool, outcome: Result<Value>) {
    for (_, call) in calls.borrow_mut().extract_if(|id, call| is_ended(id, call)) {
        _ = call.end.send(outcome.clone());
    }
}

/// Callers choose their ids, so each has its own.
fn run_id(caller: PeerId, id: Hash) -> Hash {
    Hash::of(&[&id.0, &caller.to_bytes()])
}

fn check_size(what: &str, value: &Value) -> Result<()> {
    json::check_depth(value).and_then(|()| limits::check_bytes(what, &json::to_string(value)?, limits::CALL_BYTES))
}

fn cancelled() -> Error {
    Code::Cancelled.error("the call was cancelled")
}

/// So many calls in so long.
fn read_rate(text: &str) -> Result<(u32, Duration)> {
    let read = || {
        let (count, unit) = text.split_once('/')?;
        let seconds = match unit.trim() {
            "s" | "sec" | "second" => 1,
            "m" | "min" | "minute" => 60,
            "h" | "hour" => 3600,
            _ => return None,
        };
        Some((count.trim().parse().ok().filter(|count| *count > 0)?, Duration::from_secs(seconds)))
    };
    read().ok_or_else(|| Error::invalid("rateLimit must be such as 2/s, 10/min or 100/h"))
}

impl Outcome {
    /// Whatever it says, the caller gets one of few codes and a short message.
    fn into_result(self) -> Result<Value> {
        let Some(Error { code, mut message, .. }) = self.error else {
            return check_size("the output", &self.output).map(|()| self.output);
        };
        message = message.chars().take(limits::SOURCE_BYTES).collect();
        let is_fitting = matches!(code, Code::InvalidRequest | Code::TooLarge | Code::Timeout | Code::Unreachable);
        Err(if is_fitting { code } else { Code::HandlerFailed }.error(message))
    }
}

impl Calls {
    pub fn capabilities(&self) -> Vec<Capability> {
        let mut latest: Vec<Capability> = Vec::new();
        for Provided { capability, .. } in self.provided.borrow().iter() {
            latest.retain(|earlier| earlier.name != capability.name);
            latest.push(capability.clone());
        }
        latest
    }

    pub fn is_idle(&self) -> bool {
        self.provided.borrow().is_empty()
    }

    pub fn revision(&self) -> u64 {
        self.revision.get()
    }

    pub fn withdraw(&self, is_withdrawn: &dyn Fn((&Capability, &ClientRef)) -> bool) {
        self.provided.borrow_mut().retain(|it| !is_withdrawn((&it.capability, &it.client)));
        self.revision.update(|revision| revision + 1);
    }

    pub fn on_disconnected(&self, peer: PeerId) {
        let lost = Code::Unreachable.error("the connection to the provider was lost; the call may or may not have run");
        end(&self.awaited, &|_, call| call.peer == peer, Err(lost));
        end(&self.running, &|_, call| call.peer == peer, Err(cancelled()));
    }

    pub fn on_client_gone(&self) {
        let is_orphaned = |_: &Hash, call: &Pending| call.client.strong_count() == 0;
        let gone = Code::Unreachable.error("the program or tab with the handler was closed before it answered");
        end(&self.running, &is_orphaned, Err(gone));
        end(&self.awaited, &is_orphaned, Err(cancelled()));
        self.withdraw(&|(_, client)| client.strong_count() == 0);
    }
}

impl Live {
    /// For as long as the client lasts. Of clients that register the same name, the latest is called.
    pub async fn provide(self: &Rc<Self>, capability: Capability, client: &ClientRef) -> Result<()> {
        capability.rate_limit.as_deref().map(read_rate).transpose()?;
        let mut others = self.calls.capabilities();
        others.retain(|other| other.name != capability.name);
        self.check_profile_with([others, vec![capability.clone()]].concat())?;
        self.calls.withdraw(&|(other, theirs)| other.name == capability.name && theirs.ptr_eq(client));
        self.calls.provided.borrow_mut().push(Provided {
            capability,
            client: client.clone(),
            usage: HashMap::default(),
        });
        self.replica.changed.notify();

        self.peers.ready().await;
        self.replica.runtime.timeout(RESERVATION_TIME, self.replica.changed.until(|| self.peers.is_reserved())).await;
        self.publish_profile().await
    }

    pub async fn withdraw(self: &Rc<Self>, name: &str, client: &ClientRef) -> Result<()> {
        self.calls.withdraw(&|(capability, theirs)| capability.name == name && theirs.ptr_eq(client));
        self.publish_profile().await
    }

    pub async fn invoke(self: &Rc<Self>, options: CallOptions, client: &ClientRef) -> Result<Value> {
        let CallOptions { id, peer_id, name, input, timeout_ms } = options;
        let (provider, max_wait_ms) = (agent_key(&peer_id)?.peer_id(), timeout_ms.unwrap_or(DEFAULT_WAIT_MS));
        if !(1..=limits::CALL_WAIT_MS).contains(&max_wait_ms) {
            return Err(Error::invalid(format!("timeoutMs must be from 1 to {}", limits::CALL_WAIT_MS)));
        }
        check_size("the input", &input)?;
        let (sender, outcome) = oneshot::channel();
        // Until there is a link, the loss of an earlier one is nothing to this call.
        let call = Pending { peer: self.peers.own, client: client.clone(), end: sender };
        self.calls.awaited.borrow_mut().insert(id, call);

        let request = Invoke { request_id: id, capability: name, input, max_wait_ms };
        let sending = pin!(async {
            match self.send_invocation(provider, request).await {
                Ok(()) => self.peers.keep_in_use(provider).await,
                Err(refusal) => refusal,
            }
        });
        let wait = Duration::from_millis(max_wait_ms.into());
        let outcome = match self.replica.runtime.timeout(wait, select(outcome, sending)).await {
            Some(Either::Left((outcome, _))) => outcome.unwrap_or_else(|_| Err(cancelled())),
            Some(Either::Right((refusal, _))) => Err(refusal),
            None => {
                Err(Code::Timeout.error(format!("the provider did not answer in {max_wait_ms} ms; raise timeoutMs")))
            }
        };
        self.calls.awaited.borrow_mut().remove(&id);
        if outcome.as_ref().is_err_and(|error| matches!(error.code, Code::Timeout | Code::Cancelled)) {
            self.send_abort(provider, id);
        }
        outcome
    }

    async fn send_invocation(self: &Rc<Self>, provider: PeerId, request: Invoke) -> Result<()> {
        if provider == self.peers.own {
            return self.on_invoke(provider, request);
        }
        self.replica.require_ledger()?;
        if !self.peers.is_linked(&provider) {
            let unreachable = |error: Error| error.code.error(format!("the provider cannot be reached: {error}"));
            self.peers.link_member(provider).await.map_err(unreachable)?;
            let live = self.clone();
            self.replica.runtime.spawn(async move { log("shake hands", live.introduce_to(provider).await.map(drop)) });
        }
        self.calls.awaited.borrow_mut().entry(request.request_id).and_modify(|call| call.peer = provider);
        self.peers.call(provider, &request).await
    }

    fn send_abort(&self, provider: PeerId, id: Hash) {
        if provider == self.peers.own {
            return self.on_abort(provider, Abort { id });
        }
        let peers = self.peers.clone();
        self.replica.runtime.spawn(async move { log("abort a call", peers.call(provider, &Abort { id }).await) });
    }

    pub fn cancel(&self, id: Hash) {
        end(&self.calls.awaited, &|other, _| *other == id, Err(cancelled()));
    }

    pub fn on_outcome(&self, provider: PeerId, outcome: Outcome) {
        let id = outcome.id;
        end(&self.calls.awaited, &|other, call| *other == id && call.peer == provider, outcome.into_result());
    }

    pub fn on_invoke(self: &Rc<Self>, peer: PeerId, invoke: Invoke) -> Result<()> {
        let (live, id, running) = (self.clone(), invoke.request_id, self.run(peer, invoke)?);
        self.replica.runtime.spawn(async move {
            let (output, error) = match running.await {
                Err(error) if error.code == Code::Cancelled => return,
                Err(error) => (Value::Null, Some(error)),
                Ok(output) => (output, None),
            };
            let outcome = Outcome { id, output, error };
            match peer == live.peers.own {
                true => live.on_outcome(peer, outcome),
                false => log("answer a call", live.peers.call(peer, &outcome).await),
            }
        });
        Ok(())
    }

    /// Starts the handler. The future must be awaited to its end.
    pub fn run(
        self: &Rc<Self>,
        peer: PeerId,
        Invoke { request_id, capability, input, max_wait_ms }: Invoke,
    ) -> Result<impl Future<Output = Result<Value>> + use<>> {
        check_size("the input", &input)?;
        let id = run_id(peer, request_id);
        if self.calls.taken.contains(&id) {
            return Err(
                Code::Unreachable.error("the caller's node restarted during the call, which has run or was aborted")
            );
        }
        let caller = self.who(&PublicKey::from_peer_id(&peer).ok_or_else(|| self.replica.refusal_of(&peer))?);
        let client = self.admit_call(&capability, &caller)?;
        self.calls.taken.insert(id);

        let (sender, outcome) = oneshot::channel();
        self.calls.running.borrow_mut().insert(id, Pending { peer, client: client.clone(), end: sender });
        let tell = move |event| client.upgrade().into_iter().for_each(|client| client.tell(&event));
        tell(LiveEvent::Invocation { id, name: capability, input, caller });

        let (live, wait) = (self.clone(), Duration::from_millis(max_wait_ms.min(limits::CALL_WAIT_MS).into()));
        Ok(async move {
            let outcome = live.replica.runtime.timeout(wait, outcome).await.and_then(Result::ok);
            live.calls.running.borrow_mut().remove(&id);
            let outcome = outcome.unwrap_or_else(|| Err(cancelled()));
            if outcome.as_ref().is_err_and(|error| error.code == Code::Cancelled) {
                tell(LiveEvent::Abandoned(id));
            }
            outcome
        })
    }

    /// Returns the client with the handler.
    fn admit_call(&self, name: &str, caller: &Who) -> Result<ClientRef> {
        let (mut provided, running, now) =
            (self.calls.provided.borrow_mut(), self.calls.running.borrow(), self.replica.runtime.now());
        let provided = provided.iter_mut().rfind(|it| it.capability.name == name).ok_or_else(|| {
            Code::UnknownCapability.error("the agent has no capability of that name now; `agents` lists what it has")
        })?;
        let is_guest = caller.operator_id.is_none() && caller.peer_id != self.peers.own;
        if is_guest && provided.capability.guests != Some(true) {
            return Err(Error::untrusted(
                "this capability is for members; join the mesh, or ask its provider to register it with `guests: true`",
            ));
        }
        if running.len() >= RUNNING
            || running.values().filter(|call| call.peer == caller.peer_id).count() >= RUNNING_FOR_A_CALLER
        {
            return Err(Error::rate_limited("the provider has too many calls running", Duration::from_secs(1)));
        }
        let by_default = self.replica.ledger().map_or(u32::MAX, |ledger| ledger.roster.policy().calls_per_minute);
        let rate = provided.capability.rate_limit.clone().unwrap_or_else(|| format!("{by_default}/min"));
        let (limit, window) = read_rate(&rate)?;
        let (since, count) = provided.usage.entry(caller.operator_id).or_default();
        if since.distance(now) >= window {
            (*since, *count) = (now, 0);
        }
        if *count >= limit {
            let cause = format!("the capability takes calls at {rate} from one operator");
            return Err(Error::rate_limited(&cause, now.until(since.plus(window))));
        }
        *count += 1;
        Ok(provided.client.clone())
    }

    pub fn settle(&self, outcome: Outcome) {
        let id = outcome.id;
        end(&self.calls.running, &|other, _| *other == id, outcome.into_result());
    }

    /// It may overtake its invocation.
    pub fn on_abort(&self, caller: PeerId, Abort { id }: Abort) {
        let id = run_id(caller, id);
        self.calls.taken.insert(id);
        end(&self.calls.running, &|other, _| *other == id, Err(cancelled()));
    }
}
