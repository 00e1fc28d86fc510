//! Makes room at a relay that is running out of circuits.
//!
//! A relay cannot see which of its circuits are idle, and libp2p gives it no way to close one. So it asks the peers that
//! opened them, a few at a time and starting with the oldest, to close those that they are not using.

use std::collections::VecDeque;

use libp2p::{PeerId, relay};

/// How many circuits have their peers asked each time.
const CIRCUITS_PER_ROUND: usize = 8;

/// Follows a relay's events, and says whom to ask.
pub struct CrowdingMonitor {
    /// From this many open circuits on, each new one makes the relay ask.
    threshold: usize,
    /// The peer that opened each circuit. Those that have been asked go to the back.
    sources: VecDeque<PeerId>,
}

impl CrowdingMonitor {
    pub fn new(max_circuits: usize) -> Self {
        Self { threshold: max_circuits - max_circuits / 4, sources: VecDeque::new() }
    }

    /// Returns the peers that should be asked to close their idle circuits now.
    pub fn on_event(&mut self, event: &relay::Event) -> Vec<PeerId> {
        match event {
            relay::Event::CircuitReqAccepted { src_peer_id, .. } => {
                self.sources.push_back(*src_peer_id);
                self.peers_to_ask()
            }
            relay::Event::CircuitReqDenied { status: relay::StatusCode::ResourceLimitExceeded, .. } => {
                self.peers_to_ask()
            }
            relay::Event::CircuitClosed { src_peer_id, .. } => {
                if let Some(index) = self.sources.iter().position(|source| source == src_peer_id) {
                    self.sources.remove(index);
                }
                Vec::new()
            }
            _ => Vec::new(),
        }
    }

    fn peers_to_ask(&mut self) -> Vec<PeerId> {
        if self.sources.len() < self.threshold {
            return Vec::new();
        }
        let mut peers: Vec<PeerId> = self.sources.iter().take(CIRCUITS_PER_ROUND).copied().collect();
        self.sources.rotate_left(peers.len());
        peers.dedup();
        peers
    }
}
