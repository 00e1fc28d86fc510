//! Turns a connection into a link. Noise has proved each side's key; here each shows the grants that make it a member.

use std::rc::Rc;

use futures::FutureExt;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Peers, Rpc, contacts::ADDRESSES, holders::HOLDERS, rpc};
use crate::{
    Code, Result, limits,
    ports::{Address, Connection, Contact, PeerId, Standing},
    record::{Hash, MeshId},
    replica::{Budget, Ledger, Record, Source},
};

/// Bounds the signatures that a stranger can have a node check.
const CHAIN_GRANTS: usize = 64;

/// Each side sends one: the dialler as its request, and the other as the reply.
#[derive(Serialize, Deserialize)]
pub struct Hello {
    mesh: MeshId,
    chain: Vec<Box<RawValue>>,
    addresses: Vec<Address>,
    digest: Hash,
    /// Whether the sender knew the receiver as a member when they connected.
    admitted: bool,
    /// Other servers that the sender knows. Only a reply names any, since by then the receiver is known.
    #[serde(default)]
    servers: Vec<Contact>,
}

impl Rpc for Hello {
    const OP: &str = "hello";
    type Reply = Hello;
}

impl Peers {
    /// Connects and shakes hands, unless the peer is linked already.
    pub async fn link(self: &Rc<Self>, contact: &Contact) -> Result<PeerId> {
        if let Some(linked) = contact.peer.filter(|peer| self.is_linked(peer)) {
            return Ok(linked);
        }
        let peer = match contact.peer {
            Some(peer) => peer,
            None => self.network.connect(contact).await?.peer,
        };
        let start = || {
            let (peers, contact) = (self.clone(), Contact { peer: Some(peer), addresses: contact.addresses.clone() });
            let handshake = async move {
                let outcome = peers.shake_hands(peer, &contact).await;
                peers.handshakes.borrow_mut().remove(&peer);
                outcome
            };
            self.replica.runtime.detach(handshake).boxed_local().shared()
        };
        let handshake = self.handshakes.borrow_mut().entry(peer).or_insert_with(start).clone();
        handshake.await.map(|()| peer)
    }

    async fn shake_hands(self: &Rc<Self>, peer: PeerId, contact: &Contact) -> Result<()> {
        // A side that has only now learnt of the other gave it a stranger's connection, so the two connect once more.
        for _ in 0..2 {
            let connection = self.network.connect(contact).await?;
            let ledger = self.replica.require_ledger()?;
            let theirs = rpc::call(&*self.network, peer, &self.hello(&ledger, connection)).await?;
            self.check_hello(peer, &theirs).await?;
            if !(connection.admitted && theirs.admitted) {
                self.network.disconnect(peer).await;
                continue;
            }
            if theirs.digest != ledger.digest {
                self.sync_trust(peer).await?;
            }
            self.note_server(peer, &[contact.addresses.as_slice(), &theirs.addresses].concat()).await;
            self.contacts.add_hearsay(theirs.servers).await;
            return self.add_link(peer, theirs.addresses, ledger.log.len());
        }
        Err(Code::UntrustedNode.error("the peer does not take this node as a member"))
    }

    pub async fn on_hello(self: &Rc<Self>, from: Connection, theirs: Hello) -> Result<Hello> {
        self.check_hello(from.peer, &theirs).await?;
        let ledger = self.replica.require_ledger()?;
        if from.admitted && theirs.admitted {
            self.note_server(from.peer, &theirs.addresses).await;
            self.add_link(from.peer, theirs.addresses, ledger.log.len())?;
        }
        Ok(Hello { servers: self.contacts.servers().into_iter().take(HOLDERS).collect(), ..self.hello(&ledger, from) })
    }

    fn hello(&self, ledger: &Ledger, connection: Connection) -> Hello {
        Hello {
            mesh: ledger.roster.mesh,
            chain: Budget::page(ledger.chain(&self.replica.agent())),
            addresses: self.addresses.iter().take(ADDRESSES).cloned().collect(),
            digest: ledger.digest,
            admitted: connection.admitted,
            servers: Vec::new(),
        }
    }

    async fn check_hello(&self, peer: PeerId, hello: &Hello) -> Result<()> {
        limits::check_items("the chain", &hello.chain, CHAIN_GRANTS)?;
        limits::check_items("the list of addresses", &hello.addresses, ADDRESSES)?;
        let same_mesh = self.replica.ledger().is_some_and(|ledger| ledger.roster.mesh == hello.mesh);
        let is_stranger = || self.replica.standing(&peer) == Standing::Stranger;
        if same_mesh && is_stranger() {
            self.replica.admit(Record::verify_grants(&hello.chain), Source::Peer(peer)).await?;
        }
        if !same_mesh || is_stranger() {
            return Err(
                Code::UntrustedNode.error("the two nodes are not members of one mesh; joining needs an invitation")
            );
        }
        Ok(())
    }

    async fn note_server(&self, peer: PeerId, addresses: &[Address]) {
        if addresses.is_empty() {
            return;
        }
        if self.replica.standing(&peer) == Standing::Server {
            self.network.add_server(Contact { peer: Some(peer), addresses: addresses.to_vec() }).await;
        }
        if let Err(error) = self.contacts.add_met(peer, addresses).await {
            tracing::warn!("could not save a server's address: {error}");
        }
    }
}
