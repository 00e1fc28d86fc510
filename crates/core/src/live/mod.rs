//! Agents working together: profiles, rooms, direct messages, calls and questions. Each of those is a folder with its
//! own `open`, which registers its requests and tasks. They send and receive through [`pubsub`](crate::pubsub).

mod agent_identity;
mod calls;
mod capabilities;
mod direct;
mod events;
mod listeners;
mod profiles;
mod questions;
mod rooms;

use std::rc::Rc;

#[cfg(feature = "testing")]
pub use calls::{AbortCall, CallResult};
pub use calls::{IncomingCalls, Invoke};
use capabilities::Capabilities;
pub use direct::{Direct, SendDirectArguments};
#[cfg(feature = "testing")]
pub use events::LiveEvent;
pub use events::{AgentProfile, RoomMessage};
use listeners::{Interest, Listeners};
use nocturne_protocol::Result;
#[cfg(feature = "testing")]
pub use profiles::ExchangeProfiles;
pub use profiles::{AgentDirectory, Profiles};
#[cfg(feature = "testing")]
pub use questions::ReturnAnswer;
pub use questions::{
    Answer, AskOptions, ForwardQuestion, QuestionClient, QuestionFlooder, QuestionRouter, Questions, rank_answers,
};
pub use rooms::{
    CountPresent, HistoryHead, HistoryPage, HistoryQuery, PRESENCE_LIFETIME, PageLink, ReadHistoryHead,
    ReadHistoryPage, RetractionReceipt, RoomDirectory, RoomInfo, Rooms, TimeSpan,
};
use serde::Deserialize;

use crate::{
    content::Content,
    membership::Membership,
    pubsub::PubSubClient,
    registry::{Registry, Services},
};

pub struct Live {
    pub profiles: Profiles,
    pub rooms: Rooms,
    pub direct: Direct,
    pub incoming_calls: Rc<IncomingCalls>,
    pub questions: Questions,
}

/// Starts or stops one kind of live event.
#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct AttendArguments {
    interest: Interest,
    attends: bool,
}

pub async fn open(
    services: &Services,
    membership: &Membership,
    pubsub: &PubSubClient,
    content: &Content,
    registry: &mut Registry,
) -> Result<Live> {
    let listeners = Rc::new(Listeners::default());
    let capabilities = Rc::new(Capabilities::default());
    let profiles = profiles::open(services, membership, pubsub, content, &listeners, &capabilities, registry).await?;
    let rooms = rooms::open(services, pubsub, content, &listeners, &profiles, registry).await?;
    let direct = direct::open(services, pubsub, &listeners, &profiles, registry);
    let incoming_calls = calls::open(services, capabilities, &profiles, registry);
    let questions = questions::open(services, pubsub, &listeners, registry);

    let state = &(listeners.clone(), pubsub.subscriptions.clone(), direct.inbox.clone());
    registry.requests.add("attend", state, async |(listeners, subscriptions, inbox), arguments, context| {
        let AttendArguments { interest, attends } = arguments;
        listeners.set(interest.clone(), &context.client, attends);
        subscriptions.update_now().await;
        if attends && interest == Interest::Direct {
            inbox.clone().fetch_in_background();
        }
        Ok(())
    });
    let subscriptions = pubsub.subscriptions.clone();
    registry.hooks.on_client_gone(move || {
        listeners.remove_closed_clients();
        subscriptions.note_topics_changed();
    });
    Ok(Live { profiles, rooms, direct, incoming_calls, questions })
}
