//! Tries what a node needs of the network, and says what is wrong and what to do about it.

use std::{rc::Rc, time::Duration};

use futures::{
    StreamExt, TryStreamExt,
    future::{OptionFuture, join_all},
    stream,
};
use nocturne_protocol::{
    Code, Error, Result, limits,
    ports::{Address, Contact, OWN_ADDRESS, PeerId},
};
use serde::{Deserialize, Serialize};

use crate::{
    features::Features,
    if_serving,
    knowledge::{Knowledge, SemanticStatus},
    membership::Membership,
    peers::{Echo, Outgoing, Peers},
    registry::Registry,
    replica::{Courier, Replica},
};

const PATIENCE: Duration = Duration::from_secs(5);
const SERVERS_TRIED: usize = 32;
const MOST_MEGABYTES: u32 = 1000;
const PIECES_IN_A_MEGABYTE: usize = 8;
const PIECES_AT_ONCE: usize = 4;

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

struct Doctor {
    replica: Rc<Replica>,
    peers: Rc<Peers>,
    courier: Rc<Courier>,
    knowledge: Rc<Knowledge>,
    membership: Rc<Membership>,
}

pub fn open(features: &Features, registry: &mut Registry) {
    let doctor = Rc::new(Doctor {
        replica: features.services.replica.clone(),
        peers: features.services.peers.clone(),
        courier: features.services.courier.clone(),
        knowledge: features.knowledge.knowledge.clone(),
        membership: features.membership.clone(),
    });
    registry.requests.add("doctor", &doctor, async |doctor, options, _| doctor.diagnose(options).await);
}

fn finding(subject: impl Into<String>, outcome: Result<String>) -> Finding {
    Finding { ok: outcome.is_ok(), subject: subject.into(), message: outcome.unwrap_or_else(|error| error.message) }
}

fn check_model(SemanticStatus { ready, pending, problem }: SemanticStatus) -> Finding {
    let outcome = match problem {
        Some(problem) => Err(problem.code.error(format!("off, so search is by keyword only: {problem}"))),
        None if ready => Ok(format!("on, with {pending} entries still to read")),
        None => Ok("the model is loading".into()),
    };
    finding("semantic search", outcome)
}

impl Doctor {
    pub async fn diagnose(&self, DoctorOptions { target, megabytes }: DoctorOptions) -> Result<Diagnosis> {
        if megabytes.is_some_and(|megabytes| megabytes > MOST_MEGABYTES || target.is_none()) {
            return Err(Error::invalid(format!("megabytes needs a target, and can be {MOST_MEGABYTES} at most")));
        }
        self.peers.ready().await;
        let storage = self.replica.storage_problem().filter(|_| target.is_none());
        let model = self.knowledge.semantic_status().filter(|_| target.is_none()).map(check_model);
        let mut findings = match target {
            Some(target) => self.check_target(target.trim(), megabytes.unwrap_or_default()).await?,
            None if self.replica.ledger().is_some() => self.check_everything().await,
            None => {
                vec![finding("mesh", Ok("none, so this is a private memory; `join` or `init` changes that".into()))]
            }
        };
        findings.extend(storage.map(|problem| finding("storage", Err(problem))));
        findings.extend(model);
        Ok(Diagnosis { ok: findings.iter().all(|finding| finding.ok), findings })
    }

    async fn check_everything(&self) -> Vec<Finding> {
        let contacts = self.peers.contacts.all();
        let check = async |contact: &Contact| {
            let name = contact.peer.and_then(|peer| self.name_of(&peer));
            let name = name.or_else(|| contact.addresses.first().map(Address::socket_url)).unwrap_or_default();
            finding(name, self.check_link(self.peers.link(contact), 0).await)
        };
        let (servers, own) = (join_all(contacts.iter().take(SERVERS_TRIED).map(check)), self.check_own_addresses());
        let (mut findings, own) = futures::join!(servers, own);
        findings.extend(own);

        let unmet = self.peers.other_servers().into_iter().filter(|it| self.peers.contacts.get(it).is_none());
        for server in unmet.filter(|_| self.peers.is_small_mesh()) {
            let cause = "it is certified to serve, and no address of it is known; start it, and give its address with --bootstrap";
            findings.push(finding(self.name_of(&server).unwrap_or_default(), Err(Code::Unreachable.error(cause))));
        }
        findings.extend(self.check_reservations().await);
        findings.extend(OptionFuture::from(if_serving(self.check_lookup())).await.flatten());
        let waiting = self.replica.queued_count();
        let outbox = match self.courier.problem() {
            Some(problem) => Err(problem.code.error(format!("{waiting} waiting, and {problem}"))),
            None => Ok(format!("{waiting} waiting")),
        };
        findings.push(finding("outbox", outbox));
        findings
    }

    /// A server dials itself, which goes through any proxy in front of it.
    async fn check_own_addresses(&self) -> Vec<Finding> {
        let check = async |address: &Address| {
            let outcome = match self.in_time(self.peers.link(&Contact::at(address))).await {
                Err(error) if !error.message.contains(OWN_ADDRESS) => Err(error),
                Err(_) if address.is_loopback() => {
                    Ok("leads here, from this machine only; for others, set --host or --public-url".into())
                }
                Err(_) => Ok("leads here".into()),
                Ok(_) => Err(Code::Unreachable.error("leads to another node; correct --public-url")),
            };
            finding(format!("own address {}", address.socket_url()), outcome)
        };
        join_all(self.peers.serving.addresses.iter().map(check)).await
    }

    async fn check_reservations(&self) -> Option<Finding> {
        if self.peers.is_server() || self.peers.server_links().is_empty() {
            return None;
        }
        let reserved = self.replica.changed.until(|| !self.peers.reserved_at().is_empty());
        self.replica.runtime.timeout(Duration::from_secs(1), reserved).await;
        let relays: Vec<String> = self.peers.reserved_at().iter().filter_map(|relay| self.name_of(relay)).collect();
        let message = match relays.is_empty() {
            true => "none, so only servers can reach this node; nocturned relays, and so does a node with --port and --relay".into(),
            false => format!("members can reach this node through {}", relays.join(" and ")),
        };
        Some(finding("relay", Ok(message)))
    }

    /// Of a random key. With a single server there is nothing to look for.
    async fn check_lookup(&self) -> Option<Finding> {
        if self.peers.server_count() < 2 || self.peers.server_links().is_empty() {
            return None;
        }
        let (runtime, began) = (&self.replica.runtime, self.replica.runtime.now());
        let outcome = match self.peers.network.closest(runtime.random::<32>().into()).await.len() {
            0 => Err(Code::Unreachable.error("no server answered a lookup; run `doctor` on the servers")),
            found => {
                Ok(format!("a lookup reached {found} of the servers in {} ms", began.until(runtime.now()).as_millis()))
            }
        };
        Some(finding("DHT", outcome))
    }

    async fn check_target(&self, target: &str, megabytes: u32) -> Result<Vec<Finding>> {
        let check = async |peer: PeerId| {
            let linked = async { self.peers.link_member(peer).await.map(|()| peer) };
            finding(self.name_of(&peer).unwrap_or_default(), self.check_link(linked, megabytes).await)
        };
        let members = self.members_called(target);
        if members == [self.peers.own] {
            return Ok(vec![finding(target, Ok("that is this node".into()))]);
        }
        if !members.is_empty() {
            return Ok(
                join_all(members.into_iter().filter(|it| *it != self.peers.own).take(SERVERS_TRIED).map(check)).await
            );
        }
        // A bare word would be read as a host, and a mistyped label be looked up in DNS.
        if !target.contains([':', '.', '/']) && target != "localhost" {
            return Err(Error::invalid(format!(
                "{target:?} is neither a member of this mesh nor an address such as host:9090"
            )));
        }
        let contact = Contact::at(&target.parse()?);
        let outcome = match self.replica.ledger().is_some() {
            true => self.check_link(self.peers.link(&contact), megabytes).await,
            false => match self.in_time(self.peers.call_as_stranger(&contact, &Outgoing::new(&Echo::default())?)).await
            {
                Err(error) if error.code != Code::UntrustedNode => Err(error),
                _ => Ok("a node answers there; to join its mesh, ask a member for an invitation".into()),
            },
        };
        Ok(vec![finding(target, outcome)])
    }

    async fn check_link(&self, linking: impl Future<Output = Result<PeerId>>, megabytes: u32) -> Result<String> {
        let (peer, runtime) = (self.in_time(linking).await?, &self.replica.runtime);
        let began = runtime.now();
        let their_time =
            runtime.timeout(PATIENCE, self.peers.call(peer, &Echo::default())).await.ok_or_else(|| {
                self.peers.probe(peer);
                Code::Timeout
                    .error("it is connected and does not answer, so it may be suspended or overloaded; restart it")
            })??;
        let (round_trip, skew) = (began.until(runtime.now()), their_time.distance(runtime.now()));
        if skew > limits::CLOCK_SKEW {
            let minutes = skew.as_secs() / 60;
            return Err(Error::invalid(format!(
                "it answers, but its clock is {minutes} minutes from this one; set the one that is wrong"
            )));
        }
        let way = if self.peers.link_to(&peer).is_some_and(|link| link.relayed) { " through a relay" } else { "" };
        let mut message = format!("answers{way} in {} ms", round_trip.as_millis());
        if megabytes > 0 {
            let (began, piece) = (runtime.now(), Echo { padding: " ".repeat(1_000_000 / PIECES_IN_A_MEGABYTE) });
            let sent =
                stream::iter(0..megabytes as usize * PIECES_IN_A_MEGABYTE).map(|_| self.peers.call(peer, &piece));
            sent.buffer_unordered(PIECES_AT_ONCE).try_for_each(async |_| Ok(())).await?;
            message += &format!(", and took {megabytes} MB in {} ms", began.until(runtime.now()).as_millis());
        }
        Ok(message)
    }

    async fn in_time<T>(&self, attempt: impl Future<Output = Result<T>>) -> Result<T> {
        let silence = "no answer came; the node may be suspended, or a firewall may be dropping the traffic";
        self.replica.runtime.timeout(PATIENCE, attempt).await.unwrap_or_else(|| Err(Code::Timeout.error(silence)))
    }

    fn members_called(&self, name: &str) -> Vec<PeerId> {
        let agents = self.membership.members(false).into_iter().flat_map(|member| member.agents);
        let is_start_of = |id: &str| name.len() >= 4 && id.starts_with(name);
        let named = agents.filter(|agent| {
            agent.label.as_str().to_lowercase() == name.to_lowercase()
                || is_start_of(&agent.peer_id)
                || is_start_of(&agent.agent_id.to_string())
        });
        named.filter_map(|agent| agent.peer_id.parse().ok()).collect()
    }

    /// Labels are not unique, so the end of the peer id goes with it.
    fn name_of(&self, peer: &PeerId) -> Option<String> {
        let (ledger, id) = (self.replica.ledger()?, peer.to_string());
        Some(format!("{} (…{})", ledger.roster.peer(peer)?.label.as_str(), id.get(id.len().saturating_sub(6)..)?))
    }
}
