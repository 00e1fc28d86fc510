//! Which of the node's own clients are told what.

use std::{cell::RefCell, rc::Weak};

use nocturne_protocol::{notice::RoomId, record::Hash};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    Agent, DirectMessage, Message, Who,
    rooms::{RetractedMessage, RoomMember, SyncProgress},
};

pub trait Client {
    fn tell(&self, event: &LiveEvent);
}

pub type ClientRef = Weak<dyn Client>;

#[derive(Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub enum LiveEvent {
    Message(Message),
    Retracted(RetractedMessage),
    Presence(RoomMember),
    Sync(SyncProgress),
    Direct(DirectMessage),
    Discovered(Box<Agent>),
    Invocation {
        id: Hash,
        name: String,
        #[cfg_attr(feature = "typescript", ts(type = "unknown"))]
        input: Value,
        caller: Who,
    },
    /// The caller of this invocation waits no longer.
    Abandoned(Hash),
    Question {
        id: Hash,
        question: String,
        topic: Option<String>,
        asker: Who,
    },
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub enum Interest {
    Direct,
    Agents,
    /// The questions of members.
    Questions,
    /// Beside those, the questions of guests and of federated nodes.
    GuestQuestions,
    #[serde(skip)]
    Room(RoomId),
}

#[derive(Default)]
pub struct Audience(RefCell<Vec<(Interest, ClientRef)>>);

impl Audience {
    pub fn set(&self, interest: Interest, client: &ClientRef, is_interested: bool) {
        let mut all = self.0.borrow_mut();
        all.retain(|(other, theirs)| !(*other == interest && theirs.ptr_eq(client)));
        all.extend(is_interested.then(|| (interest, client.clone())));
    }

    pub fn has(&self, interest: &Interest) -> bool {
        self.0.borrow().iter().any(|(other, _)| other == interest)
    }

    pub fn is_empty(&self) -> bool {
        self.0.borrow().is_empty()
    }

    pub fn tell(&self, interest: &Interest, event: &LiveEvent) {
        self.tell_others(None, interest, event);
    }

    pub fn tell_others(&self, speaker: Option<&ClientRef>, interest: &Interest, event: &LiveEvent) {
        let is_told = |(other, client): &&(Interest, ClientRef)| {
            other == interest && !speaker.is_some_and(|it| it.ptr_eq(client))
        };
        let clients: Vec<_> =
            self.0.borrow().iter().filter(is_told).filter_map(|(_, client)| client.upgrade()).collect();
        clients.iter().for_each(|client| client.tell(event));
    }

    pub fn on_client_gone(&self) {
        self.0.borrow_mut().retain(|(_, client)| client.strong_count() > 0);
    }
}
