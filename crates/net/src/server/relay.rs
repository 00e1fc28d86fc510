//! The relay's side of circuits: its limits, and how it makes room when it is running out.

use std::{collections::VecDeque, num::NonZeroU32, time::Duration};

use libp2p::{PeerId, relay};
use nocturne_protocol::ports::Serving;

const CIRCUITS_PER_CLIENT: usize = 2;
const MAX_CIRCUITS_OF_ONE_PEER: usize = 64;
const MAX_CIRCUIT_DURATION: Duration = Duration::from_secs(24 * 3600);
const MAX_CIRCUIT_BYTES: u64 = 4 << 30;
/// A peer may open this many circuits at once, and then one a second.
const CIRCUIT_BURST: NonZeroU32 = NonZeroU32::MIN.saturating_add(127);
/// How many circuits have their peers asked to make room each time.
const CIRCUITS_PER_ROUND: usize = 8;

/// Strangers never get this far, so limits go by peer. By IP address, all behind one proxy or NAT would share an
/// allowance.
pub fn new(peer: PeerId, serving: &Serving) -> relay::Behaviour {
    let config = relay::Config {
        // There is at most one for each connection, and those are limited.
        max_reservations: usize::MAX,
        reservation_rate_limiters: Vec::new(),
        max_circuits: max_circuits(serving),
        max_circuits_per_peer: MAX_CIRCUITS_OF_ONE_PEER,
        max_circuit_duration: MAX_CIRCUIT_DURATION,
        max_circuit_bytes: MAX_CIRCUIT_BYTES,
        circuit_src_rate_limiters: Vec::new(),
        ..relay::Config::default()
    };
    let mut relay = relay::Behaviour::new(peer, config.circuit_src_per_peer(CIRCUIT_BURST, Duration::from_secs(1)));
    set_enabled(&mut relay, serving.relays);
    relay
}

pub fn set_enabled(relay: &mut relay::Behaviour, is_enabled: bool) {
    relay.set_status(Some(if is_enabled { relay::Status::Enable } else { relay::Status::Disable }));
}

fn max_circuits(serving: &Serving) -> usize {
    serving.connection_quota().saturating_mul(CIRCUITS_PER_CLIENT)
}

/// Follows the relay's events, and says whom to ask for room.
///
/// A relay cannot see which of its circuits are idle, and libp2p gives it no way to close one. So it asks the peers
/// that opened them, a few at a time and starting with the oldest, to close those that they are not using.
pub struct CrowdingMonitor {
    /// From this many open circuits on, each new one makes the relay ask.
    threshold: usize,
    /// The peer that opened each circuit. Those that have been asked go to the back.
    sources: VecDeque<PeerId>,
}

impl CrowdingMonitor {
    pub fn new(serving: &Serving) -> Self {
        let max_circuits = max_circuits(serving);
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
