//! GossipSub between servers, for trust and for the topics that their clients listen to.
//!
//! Nothing is passed on before the node has judged it, and a sender of junk is soon not heard.

use std::{rc::Rc, time::Duration};

use libp2p::gossipsub::{
    self, IdentTopic, MessageAcceptance, MessageAuthenticity, MessageId, PeerScoreParams, PeerScoreThresholds,
    TopicScoreParams, ValidationMode, score_parameter_decay,
};
use nocturne_protocol::{
    Error, Result,
    ports::{NetworkSetup, PeerId, Standing, Verdict},
    record::Hash,
};

use super::{gate::Gate, timers};

pub const TOPIC: &str = "/nocturne/trust/1";
/// That one server carries. A new link gets the list of them as one control message, which must fit in a frame.
const TOPICS: usize = 10_000;
const FRAME_BYTES: usize = 1024 * 1024;
/// A penalty, or a credit, has faded after this.
const MEMORY: Duration = Duration::from_secs(3600);

pub type Gossip = Gate<gossipsub::Behaviour>;

pub fn behaviour(setup: &NetworkSetup) -> Result<Gossip> {
    // An id is the hash of the content, so the same news from many servers travels once. The node checks that content, and
    // Noise says who passed it on, so a signature of GossipSub's own would prove nothing.
    let defaults = gossipsub::Config::default();
    let config = gossipsub::ConfigBuilder::default()
        .heartbeat_initial_delay(timers::real(defaults.heartbeat_initial_delay()))
        .duplicate_cache_time(timers::real(defaults.duplicate_cache_time()))
        .publish_queue_duration(timers::real(defaults.publish_queue_duration()))
        .forward_queue_duration(timers::real(defaults.forward_queue_duration()))
        .validate_messages()
        .validation_mode(ValidationMode::Anonymous)
        .flood_publish(false)
        .max_transmit_size(FRAME_BYTES)
        .max_control_message_size(FRAME_BYTES)
        .message_id_fn(|message| MessageId::new(&Hash::of(&[&message.data]).0))
        .build()
        .map_err(Error::internal)?;
    let filter = gossipsub::MaxCountSubscriptionFilter {
        filter: gossipsub::AllowAllSubscriptionFilter {},
        max_subscribed_topics: TOPICS,
        max_subscriptions_per_request: TOPICS,
    };
    let mut gossip = gossipsub::Behaviour::new_with_subscription_filter(MessageAuthenticity::Anonymous, config, filter)
        .map_err(Error::internal)?;
    gossip.with_peer_score(scoring(), PeerScoreThresholds::default()).map_err(Error::internal)?;
    gossip.subscribe(&IdentTopic::new(TOPIC)).map_err(Error::internal)?;
    let standing = setup.standing.clone();
    let servers_only =
        move |peer: &PeerId| if standing(peer) == Standing::Server { Standing::Server } else { Standing::Stranger };
    Ok(Gate::new(gossip, Rc::new(servers_only), setup.runtime.clone()))
}

/// Credit is capped at 2, so that none outweighs misconduct. Three invalid messages put a peer below the threshold for being heard.
fn scoring() -> PeerScoreParams {
    let topic = TopicScoreParams {
        topic_weight: 1.0,
        time_in_mesh_weight: 1.0 / 60.0,
        time_in_mesh_quantum: Duration::from_secs(60),
        time_in_mesh_cap: 60.0,
        first_message_deliveries_weight: 0.1,
        first_message_deliveries_decay: score_parameter_decay(MEMORY),
        first_message_deliveries_cap: 10.0,
        // These two punish a peer for delivering too little, and a topic can be quiet for months.
        mesh_message_deliveries_weight: 0.0,
        mesh_failure_penalty_weight: 0.0,
        invalid_message_deliveries_weight: -10.0,
        invalid_message_deliveries_decay: score_parameter_decay(MEMORY),
        ..TopicScoreParams::default()
    };
    let defaults = PeerScoreParams::default();
    PeerScoreParams {
        decay_interval: timers::real(defaults.decay_interval),
        topics: [(IdentTopic::new(TOPIC).hash(), topic)].into(),
        // Certificates keep out made-up peers, and honest ones share the address of a proxy.
        ip_colocation_factor_weight: 0.0,
        ..defaults
    }
}

impl Gossip {
    /// The servers that have subscribed, and have done nothing wrong.
    pub fn hearers(&self) -> Vec<PeerId> {
        let is_in_good_standing = |peer: &PeerId| self.inner.peer_score(peer).is_some_and(|score| score >= 0.0);
        let subscribers =
            self.inner.all_peers().filter(|(_, topics)| topics.iter().any(|topic| topic.as_str() == TOPIC));
        subscribers.map(|(peer, _)| *peer).filter(is_in_good_standing).collect()
    }

    /// Returns those who will hear it, from this node or from another.
    pub fn publish(&mut self, message: Vec<u8>) -> Vec<PeerId> {
        match self.inner.publish(IdentTopic::new(TOPIC), message) {
            Ok(_) | Err(gossipsub::PublishError::Duplicate) => self.hearers(),
            Err(_) => Vec::new(),
        }
    }

    pub fn carry(&mut self, topic: &str, carries: bool) {
        if !carries {
            self.inner.unsubscribe(&IdentTopic::new(topic));
        } else if self.inner.topics().count() < TOPICS {
            _ = self.inner.subscribe(&IdentTopic::new(topic));
        }
    }

    pub fn judge(&mut self, message: Hash, from: &PeerId, verdict: Verdict) {
        let acceptance = match verdict {
            Verdict::PassOn => MessageAcceptance::Accept,
            Verdict::Drop => MessageAcceptance::Ignore,
            Verdict::Punish => MessageAcceptance::Reject,
        };
        self.inner.report_message_validation_result(&MessageId::new(&message.0), from, acceptance);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Scores are refreshed by a timer that does not run in tests, so no test of whole nodes would notice these penalties.
    #[test]
    fn a_server_loses_no_score_for_delivering_nothing() {
        let topic = &scoring().topics[&IdentTopic::new(TOPIC).hash()];
        assert_eq!([topic.mesh_message_deliveries_weight, topic.mesh_failure_penalty_weight], [0.0; 2]);
    }
}
