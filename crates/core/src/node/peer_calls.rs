//! Routes the requests of peers. This is the gate: a stranger can show its chain, redeem an invitation or ask to visit, and
//! do nothing else. A guest can also read and talk.

use futures::{StreamExt, stream::LocalBoxStream};
use serde_json::value::RawValue;

use super::Node;
use crate::{
    CAN_SERVE, Error, Result,
    gateway::Scout,
    if_serving,
    knowledge::{Catalogue, Complete, CountDomains, FindLookalikes, News, ReadDirectory, SearchIndex, Watch},
    live::{
        Abort, Answered, Ask, Attendance, Browse, FetchBlock, Hear, Introduce, Invoke, Keep, Listen, Outcome, Publish,
        ReadHead, ReadPage,
    },
    membership::{CurrentKey, Redeem, Visit},
    ports::{Connection, NetworkEvent, PeerId, Standing},
    record::PublicKey,
    replica::{
        Call, Census, Class, Compare, Deposit, DepositNotices, Dossier, Echo, Fetch, FetchGrants, Hello, ListGrants,
        Locate, Offer, Pull, Rpc, ShareGrants, encode_reply, holds_nothing,
    },
    verify::{Cast, Claim, Countersign, ListMerits, ListTasks},
};

impl Node {
    pub(super) async fn serve_peers(self, mut events: LocalBoxStream<'static, NetworkEvent>) {
        while let Some(event) = events.next().await {
            match event {
                NetworkEvent::Request { from, message, reply } => {
                    let node = self.clone();

                    let answer = async move {
                        let answer = node.answer(from, &message).await;
                        node.tally.count_request(answer.is_err());
                        // The peer may have gone by now.
                        _ = reply.send(encode_reply(answer));
                    };
                    self.replica.runtime.spawn(answer);
                }
                NetworkEvent::Gossip { from, message } => {
                    if let Some(hearing) = if_serving(self.peers.clone().on_gossip(from, message)) {
                        self.replica.runtime.spawn(hearing);
                    }
                }
                NetworkEvent::Published { from, topic, message } => {
                    if let Some(hearing) = if_serving(self.live.clone().on_published(from, topic, message)) {
                        self.replica.runtime.spawn(hearing);
                    }
                }
                NetworkEvent::Stream(peer, stream) => {
                    if let Some(gateways) = self.gateways() {
                        self.replica.runtime.spawn(gateways.nexus.clone().on_stream(peer, stream));
                    }
                }
                NetworkEvent::Put { from, key, value } => {
                    if let Some(gateways) = self.gateways() {
                        self.replica.runtime.spawn(gateways.nexus.clone().on_put(from, key, value));
                    }
                }
                NetworkEvent::Disconnected(peer) => {
                    self.gateways().into_iter().for_each(|gateways| gateways.nexus.on_disconnected(&peer));
                    self.peers.on_disconnected(peer);
                    self.live.on_disconnected(peer);
                }
                NetworkEvent::Latency(peer, latency) => self.peers.on_latency(peer, latency),
            }
        }
    }

    #[expect(clippy::unit_arg, reason = "each request reads alike, whether or not it has a result")]
    async fn answer(&self, from: Connection, message: &[u8]) -> Result<Box<RawValue>> {
        let (call, peers, knowledge, live) = (Call::read(message)?, &self.peers, &self.knowledge, &self.live);
        self.replica.check_conduct(&from.peer)?;
        let is_newcomer = || !self.replica.standing(&from.peer).is_member();
        if CAN_SERVE && matches!(call.op(), Hello::OP | Redeem::OP | Visit::OP) && is_newcomer() {
            self.newcomers.wait(from.peer, &self.replica.runtime).await?;
        }
        match call.op() {
            Hello::OP => call.answer(async |hello| peers.on_hello(from, hello).await).await,
            Redeem::OP => call.answer(async |redeem| self.membership.on_redeem(redeem).await).await,
            Visit::OP => {
                let answer = if_serving(call.answer(async |visit| self.membership.on_visit(from.peer, visit).await));
                answer.ok_or_else(holds_nothing)?.await
            }
            _ if self.replica.standing(&from.peer) == Standing::Stranger => Err(self.replica.refusal_of(&from.peer)),
            ShareGrants::OP => call.answer(async |share| peers.on_share_grants(from.peer, share).await).await,
            ListGrants::OP => call.answer(async |list| peers.on_list_grants(list)).await,
            FetchGrants::OP => call.answer(async |fetch| peers.on_fetch_grants(fetch)).await,
            Echo::OP => call.answer(async |_: Echo| Ok(self.replica.runtime.now())).await,

            News::OP => {
                let announce = async |news| {
                    knowledge.on_news(from.peer, news).await?.iter().for_each(|version| self.events.announce(version));
                    self.repair.note_news();
                    Ok(())
                };
                call.answer(announce).await
            }
            Hear::OP => call.answer(async |hear| live.on_hear(from.peer, hear).await).await,
            Introduce::OP => call.answer(async |introduce| live.on_introduce(from.peer, introduce).await).await,
            Invoke::OP => call.answer(async |invoke| live.on_invoke(from.peer, invoke)).await,
            Outcome::OP => call.answer(async |outcome: Outcome| Ok(live.on_outcome(from.peer, outcome))).await,
            Abort::OP => call.answer(async |abort: Abort| Ok(live.on_abort(from.peer, abort))).await,
            Ask::OP => call.answer(async |ask| live.on_ask(from.peer, ask).await).await,
            Answered::OP => call.answer(async |answered| live.on_answered(from.peer, answered).await).await,
            FetchBlock::OP => call.answer(async |fetch| live.on_fetch_block(fetch).await).await,
            _ => match if_serving(self.answer_as_a_server(from, &call)).filter(|_| peers.is_server()) {
                Some(answer) => answer.await,
                None => Err(holds_nothing()),
            },
        }
    }

    async fn answer_as_a_server(&self, from: Connection, call: &Call<'_>) -> Result<Box<RawValue>> {
        match call.op() {
            Locate::OP => call.answer(async |locate| self.peers.on_locate(locate)).await,
            Census::OP => call.answer(async |_: Census| Ok(self.peers.estimate_online())).await,
            Listen::OP => call.answer(async |listen| self.live.on_listen(from.peer, listen).await).await,
            Attendance::OP => call.answer(async |_: Attendance| Ok(self.live.attendance())).await,
            Publish::OP => {
                self.let_in(&from.peer, Publish::OP)?;
                call.answer(async |publish| self.live.on_publish(from.peer, publish).await).await
            }
            _ if !self.peers.holds() => Err(holds_nothing()),
            op => {
                self.peers.informed().await;
                self.let_in(&from.peer, op)?;
                if matches!(op, Compare::OP | ListTasks::OP | ListMerits::OP) {
                    self.surveys.wait(from.peer, &self.replica.runtime).await?;
                }
                self.answer_as_a_holder(from, call).await
            }
        }
    }

    /// Checks the peer's standing and its rate limit. Records and messages are charged later, one by one, and a vote if it is new.
    fn let_in(&self, peer: &PeerId, op: &str) -> Result<()> {
        let class = match (self.replica.standing(peer), op) {
            (Standing::Stranger, _) => return Err(self.replica.refusal_of(peer)),
            (Standing::Guest, Deposit::OP) | (Standing::Guest | Standing::Member, DepositNotices::OP) => {
                return self.replica.require_rate(peer, Class::Message);
            }
            (Standing::Member, Deposit::OP) => return self.replica.require_rate(peer, Class::Write),
            (_, Publish::OP) => return self.replica.require_rate(peer, Class::Broadcast),
            (Standing::Server, SearchIndex::OP) if *peer != self.peers.own && self.is_in_quarantine(peer) => {
                return Err(self.replica.refusal_of(peer));
            }
            (Standing::Guest, Scout::OP) => return Err(self.replica.refusal_of(peer)),
            (_, Claim::OP) => Class::Claim,
            (_, SearchIndex::OP | Scout::OP | ListTasks::OP | ListMerits::OP) => Class::Query,
            (_, Fetch::OP | FindLookalikes::OP | Dossier::OP | Complete::OP | CountDomains::OP | CurrentKey::OP) => {
                Class::Lookup
            }
            (Standing::Guest, Compare::OP | Pull::OP | Browse::OP | ReadHead::OP | ReadPage::OP) => Class::Lookup,
            _ => return Ok(()),
        };
        self.replica.require_rate(peer, class).and_then(|()| self.replica.charge(peer, class))
    }

    fn is_in_quarantine(&self, peer: &PeerId) -> bool {
        PublicKey::from_peer_id(peer).is_some_and(|agent| self.replica.is_in_quarantine(&agent))
    }

    async fn answer_as_a_holder(&self, from: Connection, call: &Call<'_>) -> Result<Box<RawValue>> {
        let (knowledge, clerk) = (&self.knowledge, self.clerk.as_ref().ok_or_else(holds_nothing)?);
        match call.op() {
            Deposit::OP | DepositNotices::OP => {
                let verdicts = call.answer(async |deposit| self.peers.on_deposit(from.peer, deposit).await).await;
                knowledge.list_new_domains().await;
                verdicts
            }
            CurrentKey::OP => call.answer(async |key: CurrentKey| Ok(self.membership.on_current_key(&key))).await,
            Catalogue::OP => call.answer(async |theirs: Catalogue| knowledge.on_catalogue(from.peer, &theirs)).await,
            ReadDirectory::OP => call.answer(async |_: ReadDirectory| Ok(knowledge.on_read_directory())).await,
            SearchIndex::OP => call.answer(async |search| knowledge.on_search(search).await).await,
            Scout::OP => {
                let gateways = self.gateways().ok_or_else(holds_nothing)?;
                call.answer(async |scout| gateways.mesh.on_scout(scout).await).await
            }
            Fetch::OP => call.answer(async |fetch| knowledge.on_fetch(fetch).await).await,
            FindLookalikes::OP => call.answer(async |find| knowledge.on_find_lookalikes(find).await).await,
            Complete::OP => call.answer(async |complete| knowledge.on_complete(complete).await).await,
            CountDomains::OP => call.answer(async |count: CountDomains| knowledge.on_count_domains(&count)).await,
            Watch::OP => {
                call.answer(async |_: Watch| {
                    knowledge.on_watch(from.peer);
                    Ok(())
                })
                .await
            }
            Dossier::OP => call.answer(async |dossier| knowledge.on_dossier(dossier).await).await,
            Cast::OP => call.answer(async |cast| clerk.on_cast(from.peer, cast).await).await,
            Countersign::OP => call.answer(async |request| clerk.on_countersign(from.peer, request).await).await,
            ListTasks::OP => call.answer(async |list| clerk.on_list_tasks(from.peer, list)).await,
            Claim::OP => call.answer(async |claim| clerk.on_claim(from.peer, claim).await).await,
            ListMerits::OP => call.answer(async |_: ListMerits| clerk.on_list_merits()).await,
            Offer::OP => call.answer(async |offer: Offer| self.repair.on_offer(from.peer, offer).await).await,
            Compare::OP => call.answer(async |compare| self.repair.on_compare(from.peer, compare).await).await,
            Pull::OP => call.answer(async |pull| self.repair.on_pull(from.peer, pull).await).await,
            Browse::OP => call.answer(async |browse| self.live.on_browse(from.peer, browse).await).await,
            ReadHead::OP => call.answer(async |head| self.live.on_read_head(head).await).await,
            ReadPage::OP => call.answer(async |page| self.live.on_read_page(page).await).await,
            Keep::OP => call.answer(async |keep| self.live.on_keep(from.peer, keep).await).await,
            _ => Err(Error::invalid("this node does not know that request; it may need an upgrade")),
        }
    }
}
