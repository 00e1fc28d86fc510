//! Makes requests of linked peers: of one with [`RpcClient::call`], or of several at once with [`RpcClient::ask`].

use std::{rc::Rc, time::Duration};

use futures::{
    FutureExt, StreamExt,
    channel::{mpsc, oneshot},
    stream::FuturesUnordered,
};
use nocturne_protocol::{
    Code, Error, Result,
    ports::{Connection, Contact, Network, NetworkEvent, PeerId, Runtime, Standing, Timestamp},
};
use serde_json::value::RawValue;

use super::{
    connectivity::Connectivity,
    link_sender::LinkSender,
    links::Links,
    rpc::{OutgoingRequest, Rpc, parse_reply, unwrap_reply},
    targets::{ASK_TIMEOUT, QueryTargets, ReplyWait},
};
use crate::replica::{HolderSet, ReplicaParts, TrustState};

/// How long the network gets to report that a connection has closed, after a request has failed with it.
const CLOSE_NOTICE_TIMEOUT: Duration = Duration::from_millis(250);

/// Takes a server's reply, and returns whether it is useful.
type ReplyHandler<'a> = &'a mut dyn FnMut(PeerId, &RawValue) -> Result<bool>;

pub struct RpcClient {
    runtime: Runtime,
    trust: Rc<TrustState>,
    network: Rc<dyn Network>,
    links: Rc<Links>,
    connectivity: Rc<Connectivity>,
    /// A server's requests to itself go to its `RpcTable` through this, and are answered as any peer's are.
    loopback: mpsc::UnboundedSender<NetworkEvent>,
}

impl RpcClient {
    pub(super) fn new(
        local: &ReplicaParts,
        network: Rc<dyn Network>,
        links: Rc<Links>,
        connectivity: Rc<Connectivity>,
        loopback: mpsc::UnboundedSender<NetworkEvent>,
    ) -> Self {
        Self { runtime: local.runtime.clone(), trust: local.trust.clone(), network, links, connectivity, loopback }
    }

    pub async fn call<R: Rpc>(&self, peer: PeerId, request: &R) -> Result<R::Reply> {
        parse_reply::<R>(&self.send(peer, &OutgoingRequest::new(request)?).await?)
    }

    /// Calls a peer, and [notes a timeout](Self::note_timeout) if it does not answer in time.
    pub async fn call_within<R: Rpc>(&self, limit: Duration, peer: PeerId, request: &R) -> Result<R::Reply> {
        self.runtime.timeout(limit, self.call(peer, request)).await.unwrap_or_else(|| {
            self.note_timeout(peer);
            Err(Code::Timeout.error("the peer did not answer in time"))
        })
    }

    /// Makes one request of a node that does not know this one, and returns who answered with the reply.
    pub async fn call_as_stranger(
        &self,
        contact: &Contact,
        request: &OutgoingRequest,
    ) -> Result<(PeerId, Box<RawValue>)> {
        let peer = self.network.connect(contact).await?.peer;
        let reply = request.send(&*self.network, peer).await;
        self.network.disconnect(peer).await;
        Ok((peer, reply?))
    }

    /// Notes that a caller has run out of time waiting for the peer, so that later callers go on without it.
    pub fn note_timeout(&self, peer: PeerId) {
        if let Some(sender) = self.sender_to(peer) {
            sender.note_timeout();
        }
    }

    fn sender_to(&self, peer: PeerId) -> Option<LinkSender> {
        LinkSender::to(peer, &self.runtime, &self.network, &self.links)
    }

    pub(super) async fn send(&self, peer: PeerId, request: &OutgoingRequest) -> Result<Box<RawValue>> {
        if self.links.serving.listens() && peer == self.links.own {
            let from = Connection { peer, admitted: true, relayed: false };
            let (reply, replied) = oneshot::channel();
            _ = self.loopback.unbounded_send(NetworkEvent::Request { from, message: request.to_bytes(), reply });
            return unwrap_reply(&replied.await.map_err(|_| Error::closed())?);
        }
        // A peer that has just lost trust is still linked for a moment, and is sent nothing.
        let sender = match self.sender_to(peer) {
            Some(sender) if self.trust.standing(&peer) != Standing::Stranger => sender,
            _ => return Err(Code::Unreachable.error("the connection was lost")),
        };
        let reply = sender.send(request).await.and_then(|reply| unwrap_reply(&reply));
        if let Err(refusal) = &reply
            && let Some(class) = request.class()
        {
            self.links.note_rate_limit(&peer, class, refusal);
        }
        reply
    }

    /// Asks several servers, and returns the replies that came in time. The request must be safe to repeat.
    pub async fn ask<R: Rpc>(
        &self,
        targets: &QueryTargets,
        request: &R,
        is_useful: impl Fn(&R::Reply) -> bool,
    ) -> Vec<(PeerId, R::Reply)> {
        self.collect_replies(targets, request, &mut |_, reply| is_useful(reply)).await
    }

    /// Asks all the holders, and waits for a majority of their operators to agree.
    pub async fn ask_majority<R: Rpc>(
        &self,
        holders: &HolderSet,
        request: &R,
        agrees: impl Fn(&PeerId, &R::Reply) -> bool,
    ) -> Vec<(PeerId, R::Reply)> {
        let servers = holders.servers.iter().map(|(server, _)| *server).collect();
        let targets = QueryTargets::of(servers).with_quorum(holders.majority());
        let operators_among = |servers: &[PeerId]| holders.operators_of(&|server| servers.contains(server)).len();
        let mut agreeing = Vec::new();
        let mut adds_an_operator = |server: PeerId, reply: &R::Reply| {
            let before = operators_among(&agreeing);
            if agrees(&server, reply) {
                agreeing.push(server);
            }
            operators_among(&agreeing) > before
        };
        self.collect_replies(&targets, request, &mut adds_an_operator).await
    }

    /// This is the only step of asking that is compiled for each type of request, which keeps a browser's download
    /// small.
    async fn collect_replies<R: Rpc>(
        &self,
        targets: &QueryTargets,
        request: &R,
        is_useful: &mut dyn FnMut(PeerId, &R::Reply) -> bool,
    ) -> Vec<(PeerId, R::Reply)> {
        let mut replies = Vec::new();
        let mut on_reply = |server, reply: &RawValue| {
            let reply = parse_reply::<R>(reply)?;
            let useful = is_useful(server, &reply);
            replies.push((server, reply));
            Ok(useful)
        };
        match OutgoingRequest::new(request) {
            Ok(request) => self.ask_with_retry(targets, &request, &mut on_reply).await,
            Err(error) => tracing::debug!("could not ask for {}: {error}", R::OP),
        }
        replies
    }

    /// A connection to a machine that has restarted looks open until something is sent on it. So if every link that was
    /// used has broken, the question is asked again on new ones.
    async fn ask_with_retry(&self, targets: &QueryTargets, request: &OutgoingRequest, on_reply: ReplyHandler<'_>) {
        let deadline = targets.deadline_from(self.runtime.now());
        let used: Vec<_> = targets.asked_first().iter().filter_map(|server| self.links.get(server)).collect();
        let is_answered = self.ask_once(targets, request, deadline, on_reply).await;
        let are_all_broken = !used.is_empty() && used.iter().all(|link| link.health.is_broken.get());
        // A round of dialling asks questions too, and must not wait for itself.
        if is_answered || !are_all_broken || !self.connectivity.is_idle() {
            return;
        }
        let reconnect = async {
            let closed = self.links.changed().until(|| self.connectivity.is_offline());
            self.runtime.timeout(CLOSE_NOTICE_TIMEOUT, closed).await;
            self.connectivity.ready().await;
        };
        self.runtime.timeout(self.runtime.now().until(deadline).min(ASK_TIMEOUT), reconnect).await;
        self.ask_once(targets, request, deadline, on_reply).await;
    }

    /// Returns whether any server answered. Those that are left behind are marked as overdue.
    async fn ask_once(
        &self,
        targets: &QueryTargets,
        request: &OutgoingRequest,
        deadline: Timestamp,
        on_reply: ReplyHandler<'_>,
    ) -> bool {
        if self.runtime.now() >= deadline {
            return false;
        }
        let call = |&server: &PeerId| self.send(server, request).map(move |reply| (server, reply));
        let mut calls: FuturesUnordered<_> = targets.asked_first().iter().map(call).collect();
        let mut wait = ReplyWait::new(targets, self.runtime.now(), deadline);
        loop {
            calls.extend(wait.ask_next(self.runtime.now()).iter().map(call));
            let Some(time) = wait.time_to_wait(&|server| self.links.is_overdue(server)) else { break };
            let Some((server, reply)) = self.runtime.timeout(time, calls.next()).await.flatten() else {
                wait.note_waited(time);
                continue;
            };
            match reply.and_then(|reply| on_reply(server, &reply)) {
                Ok(is_useful) => wait.note_reply(server, is_useful),
                Err(error) => {
                    tracing::debug!(%server, "no answer: {error}");
                    wait.note_failure(server);
                }
            }
        }
        for sender in wait.pending().iter().filter_map(|server| self.sender_to(*server)) {
            sender.mark_overdue();
        }
        wait.is_answered()
    }
}
