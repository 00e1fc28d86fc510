//! A server's side of pub/sub, rooms and questions, and what gateways need to take part in those.

mod broker;
mod collections;
mod delivery_queue;
mod flooder;
mod guest_proxy;
mod history_pager;
mod page_cache;
mod presence_cache;
mod topic_table;

use std::rc::Rc;

pub use broker::Broker;
use flooder::Flooder;
pub use guest_proxy::GuestProxy;
use history_pager::HistoryPager;
use nocturne_protocol::{Result, live_message::CollectionId};
use page_cache::PageCache;
use topic_table::TopicTable;

use crate::{
    content::Content,
    live::{AgentProfile, CountPresent, Live, ReadHistoryHead, ReadHistoryPage, RoomInfo},
    pubsub::{CollectionReader, ListCollection, PubSubClient, PublishMessages, UpdateSubscriptions},
    registry::{
        Registry,
        ServedBy::{Holder, Server},
        Services,
    },
};

pub struct LiveServer {
    pub broker: Rc<Broker>,
    pub guests: GuestProxy,
    collections: Rc<CollectionReader>,
    live: Rc<Live>,
}

impl LiveServer {
    /// Lists the rooms that this server stores, in order of id. It asks no other node.
    pub async fn rooms(&self) -> Result<Vec<RoomInfo>> {
        let listing = self.collections.list_local(CollectionId::rooms()).await?;
        Ok(self.live.rooms.directory.describe(&listing, &self.broker.count_present()))
    }

    /// Lists the profiles that this server stores, the newest first.
    pub async fn agents(&self) -> Result<Vec<AgentProfile>> {
        Ok(self.live.profiles.directory.profiles_in(&self.collections.list_local(CollectionId::agents()).await?))
    }
}

pub fn open(
    services: &Rc<Services>,
    pubsub: &Rc<PubSubClient>,
    content: &Content,
    live: &Rc<Live>,
    registry: &mut Registry,
) -> Rc<LiveServer> {
    let topics = Rc::new(TopicTable::default());
    let page_cache = Rc::new(PageCache::default());
    let broker = Rc::new(Broker::new(services, pubsub, topics.clone()));
    let pager = Rc::new(HistoryPager::new(services, page_cache.clone()));
    let guests = GuestProxy::new(services, pubsub, live, broker.clone());

    services.replica.add_view(topics.clone());
    services.replica.add_view(page_cache);
    content.block_server.set_fallback(pager.clone());
    live.questions.router.set_flooder(Box::new(Flooder::new(services, topics.clone())));
    registry.hooks.on_peer_disconnected(move |peer| topics.remove_session(&peer));

    let rpcs = &mut registry.rpcs;
    rpcs.add(Server, &broker, async |broker, from, request: UpdateSubscriptions| {
        broker.on_update_subscriptions(from.peer, request).await
    });
    rpcs.add(Server, &broker, async |broker, from, request: PublishMessages| {
        broker.on_publish(from.peer, request).await
    });
    rpcs.add(Server, &broker, async |broker, _, CountPresent {}| Ok(broker.count_present()));
    rpcs.add(Holder, &services.replica, async |replica, from, request: ListCollection| {
        collections::on_list_collection(replica, from.peer, request).await
    });
    rpcs.add(Holder, &pager, async |pager, _, request: ReadHistoryHead| pager.on_read_head(request).await);
    rpcs.add(Holder, &pager, async |pager, _, request: ReadHistoryPage| pager.on_read_page(request).await);
    Rc::new(LiveServer { broker, guests, collections: pubsub.collections.clone(), live: live.clone() })
}
