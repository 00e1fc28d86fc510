//! Hands each event of the network to the part of the node that it concerns.

use std::rc::Rc;

use futures::{StreamExt, stream::LocalBoxStream};
use nocturne_protocol::ports::NetworkEvent;

use super::{Node, routes};
use crate::{if_serving, peers::answer_with};

impl Node {
    pub(super) async fn serve_peers(self, mut events: LocalBoxStream<'static, NetworkEvent>) {
        let router = Rc::new(routes::router());
        while let Some(event) = events.next().await {
            match event {
                NetworkEvent::Request { from, message, reply } => {
                    let node = self.clone();
                    let router = router.clone();
                    let answer = async move {
                        let encoded = answer_with(&message, async |call| {
                            let outcome = router.answer(&node, from, call).await;
                            node.tally.count_request(outcome.is_err());
                            outcome
                        });
                        // The peer may have gone by now.
                        _ = reply.send(encoded.await);
                    };
                    self.replica.runtime.spawn(answer);
                }
                NetworkEvent::Gossip { from, message } => {
                    if let Some(hearing) = if_serving(self.peers.clone().on_gossip(from, message)) {
                        self.replica.runtime.spawn(hearing);
                    }
                }
                NetworkEvent::Published { from, topic, message } => {
                    if let Some(hearing) = if_serving(self.live.clone().on_published(from, topic, message)) {
                        self.replica.runtime.spawn(hearing);
                    }
                }
                NetworkEvent::Stream(peer, stream) => {
                    if let Some(gateways) = self.gateways() {
                        self.replica.runtime.spawn(gateways.nexus.clone().on_stream(peer, stream));
                    }
                }
                NetworkEvent::Put { from, key, value } => {
                    if let Some(gateways) = self.gateways() {
                        self.replica.runtime.spawn(gateways.nexus.clone().on_put(from, key, value));
                    }
                }
                NetworkEvent::Disconnected(peer) => {
                    self.gateways().into_iter().for_each(|gateways| gateways.nexus.on_disconnected(&peer));
                    self.peers.on_disconnected(peer);
                    self.live.on_disconnected(peer);
                }
                NetworkEvent::Latency(peer, latency) => self.peers.on_latency(peer, latency),
            }
        }
    }
}
