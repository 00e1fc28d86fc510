//! GossipSub between servers, for trust and for the topics that their clients listen to.
//!
//! No message is forwarded before the node has validated it, and a sender of invalid ones is soon ignored.

use std::time::Duration;

use libp2p::gossipsub::{
    self, IdentTopic, MessageAcceptance, MessageAuthenticity, MessageId, PeerScoreParams, PeerScoreThresholds,
    TopicScoreParams, ValidationMode, score_parameter_decay,
};
use nocturne_protocol::{
    Error, Result,
    ports::{GossipValidation, NetworkSetup, PeerId, Standing},
    record::Hash,
};

use crate::{gate::Gate, timeouts::unless_simulated};

pub const TRUST_TOPIC: &str = "/nocturne/trust/1";
/// The most topics of one server. A new link gets the list of them as one control message, which must fit in a frame.
const MAX_TOPICS: usize = 10_000;
const MAX_FRAME_BYTES: usize = 1024 * 1024;
/// A penalty, or a credit, has faded after this.
const SCORE_DECAY_TIME: Duration = Duration::from_secs(3600);

pub type Gossip = Gate<gossipsub::Behaviour>;

impl Gossip {
    pub fn for_servers(setup: &NetworkSetup) -> Result<Self> {
        // An id is the hash of the content, so the same news from many servers travels once. The node checks that
        // content, and Noise says who passed it on, so a signature of GossipSub's own would prove nothing.
        let defaults = gossipsub::Config::default();
        let config = gossipsub::ConfigBuilder::default()
            .heartbeat_initial_delay(unless_simulated(defaults.heartbeat_initial_delay()))
            .duplicate_cache_time(unless_simulated(defaults.duplicate_cache_time()))
            .publish_queue_duration(unless_simulated(defaults.publish_queue_duration()))
            .forward_queue_duration(unless_simulated(defaults.forward_queue_duration()))
            .validate_messages()
            .validation_mode(ValidationMode::Anonymous)
            .flood_publish(false)
            .max_transmit_size(MAX_FRAME_BYTES)
            .max_control_message_size(MAX_FRAME_BYTES)
            .message_id_fn(|message| MessageId::new(&Hash::of(&[&message.data]).0))
            .build()
            .map_err(Error::internal)?;
        let filter = gossipsub::MaxCountSubscriptionFilter {
            filter: gossipsub::AllowAllSubscriptionFilter {},
            max_subscribed_topics: MAX_TOPICS,
            max_subscriptions_per_request: MAX_TOPICS,
        };
        let mut gossip =
            gossipsub::Behaviour::new_with_subscription_filter(MessageAuthenticity::Anonymous, config, filter)
                .map_err(Error::internal)?;
        gossip.with_peer_score(scoring(), PeerScoreThresholds::default()).map_err(Error::internal)?;
        gossip.subscribe(&IdentTopic::new(TRUST_TOPIC)).map_err(Error::internal)?;
        Ok(Gate::only_for(Standing::Server, gossip, setup))
    }

    /// Lists the servers that subscribe to the trust topic, and whose score is not negative.
    pub fn trust_subscribers(&self) -> Vec<PeerId> {
        let mut subscribers = Vec::new();
        for (peer, topics) in self.inner.all_peers() {
            let is_subscribed = topics.iter().any(|topic| topic.as_str() == TRUST_TOPIC);
            if is_subscribed && self.inner.peer_score(peer).is_some_and(|score| score >= 0.0) {
                subscribers.push(*peer);
            }
        }
        subscribers
    }

    pub fn topic_count(&self) -> usize {
        self.inner.topics().count()
    }

    /// Returns the servers that will get the message, from this node or from another.
    pub fn publish_trust(&mut self, message: Vec<u8>) -> Vec<PeerId> {
        match self.inner.publish(IdentTopic::new(TRUST_TOPIC), message) {
            Ok(_) | Err(gossipsub::PublishError::Duplicate) => self.trust_subscribers(),
            Err(_) => Vec::new(),
        }
    }

    pub fn publish(&mut self, topic: String, message: Vec<u8>) {
        // It fails when no other server subscribes to the topic, and then nobody misses the message.
        _ = self.inner.publish(IdentTopic::new(topic), message);
    }

    pub fn set_subscribed(&mut self, topic: String, is_subscribed: bool) {
        if !is_subscribed {
            self.inner.unsubscribe(&IdentTopic::new(topic));
        } else if self.topic_count() < MAX_TOPICS {
            _ = self.inner.subscribe(&IdentTopic::new(topic));
        }
    }

    pub fn report_validation(&mut self, message: Hash, from: &PeerId, validation: GossipValidation) {
        let acceptance = match validation {
            GossipValidation::Accept => MessageAcceptance::Accept,
            GossipValidation::Ignore => MessageAcceptance::Ignore,
            GossipValidation::Reject => MessageAcceptance::Reject,
        };
        self.inner.report_message_validation_result(&MessageId::new(&message.0), from, acceptance);
    }
}

/// Credit is capped at 2, so that none outweighs misconduct. Three invalid messages put a peer below the score at which
/// it is ignored.
fn scoring() -> PeerScoreParams {
    let topic = TopicScoreParams {
        topic_weight: 1.0,
        time_in_mesh_weight: 1.0 / 60.0,
        time_in_mesh_quantum: Duration::from_secs(60),
        time_in_mesh_cap: 60.0,
        first_message_deliveries_weight: 0.1,
        first_message_deliveries_decay: score_parameter_decay(SCORE_DECAY_TIME),
        first_message_deliveries_cap: 10.0,
        // These two punish a peer for delivering too little, and a topic can be quiet for months.
        mesh_message_deliveries_weight: 0.0,
        mesh_failure_penalty_weight: 0.0,
        invalid_message_deliveries_weight: -10.0,
        invalid_message_deliveries_decay: score_parameter_decay(SCORE_DECAY_TIME),
        ..TopicScoreParams::default()
    };
    let defaults = PeerScoreParams::default();
    PeerScoreParams {
        decay_interval: unless_simulated(defaults.decay_interval),
        topics: [(IdentTopic::new(TRUST_TOPIC).hash(), topic)].into(),
        // Certificates keep out made-up peers, and honest ones share the address of a proxy.
        ip_colocation_factor_weight: 0.0,
        ..defaults
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Scores are refreshed by a timer that does not run in tests, so no test of whole nodes would notice these
    /// penalties.
    #[test]
    fn a_server_loses_no_score_for_delivering_nothing() {
        let topic = &scoring().topics[&IdentTopic::new(TRUST_TOPIC).hash()];
        assert_eq!([topic.mesh_message_deliveries_weight, topic.mesh_failure_penalty_weight], [0.0; 2]);
    }
}
