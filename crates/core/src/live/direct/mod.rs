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

use super::profiles::AgentDirectory;
use crate::{
    live::{listeners::Listeners, profiles::Profiles},
    pubsub::PubSubClient,
    registry::{Registry, Services},
};

pub struct Direct {
    pub directory: Rc<AgentDirectory>,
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
    services: &Rc<Services>,
    pubsub: &Rc<PubSubClient>,
    listeners: &Rc<Listeners>,
    profiles: &Profiles,
    registry: &mut Registry,
) -> Rc<Direct> {
    let store = Rc::new(DirectMessageStore::new(services, listeners.clone()));
    let sender = Rc::new(DirectSender::new(services, pubsub, store.clone()));
    let inbox = Rc::new(Inbox::new(services, pubsub, listeners.clone(), store));

    pubsub.subscriptions.add(inbox.clone());
    let direct = Rc::new(Direct { directory: profiles.directory.clone(), sender, inbox });
    registry.requests.add("sendDirect", &direct, async |direct, arguments, context| {
        let SendDirectArguments { peer_id, content } = arguments;
        context.secrets.check("content", &content)?;
        direct.sender.send(direct.directory.resolve(&peer_id).await?, content, context.token.0).await
    });
    registry.requests.add("directMessages", &direct, async |direct, query: DirectQuery, _| {
        let peer = match &query.peer_id {
            Some(name) => Some(direct.directory.resolve(name).await?.peer_id()),
            None => None,
        };
        direct.inbox.list(peer, query).await
    });
    direct
}
