//! Who named whom in a Kademlia lookup. libp2p counts no hops, so they are worked out from its log.

use std::{
    collections::BTreeMap,
    fmt::Debug,
    sync::{Arc, Mutex},
};

use nocturne_protocol::ports::PeerId;
use tracing::{Event, Metadata, Subscriber, field::Field, span};

#[derive(Clone, Default)]
pub struct Referrals(pub Arc<Mutex<Log>>);

#[derive(Default)]
pub struct Log {
    /// How many requests in a row it takes to have a server's answer. That is 1 for those that the asker knew.
    hops: BTreeMap<String, usize>,
    /// The servers that have answered, once for each request.
    answers: Vec<String>,
}

impl Log {
    /// Starts the log of a lookup. No other may be running.
    pub fn begin(&mut self, known: impl Iterator<Item = PeerId>) {
        self.hops = known.map(|peer| (peer.to_string(), 1)).collect();
        self.answers.clear();
    }

    pub fn hops_to(&self, server: &PeerId) -> Option<usize> {
        self.hops.get(&server.to_string()).copied()
    }

    pub fn longest_chain(&self) -> usize {
        self.answers.iter().map(|server| self.hops[server]).max().unwrap()
    }

    pub fn requests(&self) -> usize {
        self.answers.len()
    }
}

impl Subscriber for Referrals {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && metadata.target() == "libp2p_kad::behaviour"
    }

    fn event(&self, event: &Event<'_>) {
        let mut log = self.0.lock().unwrap();
        let mut fields = BTreeMap::new();
        if log.hops.is_empty() {
            return;
        }
        event.record(&mut |field: &Field, value: &dyn Debug| _ = fields.insert(field.name(), format!("{value:?}")));
        match fields["message"].as_str() {
            "Request to peer in query succeeded" => log.answers.push(fields["peer"].clone()),
            "Peer reported by source in query" => {
                // As in `KadPeer { node_id: PeerId("12D3…"), …`.
                let (named, hops) = (fields["peer"].split('"').nth(1).unwrap(), log.hops[&fields["source"]] + 1);
                log.hops.entry(named.into()).or_insert(hops);
            }
            _ => {}
        }
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}

    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}

    fn enter(&self, _: &span::Id) {}

    fn exit(&self, _: &span::Id) {}
}
