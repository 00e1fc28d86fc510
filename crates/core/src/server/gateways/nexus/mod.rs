//! Nexus for a stock libp2p peer, which is a guest of an open mesh. The network hands over no other peer's streams.

mod gossip;
mod records;
mod streams;

use std::{
    cell::RefCell,
    rc::{Rc, Weak},
};

use nocturne_protocol::{
    Result,
    hashing::HashMap,
    notice::Profile,
    ports::{GuestStream, PeerId, Standing},
    recent::Recent,
    record::PublicKey,
};
pub use records::Listings;

use super::{Inside, lines::Outlet};
use crate::replica::Class;

/// That one guest can have open.
const STREAMS: usize = 16;

pub struct Nexus {
    inside: Rc<Inside>,
    listings: Rc<Listings>,
    guests: RefCell<HashMap<PeerId, Guest>>,
    /// What guests have gossiped, since each passes on what the others say.
    heard: Recent,
}

/// A stock peer that is connected.
#[derive(Default)]
struct Guest {
    /// Each open stream has a clone.
    streams: Rc<()>,
    profile: Option<Profile>,
    /// Its latest streams for gossip, and for direct messages.
    gossip: Weak<Outlet>,
    direct: Weak<Outlet>,
}

impl Nexus {
    pub fn new(inside: Rc<Inside>, listings: Rc<Listings>) -> Self {
        Self { inside, listings, guests: RefCell::default(), heard: Recent::default() }
    }

    pub async fn on_stream(self: Rc<Self>, peer: PeerId, stream: GuestStream) {
        let Some(place) = self.with_guest(peer, |guest| guest.streams.clone()) else { return };
        if Rc::strong_count(&place) > STREAMS + 1 {
            return;
        }
        match stream {
            GuestStream::Gossip { incoming, outgoing } => self.gossip_with(peer, incoming, outgoing).await,
            GuestStream::Direct(pipe) => self.converse(peer, pipe).await,
            GuestStream::Handshake(pipe) => {
                self.answer(peer, pipe, async |init| self.shake_hands(peer, init).await).await
            }
            GuestStream::Sync(pipe) => self.answer(peer, pipe, async |request| self.sync(peer, request).await).await,
            GuestStream::Invoke(pipe) => self.answer(peer, pipe, async |call| self.invoke(peer, call).await).await,
        }
    }

    pub fn on_disconnected(&self, peer: &PeerId) {
        self.guests.borrow_mut().remove(peer);
    }

    /// `None` if it has gone.
    fn with_guest<T>(&self, peer: PeerId, work: impl FnOnce(&mut Guest) -> T) -> Option<T> {
        self.inside.peers.network.is_connected(&peer).then(|| work(self.guests.borrow_mut().entry(peer).or_default()))
    }

    /// The mesh may have been closed since it connected.
    fn let_in(&self, peer: PeerId, class: Class) -> Result<PublicKey> {
        let replica = &self.inside.replica;
        let key = PublicKey::from_peer_id(&peer).filter(|_| replica.standing(&peer) == Standing::Guest);
        let key = key.ok_or_else(|| replica.refusal_of(&peer))?;
        self.inside.charge(&peer, class).map(|()| key)
    }
}
