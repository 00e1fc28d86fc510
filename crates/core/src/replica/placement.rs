//! Which of a set of servers hold a key.
//!
//! Holders are picked in rounds: first each operator's server that is closest to the key, by the distance that Kademlia
//! uses, then each one's second closest, until there are 20. So no operator takes more than its share while others have
//! servers left, and the loss of a server never takes a key from another.

use nocturne_protocol::{
    hashing::{HashMap, HashSet},
    live_message::CollectionId,
    order::{sorted, sorted_by_key},
    ports::PeerId,
    record::{Domain, EntryId, Hash, OperatorId, Visibility},
};

use super::record::StoredRecord;

/// How many servers hold each key.
pub const HOLDERS: usize = 20;

/// A point in the DHT's key space: the leading bits of the SHA-256 of a name, which are enough to order by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PlacementKey(u128);

impl PlacementKey {
    fn of(name: &[u8]) -> Self {
        Self(Hash::of(&[name]).0.first_chunk().map_or(0, |leading| u128::from_be_bytes(*leading)))
    }

    pub fn entry(id: EntryId) -> Self {
        Self::of(&id.0)
    }

    pub fn operator(id: OperatorId) -> Self {
        Self::of(&id.0)
    }

    /// Returns the key of the entry or the operator that has this id.
    pub fn subject(id: Hash) -> Self {
        Self::of(&id.0)
    }

    pub fn collection(collection: CollectionId) -> Self {
        Self::subject(collection.0)
    }

    /// All domains under one top-level domain have the same key.
    pub fn domain(domain: &Domain) -> Self {
        Self::of(&Hash::of(&[b"domain_index:", domain.top_level().as_bytes()]).0)
    }

    /// Returns the key whose holders know which top-level domains there are.
    pub fn directory() -> Self {
        Self::of(b"domain_directory")
    }

    pub fn peer(peer: &PeerId) -> Self {
        Self::of(&peer.to_bytes())
    }

    /// Returns the keys that a record is held under: two at most, and the main one first.
    pub fn all_of(record: &StoredRecord) -> Vec<Self> {
        if record.visibility() == Visibility::Private {
            return Vec::new();
        }
        if let Some(message) = record.message() {
            return message.collections().into_iter().take(1).map(Self::collection).collect();
        }
        if let Some(domain) = record.public_domain() {
            return vec![Self::entry(record.id()), Self::domain(domain)];
        }
        let subjects = record.subjects().into_iter().map(Self::subject);
        // Such a review has the id of an unlisted entry in it, which only that entry's holders may see.
        if record.visibility() == Visibility::Unlisted && record.review().is_some() {
            return subjects.collect();
        }
        let mut keys = vec![Self::entry(record.id())];
        keys.extend(subjects.take(1));
        keys
    }

    pub fn distance(self, other: Self) -> u128 {
        self.0 ^ other.0
    }

    /// Sorts the peers by their distance from this key, the nearest first.
    pub fn nearest(self, peers: impl IntoIterator<Item = PeerId>) -> Vec<PeerId> {
        let candidate = |peer| Candidate { round: 0, distance: self.distance(Self::peer(&peer)), peer };
        best_first(peers.into_iter().map(candidate).collect())
    }
}

struct Candidate {
    /// How many servers of the same operator are closer to the key.
    round: usize,
    distance: u128,
    peer: PeerId,
}

fn best_first(candidates: Vec<Candidate>) -> Vec<PeerId> {
    let ordered = sorted_by_key(candidates, |candidate| (candidate.round, candidate.distance));
    ordered.into_iter().map(|candidate| candidate.peer).collect()
}

struct Server {
    peer: PeerId,
    key: PlacementKey,
}

pub struct Placement {
    by_operator: Vec<Vec<Server>>,
    server_count: usize,
}

impl Placement {
    pub fn among(servers: impl IntoIterator<Item = (PeerId, OperatorId)>) -> Self {
        let mut indexes = HashMap::default();
        let mut by_operator = Vec::<Vec<Server>>::new();
        for (peer, operator) in servers {
            let server = Server { peer, key: PlacementKey::peer(&peer) };
            let index = *indexes.entry(operator).or_insert(by_operator.len());
            match by_operator.get_mut(index) {
                Some(siblings) => siblings.push(server),
                None => by_operator.push(vec![server]),
            }
        }
        Self { server_count: by_operator.iter().map(Vec::len).sum(), by_operator }
    }

    pub fn servers(&self) -> impl Iterator<Item = PeerId> {
        self.by_operator.iter().flatten().map(|server| server.peer)
    }

    /// Returns the holders of a key, in the order in which they are picked.
    pub fn holders(&self, key: PlacementKey) -> Vec<PeerId> {
        let mut candidates = Vec::new();
        for servers in &self.by_operator {
            let by_distance = sorted_by_key(servers, |server| key.distance(server.key));
            for (round, server) in by_distance.into_iter().take(HOLDERS).enumerate() {
                candidates.push(Candidate { round, distance: key.distance(server.key), peer: server.peer });
            }
        }
        let mut holders = best_first(candidates);
        holders.truncate(HOLDERS);
        holders
    }

    /// Returns each server that holds any of the keys, once.
    pub fn holders_of_all(&self, keys: impl IntoIterator<Item = PlacementKey>) -> Vec<PeerId> {
        keys.into_iter().flat_map(|key| self.holders(key)).collect::<HashSet<_>>().into_iter().collect()
    }

    /// Returns a test of whether the peer is among a key's [`holders`](Self::holders). It sorts nothing.
    pub fn is_held_by<'a>(&'a self, peer: &PeerId) -> impl Fn(PlacementKey) -> bool + use<'a> {
        let siblings = self.by_operator.iter().find(|servers| servers.iter().any(|server| server.peer == *peer));
        let peer_key = PlacementKey::peer(peer);
        move |key| {
            let Some(siblings) = siblings else { return false };
            if self.server_count <= HOLDERS {
                return true;
            }
            let distance = key.distance(peer_key);
            let closer = |servers: &[Server]| servers.iter().filter(|other| key.distance(other.key) < distance).count();
            let round = closer(siblings);
            // Each operator has one server picked in each earlier round, and perhaps a closer one in this round.
            let picked_before = |servers: &Vec<Server>| servers.len().min(round) + usize::from(closer(servers) > round);
            self.by_operator.iter().map(picked_before).sum::<usize>() < HOLDERS
        }
    }

    /// Returns a function from a key to its *region*, a key that stands for many which have the same holders.
    ///
    /// Only the bits at which two servers' keys first differ decide which is closer to a key, so the others are
    /// cleared.
    pub fn regions(&self) -> impl Fn(PlacementKey) -> PlacementKey + use<> {
        let mut mask = 0_u128;
        if self.server_count > HOLDERS {
            let keys = sorted(self.by_operator.iter().flatten().map(|server| server.key.0), Ord::cmp);
            for (one, next) in keys.iter().zip(keys.iter().skip(1)) {
                if let Some(bit) = (one ^ next).checked_ilog2() {
                    mask |= 1 << bit;
                }
            }
        }
        move |key| PlacementKey(key.0 & mask)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use libp2p::kad::KBucketKey;
    use proptest::prelude::*;

    use super::*;
    use nocturne_protocol::record::PublicKey;

    /// Makes one server for each number, whose operator that number names.
    fn servers(operators: &[u8]) -> Vec<(PeerId, OperatorId)> {
        (0..).zip(operators).map(|(n, operator)| (PublicKey([n; 32]).peer_id(), OperatorId([*operator; 32]))).collect()
    }

    proptest! {
        #![proptest_config(nocturne_protocol::testing::seeded(64))]

        #[test]
        fn with_one_operator_or_one_for_each_server_the_holders_are_those_that_libp2p_finds_closest(
            id: [u8; 32], count in 1..60_u8, has_one_operator: bool,
        ) {
            let mut servers = servers(&Vec::from_iter((0..count).map(|n| if has_one_operator { 0 } else { n })));
            let holders = Placement::among(servers.clone()).holders(PlacementKey::entry(EntryId(id)));
            servers.sort_by_key(|(server, _)| KBucketKey::new(id.to_vec()).distance(&KBucketKey::from(*server)));
            prop_assert_eq!(holders, Vec::from_iter(servers.iter().take(20).map(|(server, _)| *server)));
        }

        #[test]
        fn no_operator_takes_more_than_its_share_and_a_loss_displaces_nobody(
            key: u128, operators in prop::collection::vec(prop_oneof![4 => Just(0), 1 => 1..6_u8], 2..90),
        ) {
            let key = PlacementKey(key);
            let servers = servers(&operators);
            let placement = Placement::among(servers.clone());
            let holders = placement.holders(key);
            let share_of = |operator| {
                servers.iter().filter(|(server, owner)| owner == operator && holders.contains(server)).count()
            };
            for (server, operator) in &servers {
                prop_assert_eq!(placement.is_held_by(server)(key), holders.contains(server));
                let is_fair = servers.iter().all(|(_, other)| share_of(other) <= share_of(operator) + 1);
                prop_assert!(holders.contains(server) || is_fair);
            }
            let holders_of_region = placement.holders(placement.regions()(key));
            prop_assert_eq!(BTreeSet::from_iter(&holders_of_region), BTreeSet::from_iter(&holders));

            let ((lost, _), remaining) = servers.split_first().unwrap();
            let after = Placement::among(remaining.iter().copied()).holders(key);
            prop_assert!(holders.iter().all(|holder| after.contains(holder) || holder == lost));
        }
    }
}
