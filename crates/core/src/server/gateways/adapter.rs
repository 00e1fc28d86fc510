//! Implements the traits in [`interfaces`](super::interfaces). No other code of the gateways calls a feature.

use std::{cmp::Reverse, rc::Rc, time::Duration};

use async_trait::async_trait;
use futures::{FutureExt, future::LocalBoxFuture};
use nocturne_protocol::{
    Error, Result,
    live_message::{ForeignRecord, GossipSignature, MessageDraft, MessageId, Profile, Question, RoomId, Topic},
    order::sorted_by_key,
    ports::PeerId,
    record::{Cid, Domain, Hash, PublicKey},
};
use serde_json::{Value, value::RawValue};

use super::interfaces::{
    ForeignRecords, GuestActions, LiveDirectory, OutsideNodes, PublicLessons, Questions, SearchHits,
};
use crate::{
    features::Features,
    live::{Answer, HistoryQuery, Invoke, RoomInfo, RoomMessage},
    membership::{FederateOptions, FederatedNode},
    pubsub::UpdateSubscriptions,
    replica::StoredRecord,
    server::{knowledge::PublicSearch, live::LiveServer},
};

pub struct FeatureAdapter {
    pub features: Rc<Features>,
    pub public_search: Rc<PublicSearch>,
    /// `None` on a node that does not listen.
    pub live_server: Option<Rc<LiveServer>>,
}

impl FeatureAdapter {
    fn live_server(&self) -> Result<&LiveServer> {
        self.live_server.as_deref().ok_or_else(|| Error::invalid("this node is no server"))
    }
}

#[async_trait(?Send)]
impl PublicLessons for FeatureAdapter {
    async fn search(
        &self,
        query: &str,
        domain: Option<Domain>,
        limit: usize,
        is_wanted: &dyn for<'a> Fn(&'a StoredRecord) -> bool,
    ) -> Result<SearchHits> {
        let (hits, has_more) = self.public_search.search(query, domain, limit, is_wanted).await?;
        Ok(SearchHits { hits, has_more })
    }

    async fn largest_domains(&self) -> Vec<Domain> {
        let counts = self.features.knowledge.domains.count_public().await;
        sorted_by_key(counts, |domain| Reverse(domain.count)).into_iter().map(|counted| counted.domain).collect()
    }
}

#[async_trait(?Send)]
impl OutsideNodes for FeatureAdapter {
    fn list(&self) -> Vec<FederatedNode> {
        self.features.membership.admin.federator.federation()
    }

    async fn add(&self, options: FederateOptions) -> Result<FederatedNode> {
        self.features.membership.admin.federator.federate(options).await
    }
}

#[async_trait(?Send)]
impl ForeignRecords for FeatureAdapter {
    async fn store(&self, author: PublicKey, record: ForeignRecord, lifetime: Duration) -> Result<()> {
        self.live_server()?.guests.store_foreign_record(author, record, Some(lifetime)).await
    }

    async fn about(&self, subject: Hash) -> Result<Vec<Value>> {
        self.live_server()?.guests.foreign_records(subject).await
    }
}

#[async_trait(?Send)]
impl Questions for FeatureAdapter {
    async fn ask(&self, asker: PublicKey, question: Question, timeout: Duration) -> Result<Vec<Answer>> {
        self.live_server()?.guests.ask(asker, question, timeout).await
    }
}

#[async_trait(?Send)]
impl LiveDirectory for FeatureAdapter {
    fn own_profile(&self) -> Profile {
        self.features.live.profiles.own.current()
    }

    async fn profiles(&self) -> Result<Vec<Profile>> {
        Ok(self.live_server()?.agents().await?.into_iter().map(|agent| agent.profile).collect())
    }

    async fn rooms(&self) -> Result<Vec<RoomInfo>> {
        self.live_server()?.rooms().await
    }

    fn joined_rooms(&self) -> Vec<RoomId> {
        self.features.live.rooms.table.joined_ids()
    }

    async fn history(&self, query: HistoryQuery) -> Result<Vec<RoomMessage>> {
        self.features.live.rooms.history.query(query).await
    }

    async fn history_root(&self, room: &RoomId) -> Option<Cid> {
        self.features.live.rooms.history.root(room).await
    }
}

#[async_trait(?Send)]
impl GuestActions for FeatureAdapter {
    fn add_subscriber(&self, guest: PeerId, deliver: Box<dyn for<'a> Fn(&'a str)>) {
        if let Some(server) = &self.live_server {
            server.broker.add_gateway_subscriber(guest, deliver);
        }
    }

    fn remove_subscriber(&self, guest: PeerId) {
        if let Some(server) = &self.live_server {
            server.broker.remove_subscriber(&guest);
        }
    }

    async fn update_subscriptions(
        &self,
        guest: PeerId,
        subscribe: Vec<Topic>,
        unsubscribe: Vec<Topic>,
    ) -> Result<Vec<Box<RawValue>>> {
        self.live_server()?.broker.on_update_subscriptions(guest, UpdateSubscriptions { subscribe, unsubscribe }).await
    }

    async fn publish(
        &self,
        guest: PublicKey,
        draft: &MessageDraft,
        origin: Option<(MessageId, GossipSignature)>,
    ) -> Result<()> {
        self.live_server()?.guests.publish(guest, draft, origin).await
    }

    async fn store_direct(&self, from: PeerId, to: PeerId, content: String) -> Result<MessageId> {
        Ok(self.features.live.direct.sender.store_guest_message(from, to, content).await?.id)
    }

    fn invoke(&self, guest: PeerId, call: Invoke) -> Result<LocalBoxFuture<'static, Result<Value>>> {
        Ok(self.features.live.incoming_calls.start(guest, call)?.boxed_local())
    }

    fn next_message_id(&self) -> MessageId {
        self.features.pubsub.signer.next_id()
    }
}
