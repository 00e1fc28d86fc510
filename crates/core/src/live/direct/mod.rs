//! Direct messages. Servers hold and pass on only ciphertext, for 30 days. The two ends each keep the text for good.

mod encryption;
mod inbox;
mod sender;
mod store;

use std::rc::Rc;

use inbox::{DirectQuery, Inbox};
pub use sender::DirectSender;
use serde::Deserialize;
use store::DirectMessageStore;

use crate::{
    live::{listeners::Listeners, profiles::Profiles},
    pubsub::PubSubClient,
    registry::{Registry, Services},
};

pub struct Direct {
    pub sender: Rc<DirectSender>,
    pub inbox: Rc<Inbox>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct SendDirectArguments {
    pub peer_id: String,
    pub content: String,
}

pub fn open(
    services: &Services,
    pubsub: &PubSubClient,
    listeners: &Rc<Listeners>,
    profiles: &Profiles,
    registry: &mut Registry,
) -> Direct {
    let store = Rc::new(DirectMessageStore::new(services, listeners.clone()));
    let sender = Rc::new(DirectSender::new(services, pubsub, store.clone()));
    let inbox = Rc::new(Inbox::new(services, pubsub, listeners.clone(), store));

    pubsub.subscriptions.add(inbox.clone());
    let state = &(profiles.directory.clone(), sender.clone());
    registry.requests.add("sendDirect", state, async |(directory, sender), arguments, context| {
        let SendDirectArguments { peer_id, content } = arguments;
        context.secrets.check("content", &content)?;
        sender.send(directory.resolve(&peer_id).await?, content, context.token.0).await
    });
    let state = &(profiles.directory.clone(), inbox.clone());
    registry.requests.add("directMessages", state, async |(directory, inbox), query: DirectQuery, _| {
        let peer = match &query.peer_id {
            Some(name) => Some(directory.resolve(name).await?.peer_id()),
            None => None,
        };
        inbox.list(peer, query).await
    });
    Direct { sender, inbox }
}
