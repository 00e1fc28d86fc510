//! Runs an Elmnet connection: the handshake, the checks on each line, and the dispatch of its message.

use std::{rc::Rc, time::Duration};

use data_encoding::BASE64;
use futures::{AsyncRead, AsyncReadExt};
use nocturne_protocol::{
    Error, Result,
    ports::{ByteStream, PeerId},
};
use serde_json::Value;

use super::{
    address_book::AddressBook,
    envelope::{self, PROTOCOL, Received, ReplayGuard, node_id},
    messages::{Message, Refusal, RefusalCode},
    queries::{ANSWER_TIMEOUT, QueryHandler},
    reputation::ReputationStore,
    session::{ElmnetConfig, Session},
};
use crate::{
    replica::RateClass,
    server::gateways::{
        context::{Access, Caller, GatewayContext},
        interfaces::{ForeignRecords, PublicLessons, Questions},
        json::{text_field, with_field},
        line_reader::LineReader,
        send_queue::race,
    },
};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const PING_INTERVAL: Duration = Duration::from_secs(60);
/// A peer that has said nothing for this long, not even a pong, is cut off.
const IDLE_TIMEOUT: Duration = Duration::from_secs(150);
/// The time that a peer gets to read the last message before its connection closes.
const LINGER: Duration = Duration::from_secs(2);
const MAX_REFUSALS_IN_A_ROW: u32 = 16;

pub struct ElmnetGateway {
    context: Rc<GatewayContext>,
    replays: ReplayGuard,
    addresses: AddressBook,
    reputations: ReputationStore,
    queries: Rc<QueryHandler>,
}

impl ElmnetGateway {
    pub fn new(
        context: Rc<GatewayContext>,
        lessons: Rc<dyn PublicLessons>,
        questions: Rc<dyn Questions>,
        records: Rc<dyn ForeignRecords>,
    ) -> Self {
        Self {
            replays: ReplayGuard::default(),
            addresses: AddressBook::default(),
            reputations: ReputationStore::new(records),
            queries: Rc::new(QueryHandler::new(context.clone(), lessons, questions)),
            context,
        }
    }

    /// Runs for as long as the connection lasts. `client` is the peer's IP address.
    pub async fn serve(self: Rc<Self>, stream: ByteStream, client: String, config: ElmnetConfig) {
        let runtime = &self.context.runtime;
        let session = Rc::new(Session::new(self.context.clone(), config, client));
        let (reader, writer) = stream.split();
        let mut lines = LineReader::new(reader);
        let receiving = async {
            self.receive_lines(&session, &mut lines).await;
            // A peer that has only closed its own half still gets its answers.
            let queries_ended = session.query_ended.until(|| session.running_queries.get() == 0);
            runtime.timeout(ANSWER_TIMEOUT + LINGER, queries_ended).await;
            session.queue.close();
            runtime.sleep(LINGER).await;
        };
        race(race(receiving, self.run_pings(&session)), session.queue.run(writer)).await;
        // Closing a socket with unread bytes resets it, and the peer would lose the last error.
        runtime.timeout(LINGER, async { while lines.next().await.is_some() {} }).await;
    }

    /// Returns once the peer has closed, has fallen silent, or has to go.
    async fn receive_lines(&self, session: &Rc<Session>, lines: &mut LineReader<impl AsyncRead + Unpin>) {
        let mut refusals = 0;
        while refusals < MAX_REFUSALS_IN_A_ROW {
            let timeout = if session.has_shaken_hands.get() { IDLE_TIMEOUT } else { HANDSHAKE_TIMEOUT };
            let Some(line) = self.context.runtime.timeout(timeout, lines.next()).await.flatten() else { return };
            match self.on_line(session, line).await {
                Ok(()) => refusals = 0,
                Err(refusal) => {
                    session.send_refusal(&refusal);
                    if refusal.ends_connection() {
                        return;
                    }
                    refusals += 1;
                }
            }
        }
    }

    async fn run_pings(&self, session: &Session) {
        loop {
            self.context.runtime.sleep(PING_INTERVAL).await;
            if session.is_authorized() {
                session.send(&Message::Ping);
                self.addresses.send_list(session);
            }
        }
    }

    async fn on_line(&self, session: &Rc<Session>, line: Result<Value>) -> Result<(), Refusal> {
        let line = line?;
        let now = self.context.runtime.now();
        let received = Received::open(&line, session.config.is_local, session.config.window, now)?;
        let payer = self.context.authorize(Caller { key: received.signer, address: &session.client }, Access::Read)?;
        self.context.charge(&payer, RateClass::Lookup)?;
        self.replays.check(&received, now)?;
        if !session.has_shaken_hands.get() {
            return self.on_handshake(session, &received).await;
        }
        if received.signer != session.key.get() {
            self.reputations.change_key(session, received.signer).await?;
        }
        Ok(self.dispatch(session, &payer, &received).await?)
    }

    async fn dispatch(&self, session: &Rc<Session>, payer: &PeerId, received: &Received<'_>) -> Result<()> {
        let message = received.message;
        match text_field(message, "type").unwrap_or_default() {
            "ping" => session.send(&with_field(message.clone(), "type", "pong")),
            "query" => {
                self.context.charge(payer, RateClass::Query)?;
                self.queries.on_query(session, message)?;
            }
            "response" => self.queries.on_response(session, message)?,
            "peer_list" => self.addresses.on_peer_list(session, message)?,
            "peer_announce" => self.addresses.on_peer_announce(message)?,
            "reputation_update" => {
                self.context.charge(payer, RateClass::Vote)?;
                self.reputations.on_reputation_update(received).await?;
            }
            "identity_update" => self.reputations.on_identity_update(session, received)?,
            "version" | "verack" | "pong" | "error" => {}
            _ => return Err(Error::invalid("this node knows no message of that type")),
        }
        Ok(())
    }

    async fn on_handshake(&self, session: &Rc<Session>, received: &Received<'_>) -> Result<(), Refusal> {
        let Received { message, signer, .. } = *received;
        if text_field(message, "type") != Some("version") {
            let error = Error::invalid("the first message must be version");
            return Err(Refusal::new(RefusalCode::HandshakeRequired, error));
        }
        envelope::check_protocol(message)?;
        // Anyone can get such a reply from a trusted node by connecting to it, and could replay it here.
        if message.get("is_reply").is_some() {
            return Err(Error::untrusted("that version was a reply to someone else").into());
        }
        let has_lists = ["capabilities", "services"].iter().all(|list| message.get(list).is_some_and(Value::is_array));
        let names_its_signer = signer.is_none() || envelope::stated_key(message).ok() == signer;
        if !has_lists || !names_its_signer {
            let cause = "version needs the lists capabilities and services, and its signer's node_id and public_key";
            return Err(Error::invalid(cause).into());
        }
        let reputation = match signer {
            Some(key) => Some(self.reputations.reputation_of(&key).await?),
            None => None,
        };
        session.key.set(signer);
        session.has_shaken_hands.set(true);
        self.queries.add_session(session);
        let own_key = self.context.key.public();
        session.send(&Message::Version {
            protocol: PROTOCOL,
            node_id: node_id(&own_key),
            public_key: BASE64.encode(&own_key.0),
            capabilities: &["query", "peer_exchange", "reputation"],
            services: &["search", "ask"],
            is_reply: true,
        });
        session.send(&Message::Verack { reputation });
        Ok(())
    }
}
