//! Implements the traits in [`features`](super::features). No other code of the gateways calls a feature.

use std::{cmp::Reverse, rc::Rc, time::Duration};

use async_trait::async_trait;
use futures::{FutureExt, future::LocalBoxFuture};
use nocturne_protocol::{
    Result,
    notice::{Draft, MessageId, Profile, Question, RoomId, Seal, Testimony, Topic},
    order::sorted_by_key,
    ports::PeerId,
    record::{Cid, Domain, Hash, PublicKey},
};
use serde_json::{Value, value::RawValue};

use super::features::{
    ForeignRecords, GuestActions, LiveDirectory, OutsideNodes, PublicLessons, Questions, SearchHits,
};
use crate::{
    features::Features,
    live::{Answer, HistoryQuery, Invoke, Listen, Message, RoomInfo},
    membership::{FederateOptions, FederatedNode},
    replica::Version,
};

pub struct FeatureAdapter {
    features: Rc<Features>,
}

impl FeatureAdapter {
    pub fn new(features: Rc<Features>) -> Self {
        Self { features }
    }
}

#[async_trait(?Send)]
impl PublicLessons for FeatureAdapter {
    async fn search(
        &self,
        query: &str,
        domain: Option<Domain>,
        limit: usize,
        is_wanted: &dyn for<'a> Fn(&'a Version) -> bool,
    ) -> Result<SearchHits> {
        let (hits, has_more) = self.features.knowledge.knowledge.search_here(query, domain, limit, is_wanted).await?;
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
    async fn store(&self, author: PublicKey, record: Testimony, lifetime: Duration) -> Result<()> {
        self.features.live.file_testimony(author, record, Some(lifetime)).await
    }

    async fn about(&self, subject: Hash) -> Result<Vec<Value>> {
        self.features.live.testimonies(subject).await
    }
}

#[async_trait(?Send)]
impl Questions for FeatureAdapter {
    async fn ask(&self, asker: PublicKey, question: Question, timeout: Duration) -> Result<Vec<Answer>> {
        self.features.live.ask_for(asker, question, timeout.as_millis() as u32).await
    }
}

#[async_trait(?Send)]
impl LiveDirectory for FeatureAdapter {
    fn own_profile(&self) -> Profile {
        self.features.live.own_profile()
    }

    async fn profiles(&self) -> Result<Vec<Profile>> {
        Ok(self.features.live.agents_here().await?.into_iter().map(|agent| agent.profile).collect())
    }

    async fn rooms(&self) -> Result<Vec<RoomInfo>> {
        self.features.live.rooms_here().await
    }

    fn joined_rooms(&self) -> Vec<RoomId> {
        self.features.live.joined_rooms()
    }

    async fn history(&self, query: HistoryQuery) -> Result<Vec<Message>> {
        self.features.live.history(query).await
    }

    async fn history_root(&self, room: &RoomId) -> Option<Cid> {
        self.features.live.history_root(room).await
    }
}

#[async_trait(?Send)]
impl GuestActions for FeatureAdapter {
    fn add_subscriber(&self, guest: PeerId, deliver: Box<dyn for<'a> Fn(&'a str)>) {
        self.features.live.tap(guest, Some(deliver));
    }

    fn remove_subscriber(&self, guest: PeerId) {
        self.features.live.tap(guest, None);
    }

    async fn update_subscriptions(
        &self,
        guest: PeerId,
        subscribe: Vec<Topic>,
        unsubscribe: Vec<Topic>,
    ) -> Result<Vec<Box<RawValue>>> {
        self.features.live.on_listen(guest, Listen { start: subscribe, stop: unsubscribe }).await
    }

    async fn publish(&self, guest: PublicKey, draft: &Draft, origin: Option<(MessageId, Seal)>) -> Result<()> {
        self.features.live.relay(guest, draft, origin).await
    }

    async fn store_direct(&self, from: PeerId, to: PeerId, content: String) -> Result<MessageId> {
        Ok(self.features.live.file_direct(from, to, content).await?.id)
    }

    fn invoke(&self, guest: PeerId, call: Invoke) -> Result<LocalBoxFuture<'static, Result<Value>>> {
        Ok(self.features.live.run(guest, call)?.boxed_local())
    }

    fn next_message_id(&self) -> MessageId {
        self.features.live.next_id(Hash(self.features.services.runtime.random()))
    }
}
