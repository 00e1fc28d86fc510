//! Agents working together: rooms, direct messages, profiles, calls, questions and content.
//!
//! A [notice](nocturne_protocol::notice) goes two ways at once. Servers pass it on to whoever listens, which is quick and may lose it. If it
//! is of a kept type it also goes through the outbox to its holders, from whom a listener makes up for what it has missed.

mod agents;
mod audience;
mod browsing;
mod calls;
mod carrier;
mod content;
mod letters;
mod offer;
mod post;
mod publishing;
mod questions;
mod relaying;
mod rooms;
mod throttling;

use std::{cell::RefCell, rc::Rc, time::Duration};

use agents::Agents;
pub use agents::{About, Agent, Introduce, Who};
use audience::Audience;
pub use audience::{Client, ClientRef, Interest, LiveEvent};
pub use browsing::Browse;
use calls::Calls;
pub use calls::{Abort, CallOptions, Invoke, Outcome};
use carrier::Carrier;
pub use carrier::{Attendance, Hear, Listen, Publish};
use content::{Blocks, Keeper};
pub use content::{FetchBlock, Keep, Piece, PinOptions, Pinned};
pub use letters::{DirectMessage, DirectQuery};
use nocturne_protocol::{
    Result,
    ports::{PeerId, Serving},
};
pub use offer::{OfferOptions, Offered};
use post::Post;
use publishing::Lanes;
use questions::Questions;
pub use questions::{Answer, AnswerDraft, Answered, Ask, AskOptions, rank};
use rooms::{Binder, Rooms};
pub use rooms::{HistoryQuery, Joined, Message, ReadHead, ReadPage, RetractionReceipt, RoomInfo, RoomOptions, Saying};

use crate::{
    CAN_SERVE,
    peers::Peers,
    replica::{Courier, Replica, Storage, View},
};

/// Presence is repeated so often.
const PULSE: Duration = Duration::from_secs(60);
/// With every so many pulses, a node asks the holders whether it has missed anything.
const PULSES_BETWEEN_CHECKS: u32 = 5;

pub struct Live {
    replica: Rc<Replica>,
    peers: Rc<Peers>,
    courier: Rc<Courier>,
    audience: Audience,
    post: Post,
    lanes: Lanes,
    rooms: Rooms,
    agents: Agents,
    calls: Calls,
    questions: Questions,
    keeper: Keeper,
    offer: RefCell<offer::Terms>,
    /// Held from looking for a direct message until it is stored.
    opening_letters: async_lock::Mutex<()>,
    blocks: Rc<Blocks>,
    carrier: Rc<Carrier>,
    binder: Rc<Binder>,
}

/// What follows the stored notices, and so has to exist before the replica that tells it of them.
pub struct Views {
    blocks: Rc<Blocks>,
    carrier: Rc<Carrier>,
    binder: Rc<Binder>,
}

impl Views {
    pub async fn load(storage: &Storage) -> Result<Self> {
        Ok(Self { blocks: Rc::new(Blocks::load(storage).await?), carrier: Rc::default(), binder: Rc::default() })
    }

    pub fn all(&self, serving: &Serving) -> Vec<Rc<dyn View>> {
        let mut views: Vec<Rc<dyn View>> = vec![self.blocks.clone()];
        if CAN_SERVE && serving.listens() {
            views.extend([self.carrier.clone() as Rc<dyn View>, self.binder.clone()]);
        }
        views
    }
}

impl Live {
    pub async fn open(
        peers: Rc<Peers>,
        courier: Rc<Courier>,
        Views { blocks, carrier, binder }: Views,
    ) -> Result<Self> {
        let replica = peers.replica.clone();
        let offer = offer::Terms::load(&replica.storage).await?;
        peers.offer_relay(offer.relay).await;
        Ok(Self {
            rooms: Rooms::load(&replica.storage).await?,
            agents: Agents::load(&replica.storage).await?,
            offer: RefCell::new(offer),
            replica,
            peers,
            courier,
            audience: Audience::default(),
            post: Post::default(),
            lanes: Lanes::default(),
            calls: Calls::default(),
            questions: Questions::default(),
            keeper: Keeper::default(),
            opening_letters: async_lock::Mutex::new(()),
            blocks,
            carrier,
            binder,
        })
    }

    pub fn start_chores(self: &Rc<Self>) {
        let runtime = &self.replica.runtime;
        runtime.spawn(self.clone().keep_tuned());
        runtime.spawn(self.clone().keep_pulsing());
        runtime.spawn(self.clone().keep_profile_published());
        runtime.spawn(self.clone().keep_content());
        runtime.spawn(self.clone().keep_spreading());
        runtime.spawn(self.clone().keep_offering());
    }

    async fn keep_pulsing(self: Rc<Self>) {
        for pulse in (1..=PULSES_BETWEEN_CHECKS).cycle() {
            self.replica.changed.until(|| self.listens()).await;
            self.replica.runtime.sleep(PULSE).await;
            self.pulse_rooms().await;
            if pulse == PULSES_BETWEEN_CHECKS {
                self.topics().iter().for_each(|topic| self.catch_up(topic));
            }
        }
    }

    pub fn on_disconnected(self: &Rc<Self>, peer: PeerId) {
        self.calls.on_disconnected(peer);
        if CAN_SERVE {
            self.carrier.dismiss(&peer);
        }
    }

    /// Drops what only that client was there for.
    pub fn on_client_gone(&self) {
        self.calls.on_client_gone();
        self.audience.on_client_gone();
        self.note_interests_changed();
    }

    /// Tells the rooms, and whoever looks for a capability, that this agent is going.
    pub async fn take_leave(self: &Rc<Self>) {
        futures::future::join(self.say_goodbye(), self.withdraw_capabilities()).await;
    }
}

/// For the outcome of a chore, which nobody waits for.
fn log(doing: &str, outcome: Result<()>) {
    if let Err(error) = outcome {
        tracing::debug!("could not {doing}: {error}");
    }
}
