//! Agents working together: rooms, direct messages, profiles, calls, questions and content.
//!
//! A [notice](nocturne_protocol::notice) goes two ways at once. Servers pass it on to whoever listens, which is quick and may lose it. If it
//! is of a kept type it also goes through the outbox to its holders, from whom a listener makes up for what it has missed.

mod agents;
mod api;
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
pub use api::{SendDirectArguments, whole_peer_id};
use audience::Audience;
pub use audience::{Client, ClientRef, Interest, LiveEvent};
pub use browsing::Browse;
use calls::Calls;
pub use calls::{Abort, CallOptions, Invoke, Outcome};
use carrier::Carrier;
pub use carrier::{Attendance, Hear, Listen, Publish};
use content::{Blocks, Keeper};
pub use content::{FetchBlock, Keep};
pub use letters::{DirectMessage, DirectQuery};
use nocturne_protocol::{Result, ports::PeerId};
use post::Post;
use publishing::Lanes;
use questions::Questions;
pub use questions::{Answer, AnswerDraft, Answered, Ask, AskOptions, rank};
use rooms::{Binder, Rooms};
pub use rooms::{HistoryQuery, Message, ReadHead, ReadPage, RetractionReceipt, RoomInfo, RoomOptions, Saying};

use crate::{
    CAN_SERVE,
    membership::Membership,
    peers::Peers,
    registry::{Registry, ServedBy::AnyNode, Services},
    replica::{Courier, Replica},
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

pub async fn open(services: &Services, membership: &Rc<Membership>, registry: &mut Registry) -> Result<Rc<Live>> {
    let replica = &services.replica;
    let offer = offer::Terms::load(&replica.storage).await?;
    services.peers.offer_relay(offer.relay).await;
    let live = Rc::new(Live {
        rooms: Rooms::load(&replica.storage).await?,
        agents: Agents::load(&replica.storage).await?,
        offer: RefCell::new(offer),
        replica: replica.clone(),
        peers: services.peers.clone(),
        courier: services.courier.clone(),
        audience: Audience::default(),
        post: Post::default(),
        lanes: Lanes::default(),
        calls: Calls::default(),
        questions: Questions::default(),
        keeper: Keeper::default(),
        opening_letters: async_lock::Mutex::new(()),
        blocks: Rc::new(Blocks::load(&replica.storage).await?),
        carrier: Rc::default(),
        binder: Rc::default(),
    });
    replica.add_view(live.blocks.clone());
    api::register(&live, membership, &mut registry.requests);

    let rpcs = &mut registry.rpcs;
    rpcs.add(AnyNode, &live, async |live, from, hear: Hear| live.on_hear(from.peer, hear).await);
    rpcs.add(AnyNode, &live, async |live, from, profile: Introduce| live.on_introduce(from.peer, profile).await);
    rpcs.add(AnyNode, &live, async |live, from, invoke: Invoke| live.on_invoke(from.peer, invoke));
    rpcs.add(AnyNode, &live, async |live, from, outcome: Outcome| {
        live.on_outcome(from.peer, outcome);
        Ok(())
    });
    rpcs.add(AnyNode, &live, async |live, from, abort: Abort| {
        live.on_abort(from.peer, abort);
        Ok(())
    });
    rpcs.add(AnyNode, &live, async |live, from, ask: Ask| live.on_ask(from.peer, ask).await);
    rpcs.add(AnyNode, &live, async |live, from, answer: Answered| live.on_answered(from.peer, answer).await);
    rpcs.add(AnyNode, &live, async |live, _, fetch: FetchBlock| live.on_fetch_block(fetch).await);

    let hooks = &mut registry.hooks;
    hooks.tasks.add(live.clone().keep_tuned());
    hooks.tasks.add(live.clone().keep_pulsing());
    hooks.tasks.add(live.clone().keep_profile_published());
    hooks.tasks.add(live.clone().keep_content());
    hooks.tasks.add(live.clone().keep_spreading());
    hooks.tasks.add(live.clone().keep_offering());
    let handle = live.clone();
    hooks.on_peer_disconnected(move |peer| handle.on_disconnected(peer));
    let handle = live.clone();
    hooks.on_client_gone(move || handle.on_client_gone());
    let handle = live.clone();
    hooks.before_closing.add(async move { handle.take_leave().await });
    Ok(live)
}

impl Live {
    pub fn add_server_views(&self) {
        self.replica.add_view(self.carrier.clone());
        self.replica.add_view(self.binder.clone());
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
