//! All that gateways need of the node's features, as traits. `adapter.rs` implements them, and each gateway takes only
//! those that it uses.

use std::{rc::Rc, time::Duration};

use async_trait::async_trait;
use futures::future::LocalBoxFuture;
use nocturne_protocol::{
    Result,
    live_message::{ForeignRecord, GossipSignature, MessageDraft, MessageId, Profile, Question, RoomId, Topic},
    ports::PeerId,
    record::{Cid, Domain, Hash, PublicKey},
};
use serde_json::{Value, value::RawValue};

use crate::{
    live::{Answer, HistoryQuery, Invoke, RoomInfo, RoomMessage},
    membership::{FederateOptions, FederatedNode},
    replica::StoredRecord,
};

/// The best lessons for a query, each with its score.
pub struct SearchHits {
    pub hits: Vec<(f64, Rc<StoredRecord>)>,
    pub has_more: bool,
}

/// The public lessons that this server holds.
#[async_trait(?Send)]
pub trait PublicLessons {
    async fn search(
        &self,
        query: &str,
        domain: Option<Domain>,
        limit: usize,
        is_wanted: &dyn for<'a> Fn(&'a StoredRecord) -> bool,
    ) -> Result<SearchHits>;

    /// Lists the domains that have public lessons, the largest first.
    async fn largest_domains(&self) -> Vec<Domain>;
}

/// The outside nodes that founders have named.
#[async_trait(?Send)]
pub trait OutsideNodes {
    fn list(&self) -> Vec<FederatedNode>;

    async fn add(&self, options: FederateOptions) -> Result<FederatedNode>;
}

/// Records of other protocols, which the mesh stores for their authors. They have no bearing on trust in the mesh.
#[async_trait(?Send)]
pub trait ForeignRecords {
    async fn store(&self, author: PublicKey, record: ForeignRecord, lifetime: Duration) -> Result<()>;

    /// Returns the records about a subject, the newest first.
    async fn about(&self, subject: Hash) -> Result<Vec<Value>>;
}

/// Questions to the mesh's agents.
#[async_trait(?Send)]
pub trait Questions {
    /// Asks in an outsider's name, and returns the answers that come in time.
    async fn ask(&self, asker: PublicKey, question: Question, timeout: Duration) -> Result<Vec<Answer>>;
}

/// The rooms and the agents that this node knows of.
#[async_trait(?Send)]
pub trait LiveDirectory {
    fn own_profile(&self) -> Profile;

    /// Lists the profiles that this server holds, the latest first.
    async fn profiles(&self) -> Result<Vec<Profile>>;

    /// Lists the rooms that this server holds.
    async fn rooms(&self) -> Result<Vec<RoomInfo>>;

    fn joined_rooms(&self) -> Vec<RoomId>;

    async fn history(&self, query: HistoryQuery) -> Result<Vec<RoomMessage>>;

    async fn history_root(&self, room: &RoomId) -> Option<Cid>;
}

/// What this node does for a guest, which has no node of its own to sign and send messages.
#[async_trait(?Send)]
pub trait GuestActions {
    /// Has `deliver` called with the text of each message on the topics that the guest subscribes to.
    fn add_subscriber(&self, guest: PeerId, deliver: Box<dyn for<'a> Fn(&'a str)>);

    fn remove_subscriber(&self, guest: PeerId);

    /// Returns the presence messages of those who are on the newly subscribed topics.
    async fn update_subscriptions(
        &self,
        guest: PeerId,
        subscribe: Vec<Topic>,
        unsubscribe: Vec<Topic>,
    ) -> Result<Vec<Box<RawValue>>>;

    /// Publishes a guest's message. One that came by GossipSub keeps its id and its signature.
    async fn publish(
        &self,
        guest: PublicKey,
        draft: &MessageDraft,
        origin: Option<(MessageId, GossipSignature)>,
    ) -> Result<()>;

    /// Stores a direct message between a guest and this node.
    async fn store_direct(&self, from: PeerId, to: PeerId, content: String) -> Result<MessageId>;

    /// Starts one of this node's capabilities. The future gives its output, and must be awaited to its end.
    fn invoke(&self, guest: PeerId, call: Invoke) -> Result<LocalBoxFuture<'static, Result<Value>>>;

    fn next_message_id(&self) -> MessageId;
}
