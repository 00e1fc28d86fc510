//! The servers that this node knows how to reach. They are stored, so that any one of them is enough after a restart.
//!
//! Those known longest come first, and no newcomer takes their place.

use std::{cell::RefCell, rc::Rc};

use async_lock::Mutex;
use nocturne_protocol::{
    Result,
    ports::{Address, Contact, PeerId},
};

use super::links::Links;
use crate::replica::{Batch, HOLDERS, Storage, Table};

const KEY: &str = "contacts";
const MAX_CONTACTS: usize = 320;
/// How many addresses are kept of one server.
pub(super) const MAX_ADDRESSES: usize = 8;

pub struct Contacts {
    storage: Rc<Storage>,
    links: Rc<Links>,
    known: RefCell<Vec<Contact>>,
    /// The list as the store has it. The lock is held while it is written.
    saved: Mutex<Vec<Contact>>,
}

impl Contacts {
    pub(super) async fn load(storage: Rc<Storage>, links: Rc<Links>) -> Result<Self> {
        let known: Vec<Contact> = storage.get_json(Table::Meta, KEY).await?.unwrap_or_default();
        Ok(Self { storage, links, saved: Mutex::new(known.clone()), known: RefCell::new(known) })
    }

    /// Adds a whole list of contacts to a batch, for a store that is about to be opened again.
    pub fn stage(contacts: &[Contact], batch: &mut Batch) -> Result<()> {
        batch.put_json(Table::Meta, KEY, &contacts)
    }

    pub fn all(&self) -> Vec<Contact> {
        self.known.borrow().clone()
    }

    pub fn get(&self, peer: &PeerId) -> Option<Contact> {
        self.known.borrow().iter().find(|contact| contact.peer == Some(*peer)).cloned()
    }

    pub fn is_empty(&self) -> bool {
        self.known.borrow().is_empty()
    }

    /// Returns the contacts that are certified to serve.
    pub fn servers(&self) -> Vec<Contact> {
        self.all().into_iter().filter(|contact| self.is_server(contact)).collect()
    }

    fn is_server(&self, contact: &Contact) -> bool {
        contact.peer.is_some_and(|peer| self.links.is_certified_server(&peer))
    }

    pub fn is_linked(&self, contact: &Contact) -> bool {
        contact.peer.is_some_and(|peer| self.links.is_linked(&peer))
    }

    /// Adds an address that the user gave. Who is there is found out by dialling it.
    pub async fn add_address(&self, address: &Address) -> Result<()> {
        let contact = Contact::at(address);
        if contact.peer == Some(self.links.own) {
            return Ok(());
        }
        let is_same =
            |other: &Contact| other.peer == contact.peer && other.addresses.contains(&address.with_peer(None));
        if !self.known.borrow().iter().any(is_same) {
            self.known.borrow_mut().insert(0, contact);
        }
        self.save().await
    }

    /// Adds a server that this node has talked to. The addresses come before any that it had earlier. In a full list it
    /// replaces the latest contact that is not linked.
    pub async fn add_server(&self, peer: PeerId, addresses: &[Address]) -> Result<()> {
        let is_same = |other: &Contact| match other.peer {
            Some(other) => other == peer,
            None => other.addresses.iter().all(|address| addresses.contains(address)),
        };
        {
            let mut known = self.known.borrow_mut();
            let position = known.iter().position(is_same);
            if position.is_none()
                && known.len() >= MAX_CONTACTS
                && let Some(unlinked) = known.iter().rposition(|contact| !self.is_linked(contact))
            {
                known.remove(unlinked);
            }
            let earlier = known.extract_if(.., |other| is_same(other)).flat_map(|other| other.addresses);
            let mut merged = Vec::new();
            for address in addresses.iter().cloned().chain(earlier).map(|address| address.with_peer(None)) {
                if merged.len() < MAX_ADDRESSES && !merged.contains(&address) {
                    merged.push(address);
                }
            }
            let position = position.unwrap_or(known.len());
            known.insert(position, Contact { peer: Some(peer), addresses: merged });
        }
        self.save().await
    }

    /// Adds servers that a peer has named. They fill free places, and push no other out.
    pub(super) async fn add_recommended(&self, contacts: Vec<Contact>) {
        for mut contact in contacts.into_iter().take(MAX_CONTACTS) {
            let is_known = self.known.borrow().iter().any(|other| other.peer == contact.peer);
            if !is_known && contact.peer != Some(self.links.own) && self.is_server(&contact) {
                contact.addresses.truncate(MAX_ADDRESSES);
                self.known.borrow_mut().push(contact);
            }
        }
        if let Err(error) = self.save().await {
            tracing::warn!("could not save the addresses of other servers: {error}");
        }
    }

    /// Makes sure that a server is among the first contacts, to which a client is always linked.
    pub(super) async fn prefer(&self, peer: PeerId) -> Result<()> {
        let position = self.known.borrow().iter().position(|contact| contact.peer == Some(peer));
        if let Some(position) = position
            && position >= HOLDERS / 2
        {
            let mut known = self.known.borrow_mut();
            let contact = known.remove(position);
            known.insert(0, contact);
        }
        self.save().await
    }

    pub(super) async fn forget(&self, useless: &[Contact]) {
        self.known.borrow_mut().retain(|contact| !useless.contains(contact));
        if let Err(error) = self.save().await {
            tracing::warn!("could not forget an address: {error}");
        }
    }

    /// Writes the list if it has changed. Changes that come during one write go out together in the next.
    async fn save(&self) -> Result<()> {
        self.known.borrow_mut().truncate(MAX_CONTACTS);
        let mut saved = self.saved.lock().await;
        if *saved != *self.known.borrow() {
            let known = self.all();
            self.storage.put_json(Table::Meta, KEY, &known).await?;
            *saved = known;
            self.links.changed().notify();
        }
        Ok(())
    }
}
