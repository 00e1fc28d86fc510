//! Turns a connection into a link. Noise has proved each side's key; here each shows the grants that make it a member.

use std::{rc::Rc, time::Duration};

use futures::{FutureExt, future::OptionFuture};
use nocturne_protocol::{
    Code, Error, Result, limits,
    ports::{Address, Connection, Contact, PeerId, Standing, Timestamp},
    record::{Hash, MeshId, PublicKey},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{HOLDERS, Peers, Rpc, contacts::ADDRESSES, pacing::Waits, rpc};
use crate::{
    if_serving,
    replica::{Budget, Ledger, Rate},
};

/// Bounds the signatures that a stranger can have a node check.
const CHAIN_GRANTS: usize = 256;
/// For a refusal to get out before its connection is closed.
pub(super) const LAST_WORD: Duration = Duration::from_secs(1);

/// Each side sends one: the dialler as its request, and the other as the reply.
#[derive(Serialize, Deserialize)]
pub struct Hello {
    mesh: MeshId,
    chain: Vec<Box<RawValue>>,
    pub(super) addresses: Vec<Address>,
    pub(super) holds: bool,
    pub(super) relays: bool,
    digest: Hash,
    /// Whether the sender knew the receiver as a member when they connected.
    admitted: bool,
    /// Other servers that the sender knows. Only a reply names any, since by then the receiver is known.
    servers: Vec<Contact>,
    pub(super) time: Option<Timestamp>,
    pub(super) waits: Waits,
}

impl Hello {
    fn chain(&self) -> &[Box<RawValue>] {
        self.chain.get(..CHAIN_GRANTS).unwrap_or(&self.chain)
    }
}

impl Rpc for Hello {
    const OP: &str = "hello";
    const CALLER: Standing = Standing::Stranger;
    const RATE: Rate = Rate::Exempt("newcomers wait in a bounded queue");
    type Reply = Hello;
}

impl Peers {
    /// Connects and shakes hands, unless the peer is linked already.
    pub async fn link(self: &Rc<Self>, contact: &Contact) -> Result<PeerId> {
        self.link_through(None, contact).await
    }

    pub(super) async fn link_through(self: &Rc<Self>, relay: Option<PeerId>, contact: &Contact) -> Result<PeerId> {
        if let Some(linked) = contact.peer.filter(|peer| self.is_linked(peer)) {
            return Ok(linked);
        }
        let peer = match contact.peer {
            Some(peer) => peer,
            None => self.network.connect(contact).await?.peer,
        };
        let start = || {
            let (peers, contact) = (self.clone(), Contact::of(peer, &contact.addresses));
            let handshake = async move {
                let outcome = peers.shake_hands(peer, relay, &contact).await;
                peers.handshakes.borrow_mut().remove(&peer);
                outcome
            };
            self.replica.runtime.detach(handshake).boxed_local().shared()
        };
        let handshake = self.handshakes.borrow_mut().entry(peer).or_insert_with(start).clone();
        handshake.await.map(|()| peer)
    }

    async fn shake_hands(self: &Rc<Self>, peer: PeerId, relay: Option<PeerId>, contact: &Contact) -> Result<()> {
        // A side that has only now learnt of the other gave it a stranger's connection, so the two connect once more.
        for _ in 0..2 {
            let was_server = self.is_certified_server(&peer);
            let connection = match relay {
                Some(relay) => self.network.connect_through(relay, peer).await?,
                None => self.network.connect(contact).await?,
            };
            let (hello, shared) =
                self.replica.require_ledger().map(|it| (self.hello(&it, connection), it.log.len()))?;
            let mut theirs = match rpc::call(&*self.network, peer, &hello).await {
                // The next try would find this connection, which is about to close or has nobody behind it.
                Err(error) if !self.is_linked(&peer) => {
                    return self.network.disconnect(peer).map(|()| Err(error)).await;
                }
                reply => reply?,
            };
            let heard_at = self.replica.runtime.now();
            self.check_hello(peer, &theirs).await?;
            if self.replica.standing(&peer) == Standing::Stranger {
                self.network.disconnect(peer).await;
                return Err(Error::untrusted("the node at that address is no member of this mesh, or was revoked"));
            }
            if self.lacks_gossip(&peer, was_server) || !(connection.admitted && theirs.admitted) {
                self.network.disconnect(peer).await;
                continue;
            }
            if theirs.digest != hello.digest {
                self.sync_trust(peer).await?;
            }
            self.note_server(peer, &[contact.addresses.as_slice(), &theirs.addresses].concat()).await;
            self.contacts.add_hearsay(std::mem::take(&mut theirs.servers)).await;
            return self.add_link(connection, theirs, heard_at, shared);
        }
        Err(Code::UntrustedNode.error("the peer does not take this node as a member"))
    }

    pub async fn on_hello(self: &Rc<Self>, mut from: Connection, theirs: Hello) -> Result<Hello> {
        let heard_at = self.replica.runtime.now();
        let was_server = self.is_certified_server(&from.peer);
        self.check_hello(from.peer, &theirs).await?;
        from.admitted &= !self.lacks_gossip(&from.peer, was_server);
        if self.replica.standing(&from.peer) == Standing::Stranger {
            OptionFuture::from(if_serving(self.dismiss(from.peer, theirs.chain()))).await;
            return Err(self.replica.refusal_of(&from.peer));
        }
        let ledger = self.replica.require_ledger()?;
        if from.admitted && theirs.admitted {
            self.require_room(from.peer, &theirs)?;
            self.note_server(from.peer, &theirs.addresses).await;
            let shared = Self::left_to_fetch(&ledger, !theirs.addresses.is_empty());
            self.add_link(from, theirs, heard_at, shared)?;
        }
        Ok(Hello { servers: self.servers_to_name(), ..self.hello(&ledger, from) })
    }

    /// Whether this server has only now learnt that the peer is one too. In an open mesh it has then admitted the peer as a
    /// guest, on a connection that has no gossip.
    fn lacks_gossip(&self, peer: &PeerId, was_server: bool) -> bool {
        self.serving.listens() && !was_server && self.is_certified_server(peer)
    }

    /// Another server is never turned away.
    fn require_room(self: &Rc<Self>, peer: PeerId, hello: &Hello) -> Result<()> {
        let quota = self.serving.connection_quota();
        let is_full = self.link_count() >= quota && self.link_count() - self.server_links().len() >= quota;
        if !is_full || self.is_linked(&peer) || !hello.addresses.is_empty() && self.is_certified_server(&peer) {
            return Ok(());
        }
        let peers = self.clone();
        self.replica.runtime.spawn(async move {
            peers.replica.runtime.sleep(LAST_WORD).await;
            if !peers.is_linked(&peer) {
                peers.network.disconnect(peer).await;
            }
        });
        Err(Code::RateLimited.error(format!(
            "the server has reached its quota of {quota} connected clients; raise the quota, or add a server"
        )))
    }

    /// The latest to link come first. So of two servers that start together, and that no routing table has yet, the
    /// second hears of the first.
    pub fn servers_to_name(&self) -> Vec<Contact> {
        let mut named: Vec<Contact> =
            self.newest_server_links().iter().take(HOLDERS).filter_map(|it| self.contacts.get(it)).collect();
        if named.len() < HOLDERS {
            named.extend(
                self.contacts.servers().into_iter().filter(|it| !it.peer.is_some_and(|peer| self.is_linked(&peer))),
            );
        }
        named.truncate(HOLDERS);
        named
    }

    fn hello(&self, ledger: &Ledger, connection: Connection) -> Hello {
        Hello {
            mesh: ledger.roster.mesh,
            chain: Budget::page(ledger.chain(&self.replica.agent()).take(CHAIN_GRANTS)),
            addresses: self.serving.addresses.iter().take(ADDRESSES).cloned().collect(),
            holds: self.holds(),
            relays: self.is_server() && self.relays(),
            digest: ledger.digest(),
            admitted: connection.admitted,
            servers: Vec::new(),
            time: Some(self.replica.runtime.now()),
            waits: self.waits_of(&connection.peer),
        }
    }

    async fn check_hello(self: &Rc<Self>, peer: PeerId, hello: &Hello) -> Result<()> {
        limits::check_items("the list of addresses", &hello.addresses, ADDRESSES)?;
        if self.replica.ledger().is_none_or(|ledger| ledger.roster.mesh != hello.mesh) {
            return Err(Error::untrusted("the two nodes are not members of one mesh; joining needs an invitation"));
        }
        if !self.replica.standing(&peer).is_member() {
            self.replica.take_grants(peer, hello.chain()).await?;
            OptionFuture::from(PublicKey::from_peer_id(&peer).as_ref().map(|it| self.review_quarantine(it))).await;
        }
        Ok(())
    }

    async fn note_server(&self, peer: PeerId, addresses: &[Address]) {
        if addresses.is_empty() || !self.replica.standing(&peer).is_member() {
            return;
        }
        if self.is_certified_server(&peer) {
            self.network.add_server(Contact::of(peer, addresses)).await;
        }
        if let Err(error) = self.contacts.add_met(peer, addresses, &|other| self.is_linked(other)).await {
            tracing::warn!("could not save a server's address: {error}");
        }
    }
}
