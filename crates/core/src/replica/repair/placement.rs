//! Which of a set of servers hold a key, by the distance that Kademlia uses.

use crate::{
    ports::PeerId,
    record::Hash,
    replica::{HOLDERS, Key},
};

/// The leading bits of a place in the DHT, which are enough to order by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Position(u128);

impl Position {
    pub fn of_key(key: Key) -> Self {
        Self::of(&key.0)
    }

    pub fn of_peer(peer: &PeerId) -> Self {
        Self::of(&peer.to_bytes())
    }

    fn of(bytes: &[u8]) -> Self {
        Self(Hash::of(&[bytes]).0.first_chunk().map_or(0, |leading| u128::from_be_bytes(*leading)))
    }
}

pub struct Placement(Vec<(PeerId, Position)>);

impl Placement {
    pub fn among(servers: impl IntoIterator<Item = PeerId>) -> Self {
        Self(servers.into_iter().map(|server| (server, Position::of_peer(&server))).collect())
    }

    /// Whether a server there is one of the key's holders, or would be if it were among these.
    pub fn holds(&self, server: Position, key: Position) -> bool {
        let mut closer = self.0.iter().filter(|(_, other)| other.0 ^ key.0 < server.0 ^ key.0);
        closer.nth(HOLDERS - 1).is_none()
    }

    pub fn servers(&self) -> impl Iterator<Item = (PeerId, Position)> {
        self.0.iter().copied()
    }

    pub fn retain(&mut self, keep: impl Fn(Position) -> bool) {
        self.0.retain(|(_, position)| keep(*position));
    }
}

#[cfg(test)]
mod tests {
    use libp2p::kad::KBucketKey;
    use proptest::prelude::*;

    use super::*;
    use crate::record::SecretKey;

    proptest! {
        #![proptest_config(crate::tests::seeded(32))]

        #[test]
        fn the_holders_are_the_twenty_that_libp2p_finds_closest(key: [u8; 32], count in 1..60_u8) {
            let mut servers: Vec<PeerId> = (0..count).map(|n| SecretKey::from_seed([n; 32]).public().peer_id()).collect();
            let placement = Placement::among(servers.clone());
            servers.sort_by_key(|server| KBucketKey::new(key.to_vec()).distance(&KBucketKey::from(*server)));
            for (rank, server) in servers.iter().enumerate() {
                prop_assert_eq!(placement.holds(Position::of_peer(server), Position::of_key(Key(key))), rank < 20);
            }
        }
    }
}
