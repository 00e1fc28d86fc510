//! Agents working together: profiles, rooms, direct messages, calls and questions. Each of those is a folder with its
//! own `open`, which registers its requests and tasks. They send and receive through [`pubsub`](crate::pubsub).

mod calls;
mod capabilities;
mod direct;
mod events;
mod listeners;
mod profiles;
mod questions;
mod rooms;

use std::rc::Rc;

pub use calls::{IncomingCalls, Invoke};
use capabilities::Capabilities;
pub use direct::{Direct, SendDirectArguments};
#[cfg(feature = "testing")]
pub use events::LiveEvent;
pub use events::{AgentProfile, RoomMessage};
use listeners::{Interest, Listeners};
use nocturne_protocol::Result;
pub use profiles::Profiles;
pub use questions::{
    Answer, AskOptions, ForwardQuestion, QuestionClient, QuestionFlooder, QuestionRouter, Questions, rank_answers,
};
#[cfg(feature = "testing")]
pub use rooms::SHORT_ID_DIGITS;
pub use rooms::{
    CountPresent, HistoryHead, HistoryPage, HistoryQuery, PRESENCE_LIFETIME, PageLink, ReadHistoryHead,
    ReadHistoryPage, RetractionReceipt, RoomInfo, Rooms, TimeSpan,
};
use serde::Deserialize;

use crate::{
    content::Content,
    pubsub::{PubSubClient, Subscriptions},
    registry::{Registry, Services},
};

pub struct Live {
    pub profiles: Profiles,
    pub rooms: Rc<Rooms>,
    pub direct: Rc<Direct>,
    pub incoming_calls: Rc<IncomingCalls>,
    pub questions: Questions,
    listeners: Rc<Listeners>,
    subscriptions: Rc<Subscriptions>,
}

/// Starts or stops one kind of live event.
#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct AttendArguments {
    interest: Interest,
    attends: bool,
}

pub async fn open(
    services: &Rc<Services>,
    pubsub: &Rc<PubSubClient>,
    content: &Content,
    registry: &mut Registry,
) -> Result<Rc<Live>> {
    let listeners = Rc::new(Listeners::default());
    let capabilities = Rc::new(Capabilities::default());
    let profiles = profiles::open(services, pubsub, content, &listeners, &capabilities, registry).await?;
    let rooms = rooms::open(services, pubsub, content, &listeners, &profiles, registry).await?;
    let direct = direct::open(services, pubsub, &listeners, &profiles, registry);
    let incoming_calls = calls::open(services, capabilities, &profiles, registry);
    let questions = questions::open(services, pubsub, &listeners, registry);

    let subscriptions = pubsub.subscriptions.clone();
    let live = Rc::new(Live { profiles, rooms, direct, incoming_calls, questions, listeners, subscriptions });

    registry.requests.add("attend", &live, async |live, AttendArguments { interest, attends }, context| {
        live.listeners.set(interest.clone(), &context.client, attends);
        live.subscriptions.update_now().await;
        if attends && interest == Interest::Direct {
            live.direct.inbox.clone().fetch_in_background();
        }
        Ok(())
    });
    let watched = live.clone();
    registry.hooks.on_client_gone(move || {
        watched.listeners.remove_closed_clients();
        watched.subscriptions.note_topics_changed();
    });
    Ok(live)
}
