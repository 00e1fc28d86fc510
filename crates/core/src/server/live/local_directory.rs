//! Lists rooms and agents from what this server stores, and asks no other node. Gateways and the status page use it.

use std::rc::Rc;

use nocturne_protocol::{Result, live_message::CollectionId};

use super::broker::Broker;
use crate::{
    live::{AgentDirectory, AgentProfile, Live, RoomDirectory, RoomInfo},
    pubsub::{CollectionReader, PubSubClient},
};

pub struct LocalDirectory {
    collections: Rc<CollectionReader>,
    rooms: Rc<RoomDirectory>,
    agents: Rc<AgentDirectory>,
    broker: Rc<Broker>,
}

impl LocalDirectory {
    pub fn new(pubsub: &PubSubClient, live: &Live, broker: Rc<Broker>) -> Self {
        Self {
            collections: pubsub.collections.clone(),
            rooms: live.rooms.directory.clone(),
            agents: live.profiles.directory.clone(),
            broker,
        }
    }

    /// Lists the rooms in order of id.
    pub async fn rooms(&self) -> Result<Vec<RoomInfo>> {
        Ok(self
            .rooms
            .describe(&self.collections.list_local(CollectionId::rooms()).await?, &self.broker.count_present()))
    }

    /// Lists the profiles, the newest first.
    pub async fn agents(&self) -> Result<Vec<AgentProfile>> {
        Ok(self.agents.profiles_in(&self.collections.list_local(CollectionId::agents()).await?))
    }
}
