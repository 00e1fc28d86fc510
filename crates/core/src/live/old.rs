// OLD: all of this file. Use the parts of `Live`, `Content` and `PubSubClient`.

use std::rc::Rc;

use nocturne_protocol::{Result, notice::Topic};

pub use super::{
    AbortCall as Abort, CallResult as Outcome, CountPresent as Attendance, ExchangeProfiles as Introduce,
    ForwardQuestion as Ask, ReadHistoryHead as ReadHead, ReadHistoryPage as ReadPage, ReturnAnswer as Answered,
    RoomMessage as Message,
};
use super::{Live, RetractionReceipt};
pub use crate::{
    content::ReplicatePin as Keep,
    pubsub::{DeliverMessages as Hear, ListCollection as Browse, PublishMessages as Publish},
};
use crate::{
    membership::Membership,
    peers::Rpc,
    pubsub::UpdateSubscriptions,
    registry::{Registry, Services},
    replica::Rate,
};

#[derive(serde::Serialize, serde::Deserialize)]
pub struct Listen {
    #[serde(rename = "subscribe")]
    pub start: Vec<Topic>,
    #[serde(rename = "unsubscribe")]
    pub stop: Vec<Topic>,
}

impl Rpc for Listen {
    const OP: &str = UpdateSubscriptions::OP;
    const CALLER: nocturne_protocol::ports::Standing = UpdateSubscriptions::CALLER;
    const RATE: Rate = UpdateSubscriptions::RATE;
    type Reply = <UpdateSubscriptions as Rpc>::Reply;
}

pub async fn open(services: &Services, membership: &Rc<Membership>, registry: &mut Registry) -> Result<Rc<Live>> {
    let pubsub = crate::pubsub::open(services, registry);
    let content = crate::content::open(services, &pubsub, registry).await?;
    super::open_parts(services, membership, &pubsub, &content, registry).await.map(Rc::new)
}

pub async fn whole_peer_id(live: &Rc<Live>, _: &Membership, name: &str) -> Result<String> {
    Ok(live.profiles.directory.resolve(name).await?.peer_id().to_string())
}

impl Live {
    pub async fn retract_if_message(&self, id: &str, reason: &str, repeat: bool) -> Result<Option<RetractionReceipt>> {
        self.rooms.retractor.retract_if_message(id, reason, repeat).await
    }

    pub async fn spread_waiting(&self) -> Result<()> {
        self.content.replicator.flush().await
    }
}
