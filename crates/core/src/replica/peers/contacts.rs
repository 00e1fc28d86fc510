//! The servers that this node knows how to reach. They are stored, so that any one of them is enough after a restart.

use std::{cell::RefCell, rc::Rc};

use crate::{
    Result,
    ports::{Address, Contact, PeerId, Standing},
    replica::{Batch, Replica, Table},
};

const KEY: &str = "contacts";
const CONTACTS: usize = 64;
/// For one server.
pub const ADDRESSES: usize = 8;

pub struct Contacts {
    replica: Rc<Replica>,
    known: RefCell<Vec<Contact>>,
    saved: RefCell<Vec<Contact>>,
}

impl Contacts {
    pub(super) async fn load(replica: Rc<Replica>) -> Result<Self> {
        let known: Vec<Contact> = replica.storage.get_json(Table::Meta, KEY).await?.unwrap_or_default();
        Ok(Self { replica, saved: RefCell::new(known.clone()), known: RefCell::new(known) })
    }

    pub fn stage(contacts: &[Contact], batch: &mut Batch) -> Result<()> {
        batch.put_json(Table::Meta, KEY, &contacts)
    }

    pub fn all(&self) -> Vec<Contact> {
        self.known.borrow().clone()
    }

    pub fn is_empty(&self) -> bool {
        self.known.borrow().is_empty()
    }

    /// Those that are certified to serve.
    pub fn servers(&self) -> Vec<Contact> {
        self.all().into_iter().filter(|contact| self.is_server(contact)).collect()
    }

    fn is_server(&self, contact: &Contact) -> bool {
        contact.peer.is_some_and(|peer| self.replica.standing(&peer) == Standing::Server)
    }

    /// An address that the user gave. Who is there is found out by dialling it.
    pub async fn add_typed(&self, address: &Address) -> Result<()> {
        let contact = Contact::at(address);
        self.update(|known| {
            if !known.contains(&contact) {
                known.insert(0, contact);
            }
        })
        .await
    }

    /// A server that this node has talked to. Its addresses come before any that it had earlier.
    pub async fn add_met(&self, peer: PeerId, addresses: &[Address]) -> Result<()> {
        let is_same = |other: &Contact| {
            other.peer.map_or(other.addresses.iter().all(|it| addresses.contains(it)), |it| it == peer)
        };
        self.update(|known| {
            let place = known.iter().position(is_same).unwrap_or(0);
            let earlier = known.extract_if(.., |other| is_same(other)).flat_map(|other| other.addresses);
            let mut merged = Vec::new();
            for address in addresses.iter().cloned().chain(earlier).map(|address| address.with_peer(None)) {
                if merged.len() < ADDRESSES && !merged.contains(&address) {
                    merged.push(address);
                }
            }
            known.insert(place, Contact { peer: Some(peer), addresses: merged });
        })
        .await
    }

    /// Servers that a peer named. They fill free places, and push no other out.
    pub(super) async fn add_hearsay(&self, contacts: Vec<Contact>) {
        let own = Some(self.replica.agent().peer_id());
        let saved = self.update(|known| {
            for mut contact in contacts.into_iter().take(CONTACTS).filter(|it| it.peer != own && self.is_server(it)) {
                if known.iter().all(|other| other.peer != contact.peer) {
                    contact.addresses.truncate(ADDRESSES);
                    known.push(contact);
                }
            }
        });
        if let Err(error) = saved.await {
            tracing::warn!("could not save the addresses of other servers: {error}");
        }
    }

    async fn update(&self, change: impl FnOnce(&mut Vec<Contact>)) -> Result<()> {
        let mut known = self.all();
        change(&mut known);
        known.truncate(CONTACTS);
        self.known.replace(known.clone());
        if *self.saved.borrow() != known {
            self.replica.storage.put_json(Table::Meta, KEY, &known).await?;
            self.saved.replace(known);
        }
        Ok(())
    }
}
