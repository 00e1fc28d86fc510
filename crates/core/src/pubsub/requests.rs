//! The requests between a node and the servers that pass on and store its messages.

use nocturne_protocol::{
    Error,
    live_message::{CollectionId, MessagePosition, Topic},
    ports::Standing,
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::{
    peers::Rpc,
    replica::{Rate, RateClass},
};

/// Changes the topics that a server delivers to the sender, for as long as their link lasts. The reply has the latest
/// presence message of everyone who is in one of the new topics.
#[derive(Serialize, Deserialize)]
pub struct UpdateSubscriptions {
    pub subscribe: Vec<Topic>,
    pub unsubscribe: Vec<Topic>,
}

impl Rpc for UpdateSubscriptions {
    const OP: &str = "update-subscriptions";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Transfer);
    type Reply = Vec<Box<RawValue>>;
}

/// Asks a server to broadcast the sender's own messages. The reply has `null` for each one that it took, and the reason
/// for each one that it refused.
#[derive(Serialize, Deserialize)]
pub struct PublishMessages {
    pub records: Vec<Box<RawValue>>,
}

impl Rpc for PublishMessages {
    const OP: &str = "publish-messages";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerItem(RateClass::Broadcast);
    type Reply = Vec<Option<Error>>;
}

/// Brings a subscriber the messages that were published on its topics.
#[derive(Serialize, Deserialize)]
pub struct DeliverMessages {
    pub records: Vec<Box<RawValue>>,
    /// Whether the server has had to drop messages since its last delivery.
    pub missed: bool,
}

impl Rpc for DeliverMessages {
    const OP: &str = "deliver-messages";
    const CALLER: Standing = Standing::Server;
    const RATE: Rate = Rate::Exempt("only servers send it");
    type Reply = ();
}

/// Asks a holder for one page of a collection, the newest messages first.
#[derive(Serialize, Deserialize)]
pub struct ListCollection {
    pub collection: CollectionId,
    pub before: MessagePosition,
    /// The messages that the sender has already. The reply leaves them out.
    pub known: Vec<MessagePosition>,
}

impl ListCollection {
    pub const PAGE_SIZE: usize = 256;
    pub const MAX_KNOWN: usize = 2000;
}

#[derive(Serialize, Deserialize)]
pub struct CollectionPage {
    pub records: Vec<Box<RawValue>>,
    /// The value of `before` that asks for the next page, if there may be one.
    pub next: Option<MessagePosition>,
}

impl Rpc for ListCollection {
    const OP: &str = "list-collection";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Sync);
    type Reply = CollectionPage;
}
