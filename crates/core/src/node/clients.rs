//! Routes the requests of local clients.

use std::{future, rc::Weak, time::Duration};

use futures::future::{OptionFuture, join};
use nocturne_protocol::{
    Code, Error, Result,
    notice::MessageId,
    record::{Domain, Hash, PublicKey, SecretKey},
    review::Rating,
    secrets::Secrets,
};

use super::{Node, session::Client};
use crate::{
    CAN_SERVE,
    api::{Following, Peer, Provisioned, Request, Response, Retracted, Status},
    if_serving,
    knowledge::{Contribution, Draft, Page, Query, QueryPlan, Token},
    live::{self, Answer, AskOptions, ClientRef},
    membership::{self, FederateOptions, FederatedNode},
    server::gateways::Scout,
    votes::{VoteOptions, Voted},
};

const FLUSH_TIMEOUT_MS: u32 = 30_000;

impl Node {
    /// For a host that is its node's own client.
    pub async fn request(&self, request: Request) -> Result<Response> {
        let (node, token) = (self.clone(), Token(Hash(self.replica.runtime.random())));
        let nobody: ClientRef = Weak::<Client>::new();
        self.replica
            .runtime
            .detach(async move { node.route(request, token, false, Secrets::Refuse, &nobody).await })
            .await
    }

    #[expect(clippy::unit_arg, reason = "each request reads alike, whether or not it has a result")]
    pub(super) async fn route(
        &self,
        request: Request,
        token: Token,
        repeat: bool,
        secrets: Secrets,
        client: &ClientRef,
    ) -> Result<Response> {
        request.check_shared_text(secrets)?;
        let (knowledge, membership, verifier, live) = (&self.knowledge, &self.membership, &self.verifier, &self.live);
        Ok(match request {
            Request::Configure { label, bootstrap, key_file } => {
                membership::check_key(
                    &self.replica.identity,
                    key_file.as_deref().map(SecretKey::from_file).transpose()?,
                )?;
                if let Some(label) = label {
                    membership.relabel(label).await?;
                }
                for address in bootstrap.iter().flatten() {
                    self.peers.add_bootstrap(address).await?;
                }
                Response::Configure(())
            }
            Request::Init { preset, set, founders } => {
                if !(repeat && self.is_in_a_mesh()) {
                    membership
                        .found(preset.as_deref(), &set.unwrap_or_default(), &founders.unwrap_or_default())
                        .await?;
                }
                Response::Init(self.status())
            }
            Request::Invite(options) => Response::Invite(membership.invite(options).await?),
            Request::AwaitRedemption { ticket } => {
                Response::AwaitRedemption(membership.await_redemption(&ticket).await?)
            }
            Request::Join { ticket } => {
                membership.join(&ticket).await?;
                Response::Join(self.status_unless_replaced().await)
            }
            Request::Status {} => {
                self.peers.ready().await;
                Response::Status(self.status())
            }
            Request::Peers {} => {
                self.peers.ready().await;
                Response::Peers(self.linked_members())
            }
            Request::Network {} => Response::Network(self.peers.network_size().await),
            Request::Doctor(options) => {
                let refusal = || Error::invalid("a browser cannot see why a connection fails; use the command line");
                Response::Doctor(if_serving(self.diagnose(options)).ok_or_else(refusal)?.await?)
            }
            Request::Members { all } => {
                self.peers.ready().await;
                Response::Members(membership.members(all.unwrap_or_default()))
            }
            Request::Endorse { operator } => Response::Endorse(membership.endorse(&operator).await?),
            Request::Revoke(options) => Response::Revoke(membership.revoke(options, repeat).await?),
            Request::Federation {} => {
                self.peers.ready().await;
                Response::Federation(self.gateways().map_or_else(|| membership.federation(), |it| it.mesh.federation()))
            }
            Request::Federate(options) => Response::Federate(self.federate(options).await?),
            Request::Defederate { node } => Response::Defederate(membership.defederate(&node).await?),
            Request::Policy {} => {
                self.peers.ready().await;
                Response::Policy(membership.rules()?)
            }
            Request::Amend(options) => Response::Amend(membership.amend(options).await?),
            Request::RotateKey {} => Response::RotateKey(membership.rotate_key(token).await?),
            Request::RecoverKey(options) => Response::RecoverKey(membership.recover_key(options, token).await?),
            Request::RecoveryKey {} => Response::RecoveryKey(membership.recovery_key()?),
            Request::ForgetRecoveryKey { copy } => {
                Response::ForgetRecoveryKey(membership.forget_recovery_key(&copy).await?)
            }
            Request::ResolveKey(options) => Response::ResolveKey(membership.resolve_key(options).await?),
            Request::AttestKey(options) => Response::AttestKey(membership.attest_key(options).await?),
            Request::PublishKey { endpoints } => Response::PublishKey(membership.publish_key(&endpoints).await?),
            Request::ExportKey { passphrase } => Response::ExportKey(membership.back_up(&passphrase).await?),
            Request::ImportKey { backup, passphrase } => {
                membership.restore(&backup, &passphrase).await?;
                Response::ImportKey(self.status_unless_replaced().await)
            }
            Request::Domains {} => Response::Domains(knowledge.domains().await),
            Request::Flush { timeout_ms } => {
                let limit = Duration::from_millis(timeout_ms.unwrap_or(FLUSH_TIMEOUT_MS).into());
                Response::Flush(self.flush(limit).await?)
            }
            Request::Follow { domain } => Response::Follow(self.follow(domain).await?),
            Request::Unfollow { domain } => Response::Unfollow(self.repair.set_following(domain, false).await?),
            Request::Provision { label } => {
                Response::Provision(Provisioned { ticket: membership.provision(label, token).await? })
            }
            Request::Contribute(draft) => Response::Contribute(self.contribute(draft, token, repeat, secrets).await?),
            Request::Query(query) => Response::Query(self.query(query).await?),
            Request::Get { id } => Response::Get(knowledge.get(&id).await?.map(Box::new)),
            Request::Publish { id, visibility } => {
                Response::Publish(self.writer.publish(&id, visibility, secrets).await?)
            }
            Request::Retract { id, reason } => {
                let reason = reason.unwrap_or_default();
                Response::Retract(match live.retract_if_message(&id, &reason, repeat).await? {
                    Some(receipt) => Retracted::Message(receipt),
                    None => Retracted::Entry(self.writer.retract(&id, &reason, repeat).await?),
                })
            }
            Request::Import(import) => Response::Import(self.import(import, token, secrets).await?),
            Request::LendModel { .. } if !CAN_SERVE => {
                return Err(Error::invalid(
                    "a browser runs no model; it gets semantic search from `nocturned --semantic`",
                ));
            }
            Request::LendModel { .. } => Response::LendModel(()),
            Request::Embedded(_) => Response::Embedded(()),
            Request::Export(export) => Response::Export(self.export(export).await?),
            Request::Vote(options) => Response::Vote(verifier.vote(options, token).await?),
            Request::Provenance { id } => Response::Provenance(verifier.provenance(&id).await?),
            Request::Tasks(filter) => Response::Tasks(verifier.tasks(filter).await?),
            Request::ClaimTask(filter) => Response::ClaimTask(verifier.claim_task(filter, token).await?),
            Request::Awareness {} => Response::Awareness(verifier.awareness().await?),
            Request::Reflect { snapshot } => Response::Reflect(verifier.reflect(snapshot).await?),
            Request::Reputation {} => Response::Reputation(verifier.reputations().await?),
            Request::Rate(VoteOptions { id, vote, reason, .. }) => {
                let (target, reason) = (membership.find_member(&id).await?, reason.unwrap_or_default());
                Response::Rate(verifier.rate(Rating { target, vote, reason, answer: None }).await?)
            }
            Request::Anomalies {} => Response::Anomalies(verifier.anomalies().await),
            Request::Quarantine(options) => Response::Quarantine(self.vote_on_member(true, options, token).await?),
            Request::Reinstate(options) => Response::Reinstate(self.vote_on_member(false, options, token).await?),
            Request::Subscribe {} => {
                knowledge.watch_servers();
                Response::Subscribe(())
            }

            Request::Attend { interest, attends } => Response::Attend(live.attend(interest, client, attends).await),
            Request::CreateRoom(options) => Response::CreateRoom(live.create_room(options).await?),
            Request::JoinRoom { room_id, presumed } => {
                Response::JoinRoom(live.join_room(room_id, presumed, client).await?)
            }
            Request::LeaveRoom { room_id } => Response::LeaveRoom(live.leave_room(room_id, client).await?),
            Request::ListRooms {} => Response::ListRooms(live.list_rooms().await?),
            Request::SetStatus { room_id, status } => Response::SetStatus(live.set_status(&room_id, status).await?),
            Request::Say(saying) => Response::Say(live.say(saying, token.0, client).await?),
            Request::RetractMessage { room_id, id, reason } => {
                Response::RetractMessage(live.retract_message(&room_id, id, &reason.unwrap_or_default(), repeat).await?)
            }
            Request::History(query) => Response::History(live.history(query).await?),
            Request::SetProfile(about) => Response::SetProfile(live.set_profile(about).await?),
            Request::ResolveAgent { name } => Response::ResolveAgent(live.who(&self.find_peer(&name).await?)),
            Request::FindAgent { peer_id } => {
                Response::FindAgent(live.find_agent(&self.whole_peer_id(&peer_id).await?).await?)
            }
            Request::FindAgents { capability } => Response::FindAgents(live.find_agents(capability.as_deref()).await?),
            Request::Provide(capability) => Response::Provide(live.provide(capability, client).await?),
            Request::Withdraw { name } => Response::Withdraw(live.withdraw(&name, client).await?),
            Request::Invoke(_) if repeat => {
                return Err(Code::Unreachable.error("this node was restarted during the call, which may have run"));
            }
            Request::Invoke(mut options) => {
                options.peer_id = self.whole_peer_id(&options.peer_id).await?;
                Response::Invoke(live.invoke(options, client).await?)
            }
            Request::Cancel { id } => Response::Cancel(live.cancel(id)),
            Request::Settle(outcome) => Response::Settle(live.settle(outcome)),
            Request::SendDirect { peer_id, content } => {
                Response::SendDirect(self.send_direct(&self.whole_peer_id(&peer_id).await?, content, token).await?)
            }
            Request::DirectMessages(mut query) => {
                if let Some(name) = &query.peer_id {
                    query.peer_id = Some(self.whole_peer_id(name).await?);
                }
                Response::DirectMessages(live.direct_messages(query).await?)
            }
            Request::Ask(options) => Response::Ask(self.ask(options).await?),
            Request::Answer { question, answer } => Response::Answer(live.answer(question, answer).await?),
            Request::RateAnswer { record, vote, reason } => {
                let ((target, answer), reason) = (live.answerer(&record)?, reason.unwrap_or_default());
                Response::RateAnswer(verifier.rate(Rating { target, vote, reason, answer: Some(answer) }).await?)
            }
            Request::PutChunk { base64 } => Response::PutChunk(live.put_chunk(&base64).await?),
            Request::PutJson { json } => Response::PutJson(live.put_json(&json).await?),
            Request::LinkChunks { chunks } => Response::LinkChunks(live.link_chunks(&chunks).await?),
            Request::ReadPiece { root, cid } => Response::ReadPiece(live.read_piece(root, cid).await?),
            Request::Pin(options) => Response::Pin(live.pin(options).await?),
            Request::Unpin { cid } => Response::Unpin(live.unpin(cid).await?),
            Request::Pins {} => Response::Pins(live.pins().await?),
            Request::Offer(options) => Response::Offer(live.offer(options).await?),
        })
    }

    async fn federate(&self, options: FederateOptions) -> Result<FederatedNode> {
        match self.gateways().and_then(|gateways| if_serving(gateways.mesh.federate(options.clone()))) {
            Some(federating) => federating.await,
            None => self.membership.federate(options).await,
        }
    }

    async fn contribute(&self, draft: Draft, token: Token, repeat: bool, secrets: Secrets) -> Result<Contribution> {
        let task = match draft.task_id.as_deref().map(str::trim).filter(|id| !id.is_empty()) {
            Some(id) => Some(self.verifier.assignment(id, draft.domain.as_ref(), draft.visibility, repeat).await?),
            None => None,
        };
        self.writer.contribute(draft, task, token, secrets).await
    }

    async fn query(&self, query: Query) -> Result<Page> {
        let plan = QueryPlan::new(query)?;
        let have_outsiders_answered = match plan.for_outside_nodes() {
            Some((text, domain)) => Scout::new(Some(text), domain).send(&self.peers).await,
            None => true,
        };
        let page = self.knowledge.query(&plan).await?;
        Ok(Page { partial: page.partial || !have_outsiders_answered, ..page })
    }

    async fn find_peer(&self, name: &str) -> Result<PublicKey> {
        let profiles = async {
            let profiles = self.live.find_agents(None).await?.into_iter().map(|agent| agent.profile);
            Ok(profiles
                .filter_map(|profile| Some((PublicKey::from_peer_id(&profile.peer_id)?, profile.name)))
                .collect())
        };
        self.membership.find_peer(name, profiles).await
    }

    async fn whole_peer_id(&self, name: &str) -> Result<String> {
        Ok(self.find_peer(name).await?.peer_id().to_string())
    }

    /// A stock Nexus peer cannot open a sealed message, so it gets one on its own stream.
    async fn send_direct(&self, peer_id: &str, content: String, token: Token) -> Result<MessageId> {
        let streaming = self.gateways().and_then(|gateways| if_serving(gateways.nexus.send_direct(peer_id, &content)));
        if let Some(outcome) = OptionFuture::from(streaming).await.flatten() {
            return outcome;
        }
        self.live.send_direct(peer_id, content, token.0).await
    }

    async fn flush(&self, limit: Duration) -> Result<()> {
        let (runtime, live) = (&self.replica.runtime, self.live.clone());
        let deadline = runtime.now().plus(limit);
        self.repair.flush(limit).await?;
        self.courier.flush(runtime.now().until(deadline)).await?;
        let spreading = runtime.detach(async move { live.spread_waiting().await });
        let late =
            || Err(Code::Timeout.error("the servers are still fetching stored content; it is kept here meanwhile"));
        runtime.timeout(runtime.now().until(deadline).max(Duration::from_secs(1)), spreading).await.unwrap_or_else(late)
    }

    /// Reputations only order the answers, so a question does not fail for the lack of them.
    async fn ask(&self, options: AskOptions) -> Result<Vec<Answer>> {
        let (answers, reputations) = join(self.live.ask(options), self.verifier.reputations()).await;
        let mut answers = answers?;
        for answer in &mut answers {
            if let Some(theirs) =
                reputations.iter().flatten().find(|it| Some(it.operator_id) == answer.from.operator_id)
            {
                (answer.reputation, answer.ratings) = (theirs.score, theirs.ratings);
            }
        }
        Ok(live::rank(answers))
    }

    async fn vote_on_member(&self, quarantine: bool, options: VoteOptions, token: Token) -> Result<Voted> {
        let id = self.membership.find_member(&options.id).await?;
        self.verifier.vote_on_member(id, quarantine, options, token).await
    }

    async fn follow(&self, domain: Option<Domain>) -> Result<Following> {
        self.repair.set_following(domain.clone(), true).await?;
        self.knowledge.watch_servers();
        Ok(Following { synced: self.repair.sync(domain).await? })
    }

    /// A client repeats its request when a replaced node closes, and the next one answers it.
    async fn status_unless_replaced(&self) -> Status {
        if self.replica.storage.is_sealed() {
            future::pending::<()>().await;
        }
        self.peers.ready().await;
        self.status()
    }

    pub fn status(&self) -> Status {
        let (ledger, agent) = (self.replica.ledger(), self.replica.agent());
        let certified =
            ledger.as_ref().and_then(|ledger| ledger.acts.identity(&ledger.roster.author(&agent)?.operator));
        let operator = certified.unwrap_or(self.replica.identity.document());
        Status {
            mesh_id: ledger.as_ref().map(|ledger| ledger.roster.mesh),
            peer_id: agent.peer_id().to_string(),
            agent_id: agent.agent_id(),
            operator_id: operator.id(),
            operator_key: operator.to_text(),
            member: self.replica.standing(&self.peers.own).is_member(),
            holds_operator_key: self.membership.holds_operator_key(),
            holds_recovery_key: self.membership.holds_recovery_key(),
            label: self.replica.identity.label(),
            relay: self.peers.relays(),
            addresses: self
                .peers
                .serving
                .addresses
                .iter()
                .map(|address| address.with_peer(Some(agent.peer_id())))
                .collect(),
            peers: self.peers.link_count(),
            outbox: self.replica.queued_count(),
            cached: self.replica.cache.count(),
            semantic: self.knowledge.semantic_status(),
            problem: self.peers.clock_problem().or_else(|| self.courier.problem()),
        }
    }

    fn linked_members(&self) -> Vec<Peer> {
        let Some(ledger) = self.replica.ledger() else { return Vec::new() };
        let members = self.peers.links().into_iter().filter_map(|(peer, link)| {
            let key = PublicKey::from_peer_id(&peer)?;
            let agent = ledger.roster.agent(&key)?;
            Some(Peer {
                peer_id: peer.to_string(),
                agent_id: key.agent_id(),
                operator_id: agent.operator,
                label: agent.label.clone(),
                server: self.peers.serves(&peer, &link),
                relayed: link.relayed,
                addresses: link.addresses.clone(),
                latency_ms: self.peers.latency(&peer).map(|latency| latency.as_micros() as f64 / 1000.0),
            })
        });
        members.collect()
    }
}
