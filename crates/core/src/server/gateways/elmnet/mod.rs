//! Elmnet over a host's stream. This node answers those who connect, passes queries among them, and dials nobody.

mod envelope;
mod gossip;
mod queries;

use std::{
    cell::{Cell, RefCell},
    collections::VecDeque,
    ops::ControlFlow,
    rc::{Rc, Weak},
    time::Duration,
};

use data_encoding::BASE64;
use envelope::{PROTOCOL, Received, Replays, node_id};
use futures::AsyncReadExt;
use nocturne_protocol::{
    Code, Error, Result,
    ports::{PeerId, Pipe},
    record::{Hash, PublicKey},
};
use serde_json::{Value, json};

use super::{
    Inside,
    access::{Caller, Need},
    lines::{Lines, Outlet, race},
    text, with,
};
use crate::replica::Class;

const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
const PING_INTERVAL: Duration = Duration::from_secs(60);
/// A peer that has said nothing for so long, not even a pong, is cut off.
const SILENCE: Duration = Duration::from_secs(150);
/// For the last error to be read.
const LAST_WORD: Duration = Duration::from_secs(2);
/// So many refusals in a row end a connection.
const REFUSALS: u32 = 16;

/// How a host serves Elmnet.
#[derive(Clone)]
pub struct ElmnetTerms {
    /// Local swarm mode, in which an open mesh takes unsigned envelopes.
    pub is_local: bool,
    /// How far a message's time can be off.
    pub window: Duration,
    /// Its own, as `host:port`.
    pub address: String,
}

pub struct Elmnet {
    inside: Rc<Inside>,
    /// Those that have shaken hands.
    sessions: RefCell<Vec<Weak<Session>>>,
    replays: Replays,
    /// Who has asked each of the latest queries, the newest first.
    askers: RefCell<VecDeque<(Hash, Weak<Session>)>>,
    /// The addresses that peers have told of, the newest first.
    addresses: RefCell<VecDeque<String>>,
}

struct Session {
    terms: ElmnetTerms,
    client: String,
    outlet: Outlet,
    has_shaken_hands: Cell<bool>,
    /// The one that has signed its `version`.
    key: Cell<Option<PublicKey>>,
    /// The key that it has named as its next, and the message that did so, until that key has signed too.
    successor: RefCell<Option<(PublicKey, Value)>>,
}

impl Session {
    fn caller(&self) -> Caller<'_> {
        Caller { key: self.key.get(), address: &self.client }
    }
}

impl Elmnet {
    pub fn new(inside: Rc<Inside>) -> Self {
        let (sessions, replays, askers, addresses) = Default::default();
        Self { inside, sessions, replays, askers, addresses }
    }

    /// Runs for as long as the connection lasts. `client` is the peer's IP address.
    pub async fn speak(self: Rc<Self>, pipe: Pipe, client: String, terms: ElmnetTerms) {
        let (outlet, has_shaken_hands, key, successor) = Default::default();
        let session = Rc::new(Session { terms, client, outlet, has_shaken_hands, key, successor });
        let (runtime, (reader, writer)) = (&self.inside.replica.runtime, pipe.split());
        let mut lines = Lines::new(reader);
        let talking = async {
            let mut refusals = 0;
            let patience = || if session.has_shaken_hands.get() { SILENCE } else { HANDSHAKE_TIME };
            while let Some(line) = runtime.timeout(patience(), lines.next()).await.flatten() {
                match self.hear(&session, line).await {
                    Ok(()) => refusals = 0,
                    Err(error) if self.refuse(&session, &error, &mut refusals).is_break() => break,
                    Err(_) => {}
                }
            }
            // A peer that has only closed its own half still gets its answers.
            runtime.timeout(queries::PATIENCE + LAST_WORD, self.settle(&session)).await;
            session.outlet.close();
            runtime.sleep(LAST_WORD).await;
        };
        race(race(talking, self.keep_pinging(&session)), session.outlet.drain(writer)).await;
        // Closing a socket with unread bytes resets it, and the peer would lose the last error.
        runtime.timeout(LAST_WORD, async { while lines.next().await.is_some() {} }).await;
    }

    /// Resolves once no query of the session is under way.
    async fn settle(&self, session: &Rc<Session>) {
        while Rc::strong_count(session) > 1 {
            self.inside.replica.runtime.sleep(Duration::from_millis(100)).await;
        }
    }

    async fn keep_pinging(&self, session: &Session) {
        loop {
            self.inside.replica.runtime.sleep(PING_INTERVAL).await;
            if self.is_heard(session) {
                self.send(session, &json!({ "type": "ping" }));
                self.send(session, &self.peer_list(session));
            }
        }
    }

    fn is_heard(&self, session: &Session) -> bool {
        session.has_shaken_hands.get() && self.inside.let_in(session.caller(), Need::Read).is_ok()
    }

    fn refuse(&self, session: &Session, (code, error): &Refusal, refusals: &mut u32) -> ControlFlow<()> {
        self.inside.log_refusal("Elmnet", &session.client, error);
        self.send(session, &json!({ "type": "error", "code": code, "message": error.message }));
        *refusals += 1;
        let is_final = matches!(*code, "unsupported_version" | "untrusted_node") || *refusals >= REFUSALS;
        if is_final { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    async fn hear(self: &Rc<Self>, session: &Rc<Session>, line: Result<Value>) -> Result<(), Refusal> {
        let (line, now) = (line.map_err(refusal)?, self.inside.replica.runtime.now());
        let received = Received::read(&line, &session.terms, now)?;
        let caller = Caller { key: received.signer, address: &session.client };
        let payer = self.inside.let_in(caller, Need::Read).map_err(refusal)?;
        self.inside.charge(&payer, Class::Lookup).map_err(refusal)?;
        self.replays.check(&received, now)?;
        if !session.has_shaken_hands.get() {
            return self.shake_hands(session, &received).await;
        }
        if received.signer != session.key.get() {
            self.change_key(session, received.signer).await.map_err(refusal)?;
        }
        self.dispatch(session, &payer, &received, &line).await.map_err(refusal)
    }

    async fn dispatch(
        self: &Rc<Self>,
        session: &Rc<Session>,
        payer: &PeerId,
        received: &Received,
        line: &Value,
    ) -> Result<()> {
        let message = &received.message;
        match text(message, "type").unwrap_or_default() {
            "ping" => self.send(session, &with(message.clone(), "type", "pong")),
            "query" => self.inside.charge(payer, Class::Query).and_then(|()| self.on_query(session, message))?,
            "response" => self.on_response(session, message)?,
            "peer_list" => self.on_peer_list(session, message)?,
            "peer_announce" => self.on_peer_announce(message)?,
            "reputation_update" => {
                self.inside.charge(payer, Class::Vote)?;
                self.on_reputation_update(received, line).await?;
            }
            "identity_update" => gossip::on_identity_update(session, received, line)?,
            "version" | "verack" | "pong" | "error" => {}
            _ => return Err(Error::invalid("this node knows no message of that type")),
        }
        Ok(())
    }

    async fn shake_hands(
        &self,
        session: &Rc<Session>,
        Received { message, signer, .. }: &Received,
    ) -> Result<(), Refusal> {
        if text(message, "type") != Some("version") {
            return Err(("handshake_required", Error::invalid("the first message must be version")));
        }
        envelope::check_protocol(text(message, "protocol"))?;
        // Anyone can get one of those by connecting, and could show it here.
        if message.get("is_reply").is_some() {
            return Err(refusal(Error::untrusted("that version was a reply to someone else")));
        }
        let has_lists = ["capabilities", "services"].iter().all(|list| message.get(list).is_some_and(Value::is_array));
        let named = envelope::key_in(message).ok();
        if !has_lists || signer.is_some() && named != *signer {
            let cause = "version needs the lists capabilities and services, and its signer's node_id and public_key";
            return Err(refusal(Error::invalid(cause)));
        }
        let (own, reputation) = (self.inside.replica.agent(), self.reputation_of(*signer).await.map_err(refusal)?);
        session.key.set(*signer);
        session.has_shaken_hands.set(true);
        let mut sessions = self.sessions.borrow_mut();
        sessions.retain(|other| other.strong_count() > 0);
        sessions.push(Rc::downgrade(session));
        let version = json!({
            "type": "version",
            "protocol": PROTOCOL,
            "node_id": node_id(&own),
            "public_key": BASE64.encode(&own.0),
            "capabilities": ["query", "peer_exchange", "reputation"],
            "services": ["search", "ask"],
        "is_reply": true,
        });
        self.send(session, &version);
        self.send(session, &json!({ "type": "verack", "reputation": reputation }));
        Ok(())
    }

    fn send(&self, session: &Session, message: &Value) {
        session.outlet.send_line(&envelope::seal(message, &self.inside.replica));
    }
}

/// With the code that the peer is told.
type Refusal = (&'static str, Error);

fn refusal(error: Error) -> Refusal {
    let code = match error.code {
        Code::InvalidRequest => "invalid_message",
        Code::InvalidSignature => "invalid_signature",
        Code::UntrustedNode => "untrusted_node",
        Code::RateLimited => "rate_limited",
        Code::TooLarge => "message_too_large",
        _ => "internal_error",
    };
    (code, error)
}
