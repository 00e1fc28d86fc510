//! The servers that this node knows how to reach. They are stored, so that any one of them is enough after a restart.
//!
//! Those known longest come first, and no newcomer takes their place.

use std::{cell::RefCell, rc::Rc};

use async_lock::Mutex;
use nocturne_protocol::{
    Result,
    ports::{Address, Contact, PeerId, Standing},
};

use crate::{
    peers::HOLDERS,
    replica::{Batch, Replica, Table},
};

const KEY: &str = "contacts";
const CONTACTS: usize = 320;
/// For one server.
pub const ADDRESSES: usize = 8;

pub struct Contacts {
    replica: Rc<Replica>,
    known: RefCell<Vec<Contact>>,
    saved: Mutex<Vec<Contact>>,
}

impl Contacts {
    pub(super) async fn load(replica: Rc<Replica>) -> Result<Self> {
        let known: Vec<Contact> = replica.storage.get_json(Table::Meta, KEY).await?.unwrap_or_default();
        Ok(Self { replica, saved: Mutex::new(known.clone()), known: RefCell::new(known) })
    }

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
        if contact.peer == Some(self.replica.agent().peer_id()) {
            return Ok(());
        }
        self.update(|known| {
            let has_it =
                |other: &Contact| other.peer == contact.peer && other.addresses.contains(&address.with_peer(None));
            if !known.iter().any(has_it) {
                known.insert(0, contact);
            }
        })
        .await
    }

    /// A server that this node has talked to. Its addresses come before any that it had earlier. In a full list it
    /// replaces the latest one that is not up.
    pub async fn add_met(&self, peer: PeerId, addresses: &[Address], is_up: &dyn Fn(&PeerId) -> bool) -> Result<()> {
        let is_same = |other: &Contact| {
            other.peer.map_or(other.addresses.iter().all(|it| addresses.contains(it)), |it| it == peer)
        };
        self.update(|known| {
            let place = known.iter().position(is_same);
            if place.is_none()
                && known.len() >= CONTACTS
                && let Some(down) = known.iter().rposition(|it| !it.peer.as_ref().is_some_and(is_up))
            {
                known.remove(down);
            }
            let earlier = known.extract_if(.., |other| is_same(other)).flat_map(|other| other.addresses);
            let mut merged = Vec::new();
            for address in addresses.iter().cloned().chain(earlier).map(|address| address.with_peer(None)) {
                if merged.len() < ADDRESSES && !merged.contains(&address) {
                    merged.push(address);
                }
            }
            known.insert(place.unwrap_or(known.len()), Contact { peer: Some(peer), addresses: merged });
        })
        .await
    }

    pub(super) async fn forget(&self, useless: &[Contact]) {
        if let Err(error) = self.update(|known| known.retain(|contact| !useless.contains(contact))).await {
            tracing::warn!("could not forget an address: {error}");
        }
    }

    /// Among the first, to which a client is always linked.
    pub(super) async fn prefer(&self, peer: PeerId) -> Result<()> {
        self.update(|known| {
            if let Some(place) = known.iter().position(|it| it.peer == Some(peer)).filter(|place| *place >= HOLDERS / 2)
            {
                let contact = known.remove(place);
                known.insert(0, contact);
            }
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
        change(&mut self.known.borrow_mut());
        self.known.borrow_mut().truncate(CONTACTS);
        // Changes that come during a write go out together in the next.
        let mut saved = self.saved.lock().await;
        if *saved != *self.known.borrow() {
            let known = self.all();
            self.replica.storage.put_json(Table::Meta, KEY, &known).await?;
            *saved = known;
        }
        Ok(())
    }
}
