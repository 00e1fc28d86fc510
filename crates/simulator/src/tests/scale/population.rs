//! The disks of a mesh that has been running for a while, made without running it.

use std::rc::Rc;

use nocturne_core::testing::{
    Batch, Contacts, HOLDERS, IDENTITY_KEY, Ledger, PlacementKey, SERVER_LINKS, Storage, Table,
};
use nocturne_protocol::{
    ports::{Contact, Timestamp},
    record::{Hash, MeshId, SecretKey, Signed},
    trust::{Certificate, Endorsement, Genesis, Grant, Identity, Label, Policy, Role},
};

use crate::{disk::Rows, tests::world::MemoryStore};

const AGENTS_OF_AN_OPERATOR: usize = 5;
const FOUNDED: Timestamp = Timestamp(1_800_000_000_000);

/// Each server has an operator of its own, and the first of those has endorsed all the others.
pub struct Population {
    /// The servers come first.
    pub names: Vec<String>,
    pub servers: usize,
    /// The rows that every member has.
    pub ledger: Rows,
    pub grants: usize,
    contacts: Vec<Contact>,
}

fn key(role: &str, number: usize) -> SecretKey {
    SecretKey::from_seed(Hash::of(&[role.as_bytes(), &number.to_be_bytes()]).0)
}

fn rows_of(batch: Batch) -> Rows {
    let memory = Rc::new(MemoryStore::default());
    futures::executor::block_on(async { Storage::open(memory.clone()).await?.write(batch).await }).unwrap();
    memory.rows.take()
}

impl Population {
    pub fn new(nodes: usize, servers: usize) -> Self {
        let names =
            Vec::from_iter((0..nodes).map(|node| format!("{}{node}", if node < servers { "server" } else { "agent" })));
        let contact = |node: usize| Contact::of(key("agent", node).public().peer_id(), &[names[node].parse().unwrap()]);
        let contacts = (0..servers).map(contact).collect();
        let mut population = Self { names, servers, ledger: Rows::new(), grants: 0, contacts };
        let ledger = population.sign_ledger();
        let mut batch = Batch::default();
        ledger.stage_whole(&mut batch).unwrap();
        population.ledger = rows_of(batch);
        population.grants = ledger.log.len();
        population
    }

    fn identity(&self, node: usize) -> Identity {
        let operator = node % self.names.len().div_ceil(AGENTS_OF_AN_OPERATOR);
        let label = Label::lossy(&self.names[node]);
        Identity::new(key("agent", node), key("operator", operator), key("recovery", operator), label)
    }

    fn sign_ledger(&self) -> Ledger {
        let founder = self.identity(0).operator.into_inner();
        let published = FOUNDED;
        let genesis = Genesis { founders: vec![founder.document], policy: Policy::default(), published };
        let genesis = Signed::statement(&genesis, &founder.key).unwrap();
        let mesh = MeshId(genesis.hash().0);
        let mut grants = Vec::new();
        for node in 0..self.names.len() {
            let Identity { agent, operator, label } = self.identity(node);
            let keys = operator.into_inner();
            let label = label.into_inner();
            let identity = keys.document;
            let operator = keys.document.id();
            if (1..self.names.len().div_ceil(AGENTS_OF_AN_OPERATOR)).contains(&node) {
                let endorsement = Endorsement { mesh, endorser: founder.document.id(), identity, published };
                grants.push(Grant::sign(&endorsement, &founder.key).unwrap());
            }
            let roles = if node < self.servers { [Role::Write, Role::Serve].into() } else { [Role::Write].into() };
            let consent = Certificate::consent(mesh, operator, &agent);
            let certificate = Certificate { mesh, operator, agent: agent.public(), label, roles, consent, published };
            grants.push(Grant::sign(&certificate, &keys.key).unwrap());
        }
        Ledger::new(genesis, &grants).unwrap()
    }

    /// Returns a node's rows apart from the ledger. It knows the servers nearest to it, as many as it keeps links to.
    pub fn own_rows(&self, node: usize) -> Rows {
        let identity = self.identity(node);
        let mut batch = Batch::default();
        let own = identity.agent.public().peer_id();
        let mut nearest = PlacementKey::peer(&own)
            .nearest(self.contacts.iter().filter_map(|contact| contact.peer).filter(|peer| *peer != own));
        nearest.truncate(if node < self.servers { SERVER_LINKS } else { HOLDERS });
        let known = self.contacts.iter().filter(|contact| contact.peer.is_some_and(|peer| nearest.contains(&peer)));
        Contacts::stage(&Vec::from_iter(known.cloned()), &mut batch).unwrap();
        batch.put_json(Table::Meta, IDENTITY_KEY, &identity).unwrap();
        rows_of(batch)
    }
}
