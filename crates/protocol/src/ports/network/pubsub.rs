//! Gossip between servers. On a node that does not listen, these calls do nothing.

use async_trait::async_trait;

use crate::ports::PeerId;

/// What the node has made of a gossiped message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GossipValidation {
    /// The message is valid, and is forwarded.
    Accept,
    /// The message is dropped, and that may be no fault of the sender's.
    Ignore,
    /// The message is dropped, and its sender loses score.
    Reject,
}

#[async_trait(?Send)]
pub trait PubSub {
    /// Publishes on the trust topic, which every server subscribes to. Returns the connected servers that will get it.
    async fn publish_trust(&self, message: Vec<u8>) -> Vec<PeerId>;

    /// Publishes to the servers that subscribe to the topic.
    async fn publish(&self, topic: String, message: Vec<u8>);

    /// Starts or stops receiving what other servers publish on a topic.
    async fn set_subscribed(&self, topic: String, is_subscribed: bool);

    /// Says whether a received message is to be forwarded.
    async fn report_validation(&self, message: &[u8], from: PeerId, validation: GossipValidation);
}
