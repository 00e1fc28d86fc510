//! The `doctor` request. It tries what a node needs of the network, and says what is wrong and what to do about it.

use std::{rc::Rc, time::Duration};

use futures::{StreamExt, future::join_all, stream};
use nocturne_protocol::{
    Code, Error, Result, limits,
    ports::{Address, ConnectError, Contact, PeerId},
};
use serde::{Deserialize, Serialize};

use crate::{
    features::{self, Features},
    knowledge::SemanticStatus,
    peers::{Echo, OutgoingRequest},
    registry::{Registry, Services},
};

const CHECK_TIMEOUT: Duration = Duration::from_secs(5);
/// A node that has just started gets this long to reserve a place at a relay.
const RESERVATION_TIMEOUT: Duration = Duration::from_secs(1);
const MAX_PEERS_CHECKED: usize = 32;
const MAX_MEGABYTES: u32 = 1000;
const REQUESTS_PER_MEGABYTE: usize = 8;
const CONCURRENT_REQUESTS: usize = 4;
const MIN_ID_PREFIX: usize = 4;

#[derive(Debug, Default, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
pub struct DoctorOptions {
    /// An address, or a member's label, peer id or agent id. With none, this node and its servers are checked.
    pub target: Option<String>,
    /// Also sends the target so many megabytes, to measure the link.
    pub megabytes: Option<u32>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Diagnosis {
    /// Whether all findings are.
    pub ok: bool,
    pub findings: Vec<Finding>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Finding {
    pub ok: bool,
    pub subject: String,
    /// What was found, and what to do if something is wrong.
    pub message: String,
}

impl Finding {
    fn new(subject: impl Into<String>, outcome: Result<String>) -> Self {
        Self { ok: outcome.is_ok(), subject: subject.into(), message: outcome.unwrap_or_else(|error| error.message) }
    }
}

pub fn open(features: &Rc<Features>, registry: &mut Registry) {
    registry.requests.add("doctor", features, async |features, options, _| {
        Doctor { features, services: &features.services }.diagnose(options).await
    });
}

/// It looks at nearly every part of the node, so it borrows them all for the time of one request.
struct Doctor<'a> {
    features: &'a Features,
    services: &'a Services,
}

impl Doctor<'_> {
    async fn diagnose(&self, DoctorOptions { target, megabytes }: DoctorOptions) -> Result<Diagnosis> {
        if megabytes.is_some_and(|megabytes| megabytes > MAX_MEGABYTES || target.is_none()) {
            return Err(Error::invalid(format!("megabytes needs a target, and can be {MAX_MEGABYTES} at most")));
        }
        self.services.connectivity.ready().await;
        let findings = match target {
            Some(target) => self.check_target(target.trim(), megabytes.unwrap_or_default()).await?,
            None => self.check_own_node().await,
        };
        Ok(Diagnosis { ok: findings.iter().all(|finding| finding.ok), findings })
    }

    async fn check_own_node(&self) -> Vec<Finding> {
        let mut findings = if self.is_in_a_mesh() {
            self.check_mesh().await
        } else {
            vec![Finding::new("mesh", Ok("none, so this is a private memory; `join` or `init` changes that".into()))]
        };
        if let Some(problem) = self.services.usage.problem() {
            findings.push(Finding::new("storage", Err(problem)));
        }
        if let Some(status) = features::status(self.features).semantic {
            findings.push(Finding::new("semantic search", describe_model(status)));
        }
        findings
    }

    async fn check_mesh(&self) -> Vec<Finding> {
        let Services { contacts, links, .. } = self.services;
        let known = contacts.all();
        let server_checks = join_all(known.iter().take(MAX_PEERS_CHECKED).map(|contact| self.check_server(contact)));
        let address_checks = join_all(links.serving.addresses.iter().map(|address| self.check_own_address(address)));
        let (mut findings, address_findings) = futures::join!(server_checks, address_checks);
        findings.extend(address_findings);

        // In a large mesh it is usual to know the addresses of only some servers.
        if links.is_small_mesh() {
            for server in links.other_servers().iter().filter(|server| contacts.get(server).is_none()) {
                let cause = "it is certified to serve, and no address of it is known; start it, and give its address with --bootstrap";
                findings
                    .push(Finding::new(self.name_of(server).unwrap_or_default(), Err(Code::Unreachable.error(cause))));
            }
        }
        if !links.is_server() && !links.server_links().is_empty() {
            findings.push(Finding::new("relay", Ok(self.describe_relays().await)));
        }
        // With a single server there is nothing to look up.
        if links.server_count() > 1 && !links.server_links().is_empty() {
            findings.push(Finding::new("DHT", self.check_lookup().await));
        }
        findings.push(Finding::new("outbox", self.check_outbox()));
        findings
    }

    async fn check_server(&self, contact: &Contact) -> Finding {
        let name = contact.peer.and_then(|peer| self.name_of(&peer));
        let name = name.or_else(|| contact.addresses.first().map(Address::socket_url)).unwrap_or_default();
        Finding::new(name, self.check_link(self.services.handshaker.link(contact), 0).await)
    }

    /// A server dials itself, which goes through any proxy in front of it.
    async fn check_own_address(&self, address: &Address) -> Finding {
        let outcome = match self.within_timeout(self.services.handshaker.link(&Contact::at(address))).await {
            Err(ConnectError::Failed(error)) => Err(error),
            Err(ConnectError::OwnAddress(_)) if address.is_loopback() => {
                Ok("leads here, from this machine only; for others, set --host or --public-url".into())
            }
            Err(ConnectError::OwnAddress(_)) => Ok("leads here".into()),
            Ok(_) => Err(Code::Unreachable.error("leads to another node; correct --public-url")),
        };
        Finding::new(format!("own address {}", address.socket_url()), outcome)
    }

    async fn describe_relays(&self) -> String {
        let Services { links, relays, runtime, .. } = self.services;
        runtime.timeout(RESERVATION_TIMEOUT, links.changed().until(|| !relays.reserved_at().is_empty())).await;
        let names: Vec<String> = relays.reserved_at().iter().filter_map(|relay| self.name_of(relay)).collect();
        if names.is_empty() {
            return "none, so only servers can reach this node; nocturned relays, and so does a node with --port and --relay".into();
        }
        format!("members can reach this node through {}", names.join(" and "))
    }

    /// Looks up a random key.
    async fn check_lookup(&self) -> Result<String> {
        let Services { network, runtime, .. } = self.services;
        let started_at = runtime.now();
        let found = network.closest_servers(runtime.random::<32>().into()).await.len();
        if found == 0 {
            return Err(Code::Unreachable.error("no server answered a lookup; run `doctor` on the servers"));
        }
        Ok(format!("a lookup reached {found} of the servers in {} ms", started_at.until(runtime.now()).as_millis()))
    }

    fn check_outbox(&self) -> Result<String> {
        let waiting = self.services.replicator.queued_count();
        match self.services.replicator.problem() {
            Some(problem) => Err(problem.code.error(format!("{waiting} waiting, and {problem}"))),
            None => Ok(format!("{waiting} waiting")),
        }
    }

    async fn check_target(&self, target: &str, megabytes: u32) -> Result<Vec<Finding>> {
        let own = self.services.links.own;
        let members = self.members_named(target);
        if members == [own] {
            return Ok(vec![Finding::new(target, Ok("that is this node".into()))]);
        }
        if !members.is_empty() {
            let others = members.into_iter().filter(|peer| *peer != own).take(MAX_PEERS_CHECKED);
            return Ok(join_all(others.map(|peer| self.check_member(peer, megabytes))).await);
        }
        // A bare word would be read as a host, and a mistyped label be looked up in DNS.
        if !target.contains([':', '.', '/']) && target != "localhost" {
            return Err(Error::invalid(format!(
                "{target:?} is neither a member of this mesh nor an address such as host:9090"
            )));
        }
        let contact = Contact::at(&target.parse()?);
        let outcome = if self.is_in_a_mesh() {
            self.check_link(self.services.handshaker.link(&contact), megabytes).await
        } else {
            self.check_as_stranger(&contact).await
        };
        Ok(vec![Finding::new(target, outcome)])
    }

    async fn check_member(&self, peer: PeerId, megabytes: u32) -> Finding {
        let linking = async {
            self.services.relays.link_member(peer).await?;
            Ok(peer)
        };
        Finding::new(self.name_of(&peer).unwrap_or_default(), self.check_link(linking, megabytes).await)
    }

    /// A refusal as untrusted shows that a node is there, too.
    async fn check_as_stranger(&self, contact: &Contact) -> Result<String> {
        let request = OutgoingRequest::new(&Echo::default())?;
        match self.within_timeout(self.services.rpc.call_as_stranger(contact, &request)).await {
            Err(error) if error.code != Code::UntrustedNode => Err(error),
            _ => Ok("a node answers there; to join its mesh, ask a member for an invitation".into()),
        }
    }

    /// Waits for the link, and then checks the peer's answer, its clock and, if asked to, the link's speed.
    async fn check_link(
        &self,
        linking: impl Future<Output = Result<PeerId, ConnectError>>,
        megabytes: u32,
    ) -> Result<String> {
        let Services { links, rpc, runtime, .. } = self.services;
        let peer = self.within_timeout(linking).await?;
        let started_at = runtime.now();
        let Some(peer_time) = runtime.timeout(CHECK_TIMEOUT, rpc.call(peer, &Echo::default())).await else {
            rpc.note_timeout(peer);
            let cause = "it is connected and does not answer, so it may be suspended or overloaded; restart it";
            return Err(Code::Timeout.error(cause));
        };
        let round_trip = started_at.until(runtime.now());
        let skew = peer_time?.distance(runtime.now());
        if skew > limits::CLOCK_SKEW {
            let minutes = skew.as_secs() / 60;
            return Err(Error::invalid(format!(
                "it answers, but its clock is {minutes} minutes from this one; set the one that is wrong"
            )));
        }
        let route = if links.get(&peer).is_some_and(|link| link.relayed) { " through a relay" } else { "" };
        let mut message = format!("answers{route} in {} ms", round_trip.as_millis());
        if megabytes > 0 {
            let duration = self.time_upload(peer, megabytes).await?;
            message += &format!(", and took {megabytes} MB in {} ms", duration.as_millis());
        }
        Ok(message)
    }

    async fn time_upload(&self, peer: PeerId, megabytes: u32) -> Result<Duration> {
        let Services { rpc, runtime, .. } = self.services;
        let started_at = runtime.now();
        let request = Echo { padding: " ".repeat(1_000_000 / REQUESTS_PER_MEGABYTE) };
        let calls = stream::iter(0..megabytes as usize * REQUESTS_PER_MEGABYTE).map(|_| rpc.call(peer, &request));
        let mut replies = calls.buffer_unordered(CONCURRENT_REQUESTS);
        while let Some(reply) = replies.next().await {
            reply?;
        }
        Ok(started_at.until(runtime.now()))
    }

    async fn within_timeout<T, E: From<Error>>(&self, attempt: impl Future<Output = Result<T, E>>) -> Result<T, E> {
        let cause = "no answer came; the node may be suspended, or a firewall may be dropping the traffic";
        self.services.runtime.timeout(CHECK_TIMEOUT, attempt).await.ok_or_else(|| Code::Timeout.error(cause))?
    }

    fn is_in_a_mesh(&self) -> bool {
        self.services.trust.ledger().is_some()
    }

    /// Lists the agents that have this label, or whose peer id or agent id starts with it.
    fn members_named(&self, name: &str) -> Vec<PeerId> {
        let is_prefix_of = |id: &str| name.len() >= MIN_ID_PREFIX && id.starts_with(name);
        let agents = self.features.membership.member_list.members(false).into_iter().flat_map(|member| member.agents);
        let named = agents.filter(|agent| {
            agent.label.as_str().to_lowercase() == name.to_lowercase()
                || is_prefix_of(&agent.peer_id)
                || is_prefix_of(&agent.agent_id.to_string())
        });
        named.filter_map(|agent| agent.peer_id.parse().ok()).collect()
    }

    /// Labels are not unique, so the end of the peer id goes with the label.
    fn name_of(&self, peer: &PeerId) -> Option<String> {
        let ledger = self.services.trust.ledger()?;
        let id = peer.to_string();
        let id_end = id.get(id.len().saturating_sub(6)..)?;
        Some(format!("{} (…{id_end})", ledger.roster.active_agent_by_peer(peer)?.label.as_str()))
    }
}

fn describe_model(status: SemanticStatus) -> Result<String> {
    match status.problem {
        Some(problem) => Err(problem.code.error(format!("off, so search is by keyword only: {problem}"))),
        None if status.ready => Ok(format!("on, with {} entries still to read", status.pending)),
        None => Ok("the model is loading".into()),
    }
}
